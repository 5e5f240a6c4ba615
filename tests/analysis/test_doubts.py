import re

import numpy as np
import pytest
from truth import HEXAGONAL, SQUARE

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _columns
from napari_crystal_sst.synthetic import _crystals as make

POINTS = make.positions((320, 400))


@pytest.mark.parametrize("options", [{}, {"axes_angle": 45}, {"refine": False}])
@pytest.mark.parametrize(("turn", "lines"), [(np.asarray, "rows"), (np.rot90, "columns")])
def test_scan_line_jitter_is_pointed_out_with_its_size(turn, lines, options):
    jitter = np.random.default_rng(0).normal(0, 0.5, (len(POINTS), 1))
    found = sst.analyze(turn(make.noisy(make.crystal(POINTS + jitter, HEXAGONAL, 20), 10)), **options)
    assert found.grains.max() == 1
    assert found.defects.empty
    size = re.search(rf"The {lines} are shifted from scan line to scan line by ([\d.]+) px", found.summary())[1]
    assert float(size) == pytest.approx(0.5, rel=0.25)


def test_interfaces_along_the_rows_are_not_taken_for_the_scan():
    lattice = sst.Lattice(16, 16, 90)
    upper, lower = (make.crystal(POINTS, lattice, 0, ((0, 0, 1), (0.3, 0.5, other)), 0.1) for other in (0.2, 0.7))
    layered = make.crystal(POINTS - _columns.layer(POINTS, 0.04, 60)[0], SQUARE)
    for image in (np.where(POINTS.imag > -160, upper, lower), layered):
        assert not any("scan" in warning for warning in sst.analyze(make.noisy(image, 20)).warnings)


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
