import numpy as np
import pytest
from truth import HEXAGONAL, INNER, MAPS, depth, gap

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _crystals as make

POINTS = make.positions((320, 400))


@pytest.mark.parametrize("algorithm", [1, 2])
def test_maps_of_a_polycrystal(four_grains, algorithm):
    image, grain, angles = four_grains
    found, inside = sst.analyze(image, algorithm=algorithm), depth(grain)
    assert all(getattr(found, name).shape == image.shape for name in MAPS)
    assert all(getattr(found, name).dtype == np.float32 for name in MAPS[:-1])
    assert gap(found.angle, angles[grain], 60)[inside > 32].max() < 0.15
    assert 0 < found.bd.min() <= found.bd.max() <= 1
    assert found.bd[INNER][inside[INNER] < 2].min() > found.bd[inside > 32].max()
    rim = np.ones(image.shape, bool)
    rim[8:-8, 8:-8] = False
    assert np.median(found.bd[rim]) < 0.3


def test_shear_does_not_pass_for_rotation_when_one_wave_is_brighter():
    sheared = POINTS + 0.02j * POINTS.conj()
    waves = np.exp(1j * np.radians([10, 70, 130])) / 8
    image = sum(a * np.cos(2 * np.pi * (sheared * k.conjugate()).real) for a, k in zip((3, 1, 1), waves, strict=True))
    assert abs(sst.analyze(image).angle[INNER] - 10).max() < 0.05


def test_shot_noise():
    counts = np.random.default_rng(0).poisson(0.5 * make.crystal(POINTS, HEXAGONAL, 20).clip(0))
    found = sst.analyze(counts)
    assert abs(found.angle[INNER] - 20).max() < 0.6
    assert found.defects.empty


def test_algorithm_2_sees_a_kink_that_algorithm_1_misses():
    kinked = make.crystal(POINTS + 0.07 * abs(POINTS.imag + 160), HEXAGONAL)
    rise = [np.ptp(sst.analyze(kinked, algorithm=algorithm).bd[48:-48, 200]) for algorithm in (1, 2)]
    assert rise[1] > max(0.03, 5 * rise[0])
