"""Frames are laid on one another without a change to the motif."""

import numpy as np
import pytest

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _crystals as make

POINTS, SQUARE, OFF_CENTRE = make.positions((256, 256)), sst.Lattice(13, 13, 90), 0.06


def polar(angle):
    return make.crystal(POINTS, SQUARE, angle, ((0, 0, 1), (0.5, 0.5 + OFF_CENTRE, 0.6)), 0.17)


def polar_shift(image):
    return np.hypot(*sst.analyze(image).atoms.query("site == 1")[["shift_x", "shift_y"]].median())


@pytest.mark.parametrize("angle", [0, 90])
@pytest.mark.parametrize("count", [2, 5])
def test_atom_rows_along_the_scans_rows_are_not_shifted(angle, count):
    corrected = sst.correct_scan(np.array([make.noisy(polar(angle), 10, seed) for seed in range(count)]))
    assert corrected.shifts["shift_y"].std() < 0.05
    assert polar_shift(corrected) == pytest.approx(OFF_CENTRE * SQUARE.a, abs=0.04)


@pytest.mark.parametrize(("quarters", "wrong"), [(1, -90), (-1, 90), (2, 0.001), (0, 90)])
def test_a_wrong_turn_is_refused_and_the_right_one_is_named(quarters, wrong):
    scene = polar(7) + 0.3 * polar(7).std() * make.amorphous(POINTS.shape, 30) / make.amorphous(POINTS.shape, 30).std()
    frames = [make.noisy(scene, 12, 0), make.noisy(np.rot90(scene, quarters), 12, 1)]
    with pytest.raises(sst.InputError, match=f"turn of {'-?' if quarters == 2 else ''}{90 * quarters}°"):
        sst.correct_scan(frames, turns=(0, wrong))
    assert polar_shift(sst.correct_scan(frames, turns=(0, 90 * quarters))) == pytest.approx(0.78, abs=0.06)
