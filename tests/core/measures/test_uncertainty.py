import numpy as np
import pytest
from truth import HEXAGONAL, INNER, SQUARE, depth, kind

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _crystals as make

POINTS = make.positions((320, 400))


@pytest.mark.parametrize("lattice", [HEXAGONAL, SQUARE], ids=kind)
@pytest.mark.parametrize("snr", [20, 10, 0, -10])
def test_error_bars_cover_two_thirds(lattice, snr):
    found = sst.analyze(make.noisy(make.crystal(make.positions((900, 900)), lattice, 20), snr))
    assert 0.55 < (abs(found.angle - 20) < found.angle_error)[INNER].mean() < 0.8
    for strain in (found.strain_xx, found.strain_yy, found.strain_xy):
        assert 0.55 < (abs(strain) < found.strain_error)[INNER].mean() < 0.8


def test_error_bars_follow_the_local_contrast():
    clean = make.crystal(POINTS, HEXAGONAL, 20)
    found = sst.analyze(make.noisy((clean - clean.mean()) * np.where(POINTS.real < 200, 1, 0.5), 10))
    assert found.angle_error[160, 300] / found.angle_error[160, 100] == pytest.approx(2, rel=0.1)


def test_error_bars_are_wide_on_a_boundary(four_grains):
    image, grain, _ = four_grains
    error, inside = sst.analyze(image).strain_error[INNER], depth(grain)[INNER]
    assert np.median(error[inside < 3]) > 10 * np.median(error[inside > 40])
