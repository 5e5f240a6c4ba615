import os
from pathlib import Path

import pytest
from hypothesis import settings

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _crystals as make

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=12, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def four_grains():
    """A hexagonal polycrystal at 15 dB, each pixel's grain, and the grains' angles."""
    image, grain, angles = make.polycrystal((320, 352), sst.Lattice(8, 8, 120))
    return make.noisy(image, 15), grain, angles


@pytest.fixture(scope="session")
def image(four_grains):
    return four_grains[0]


@pytest.fixture(scope="session")
def phase_field():
    return sst.sample("polycrystal").data


@pytest.fixture(scope="session")
def data():
    """The folder of real micrographs and instrument files."""
    if not (folder := os.environ.get("CRYSTAL_SST_DATA")):
        pytest.skip("CRYSTAL_SST_DATA does not name a folder of real data")
    return Path(folder)
