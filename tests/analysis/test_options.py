import numpy as np
import pytest
from truth import HEXAGONAL, INNER, depth, gap

import napari_crystal_sst as sst
from napari_crystal_sst.api._outcome import result_of
from napari_crystal_sst.synthetic import _crystals as make


def test_non_square_pixels_give_true_angles_and_lengths():
    points = make.positions((240, 400))
    found = sst.analyze(make.crystal(points.real + 1.5j * points.imag, HEXAGONAL, 20), pixel_size=(0.03, 0.02))
    assert (found.lattice.kind, found.lattice.a) == ("hexagonal", pytest.approx(9, rel=1e-3))
    assert found.angle.shape == points.shape
    assert abs(found.angle[INNER] - 20).max() < 0.02
    assert found.grain_table["area_nm2"][0] == pytest.approx(240 * 400 * 0.03 * 0.02)


def test_a_mask_hides_what_lies_outside_it(four_grains):
    image, grain, angles = four_grains
    found = sst.analyze(np.where(grain == 0, image, 50 * image[::-1]), mask=grain == 0)
    assert np.isnan(found.angle[grain != 0]).all()
    assert gap(found.angle, angles[0], 60)[(grain == 0) & (depth(grain) > 8)].max() < 0.4


def test_the_window_follows_the_noise_or_the_user(image):
    assert sst.analyze(make.noisy(image, 0)).window > 1.4 * sst.analyze(image).window
    assert sst.analyze(image, window=2.5).window == 2.5
    periods = np.sqrt(image.size) / (8 * 0.75**0.5)
    assert sst.analyze(image, window=(0.6, 0.7, 1)).window == pytest.approx(3 * periods**0.35 / (2 * np.pi), rel=0.01)


def test_replace_reuses_the_transform_and_agrees_with_a_fresh_run(image):
    first = sst.analyze(image)
    second = first.replace(algorithm=1, misorientation=20)
    assert result_of(second).steps is result_of(first).steps
    assert not np.array_equal(first.bd, second.bd)
    np.testing.assert_array_equal(second.grains, sst.analyze(image, algorithm=1, misorientation=20).grains)
    np.testing.assert_array_equal(first.replace(window=2).angle, sst.analyze(image, window=2).angle)
