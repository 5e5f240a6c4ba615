import numpy as np
import pytest
from truth import HEXAGONAL

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _crystals as make


@pytest.fixture(scope="module")
def movie():
    """A round grain shrinks past the size of its neighbour, two dislocations pass each other, and frame 3 is blank."""
    points, burgers, frames = make.positions((300, 384)), make.edges(HEXAGONAL, 30)[0], []
    for frame in range(8):
        slip = make.dislocation(points, 270 - 90j + (frame - 4) * burgers, burgers)
        slip += make.dislocation(points, 270 - 160j - (frame - 4) * burgers, -burgers)
        first, second = abs(points - 90 + 90j) < 58 - 3 * frame, abs(points - 90 + 225j) < 46
        inside = make.crystal(points, HEXAGONAL, np.where(first, 5, 52))
        frames.append(
            make.noisy(np.where(first | second, inside, make.crystal(points - slip, HEXAGONAL, 30)), 15, frame)
        )
    frames[3][:] = 0
    return np.array(frames)


@pytest.fixture(scope="module")
def found(movie):
    return sst.analyze(movie, frame_time=0.5, pixel_size=0.03)
