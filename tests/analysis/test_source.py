import dask.array as da
import numpy as np
import pytest

import napari_crystal_sst as sst


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (np.zeros((0, 0)), "too small"),
        (np.eye(9), "too small"),
        (np.arange(999.0), "shape"),
        (np.zeros((2, 2, 64, 64)), "shape"),
        (np.ones((64, 64)), "blank"),
        (np.full((64, 64), np.nan), "blank"),
        (np.full((64, 64), "a"), "not numbers"),
        (np.ones((64, 64), complex), "complex"),
        (da.zeros((70_000, 70_000)), "over the limit"),
        ("picture.tif", "read_micrographs"),
    ],
)
def test_bad_images_are_refused(array, words):
    with pytest.raises(sst.InputError, match=words):
        sst.analyze(array)


@pytest.mark.parametrize(
    "option",
    [
        {"lattice": "cubic"},
        {"lattice": (1, 1, 90)},
        {"algorithm": 3},
        {"window": 0},
        {"window": float("nan")},
        {"window": (0.9, 0.6, 1)},
        {"band": (0.2, 0.1)},
        {"epsilon": -1},
        {"pixel_size": 0},
        {"pixel_size": "1 nm"},
        {"mask": np.ones((5, 5))},
        {"mask": np.zeros((320, 352))},
        {"misorientation": -1},
        {"tile_size": 3},
    ],
    ids=lambda option: next(iter(option)),
)
def test_bad_options_are_refused_by_name(image, option):
    with pytest.raises(sst.InputError, match=f"{next(iter(option))}|cell"):
        sst.analyze(image, **option)


def test_a_reference_needs_crystal(image):
    left = np.broadcast_to(np.arange(352) < 150, image.shape)
    with pytest.raises(sst.InputError, match="reference region holds no good crystal"):
        sst.analyze(image, mask=~left, reference=left)
