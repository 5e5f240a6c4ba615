import numpy as np
import pytest
from truth import HEXAGONAL

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _crystals as make

POINTS = make.positions((320, 400))


def test_scan_line_jitter_is_pointed_out():
    jitter = np.random.default_rng(0).normal(0, 0.5, (len(POINTS), 1))
    found = sst.analyze(make.noisy(make.crystal(POINTS + jitter, HEXAGONAL, 20), 20))
    assert found.grains.max() == 1
    assert found.defects.empty
    assert any("scan line" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("shape", "spacing", "snr", "words"),
    [
        ((90, 300), 10, 20, "periods are in view"),
        ((200, 200), 3.4, 20, "sampling limit"),
        ((500, 500), 8, -17, "noise is heavy"),
    ],
)
def test_doubtful_results_say_so(shape, spacing, snr, words):
    image = make.noisy(make.crystal(make.positions(shape), sst.Lattice(spacing, spacing, 120), 20), snr)
    assert words in sst.analyze(image).summary()
