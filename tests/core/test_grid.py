import numpy as np
import pytest
from scipy import ndimage

from napari_crystal_sst.core._grid import distance_up_to, within


@pytest.mark.parametrize("seed", range(8))
def test_bounded_distances_are_the_exact_ones(seed):
    random = np.random.default_rng(seed)
    mask = random.random(random.integers(1, 60, 2)) < 0.01
    mask.flat[random.integers(mask.size)] = True
    exact, reach = ndimage.distance_transform_edt(~mask), int(random.integers(1, 30))
    assert distance_up_to(mask, reach) == pytest.approx(np.minimum(exact, reach), rel=1e-6)
    for radius in (0, 1, 1.5, 5, 7.3):
        assert np.array_equal(within(mask, radius), exact <= radius)


def test_an_empty_mask_is_out_of_reach():
    assert (distance_up_to(np.zeros((4, 5), bool), 3) == 3).all()
