"""Small volumes with known truth, each made once."""

from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _volumes as make
from napari_crystal_sst.synthetic._crystals import noisy

BOND, SHAPE = 4.6, (68, 72, 76)
TURN = Rotation.from_euler("xyz", (25, -10, 35), degrees=True)
FCC = make.lattice_of("fcc", BOND)
PLACE, BURGERS = ["plane", "row", "col"], ["burgers_x", "burgers_y", "burgers_z"]
QUATERNION = [f"orientation_{part}" for part in "wxyz"]


def recorded(atoms, decibels=8, shape=SHAPE):
    return noisy(make.render(atoms, shape, 0.22 * BOND), decibels)


@cache
def grains(kind="fcc", count=2):
    true = make.polycrystal(make.lattice_of(kind, BOND), SHAPE, count, np.random.default_rng(3))
    return recorded(true.atoms), true


@cache
def loop(burgers=(1 / 2, -1 / 2, 0)):
    atoms, vector = make.with_loop(make.sites(FCC, TURN, SHAPE), FCC, TURN, SHAPE, (1, 1, 1), 0.5, burgers, 5.5 * BOND)
    return recorded(atoms), vector


@cache
def analysed_loop():
    """With a fault, its partial and its atoms, and with unequal, calibrated voxels."""
    return sst.analyze_volume(loop((1 / 6, 1 / 6, -1 / 3))[0], (0.0502, 0.05, 0.05), atoms=True)


def degrees_off(quaternions, turn, group="O"):
    error = turn.inv() * Rotation.from_quat(quaternions, scalar_first=True)
    return np.degrees(np.min([(error * other).magnitude() for other in Rotation.create_group(group)], 0))
