import numpy as np
import pytest
from truth import HEXAGONAL, INNER, SQUARE, depth, kind

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _columns
from napari_crystal_sst.synthetic import _crystals as make

POINTS = make.positions((320, 400))


@pytest.mark.parametrize("refine", [True, False], ids=["refined", "paper"])
@pytest.mark.parametrize("lattice", [HEXAGONAL, SQUARE], ids=kind)
@pytest.mark.parametrize("snr", [20, 0, -10])
def test_error_bars_cover_two_thirds(lattice, snr, refine):
    """Refined maps of a perfect crystal hold few independent values, so several draws are pooled."""
    clean, angles, strains = make.crystal(make.positions((700, 700)), lattice, 20), [], []
    for seed in range(5 if refine else 1):
        found = sst.analyze(make.noisy(clean, snr, seed), refine=refine)
        angles.append((abs(found.angle - 20) < found.angle_error).mean())
        strains += [(abs(x) < found.strain_error).mean() for x in (found.strain_xx, found.strain_yy, found.strain_xy)]
    assert 0.55 < np.mean(angles) < 0.8
    assert 0.55 < np.mean(strains) < 0.8


@pytest.mark.parametrize("scale", [45, 70])
def test_error_bars_cover_a_smooth_field(scale):
    points = make.positions((512, 512))
    along_x, along_y = (0.008 * scale * _columns.smooth_field(points.shape, scale, seed) for seed in (1, 2))
    found = sst.analyze(make.noisy(make.crystal(points - along_x - 1j * along_y, HEXAGONAL, 20), 0))
    (up_x, right_x), (up_y, right_y) = np.gradient(along_x), np.gradient(along_y)
    errors = [found.strain_xx - right_x, found.strain_yy + up_y, found.strain_xy - (right_y - up_x) / 2]
    assert 0.55 < np.mean([abs(error - error.mean()) < found.strain_error for error in errors]) < 0.85


def test_error_bars_follow_the_local_contrast():
    clean = make.crystal(POINTS, HEXAGONAL, 20)
    found = sst.analyze(make.noisy((clean - clean.mean()) * np.where(POINTS.real < 200, 1, 0.5), 10), refine=False)
    assert np.median(found.angle_error[:, 250:350]) / np.median(found.angle_error[:, 50:150]) == pytest.approx(
        2, rel=0.1
    )


@pytest.mark.parametrize("refine", [True, False], ids=["refined", "paper"])
def test_error_bars_follow_the_local_noise(refine):
    points = make.positions((320, 900))
    noise = np.random.default_rng(0).normal(size=points.shape) * np.where(points.real < 450, 0.05, 0.3)
    error = sst.analyze(make.crystal(points, HEXAGONAL, 20) + noise, refine=refine).strain_error
    assert np.median(error[:, 700:800]) == pytest.approx(6 * np.median(error[:, 100:200]), rel=0.5)


def test_error_bars_are_wide_on_a_boundary(four_grains):
    image, grain, _ = four_grains
    error, inside = sst.analyze(image).strain_error[INNER], depth(grain)[INNER]
    assert np.median(error[inside < 3]) > 10 * np.median(error[inside > 40])


@pytest.mark.parametrize("refine", [True, False], ids=["refined", "paper"])
@pytest.mark.parametrize("trouble", ["dirt", "motif"])
def test_false_strain_is_not_shown_with_confidence(trouble, refine):
    lattice = sst.Lattice(16, 16, 109)
    left, right = (make.crystal(POINTS, lattice, 20, ((0, 0, 1), (0.25, 0, other)), 0.1) for other in (1, 0.4))
    if trouble == "dirt":
        image = make.noisy(left, 10) + 3 * _columns.dirt(POINTS.shape, 16, 0.2)
    else:
        image = make.noisy(left + (right - left) * np.clip((POINTS.real - 180) / 40, 0, 1), 15)
    found = sst.analyze(image, refine=refine)
    wrong = np.max([abs(x - np.nanmedian(x)) for x in (found.strain_xx, found.strain_yy, found.strain_xy)], axis=0)
    assert np.mean((wrong > 0.003) & (wrong > 3 * found.strain_error)) < 0.03
    assert np.nanquantile(found.strain_error, 0.3) < 0.002
