"""Lattices, and comparisons with known answers."""

import numpy as np
import pandas as pd
from scipy import ndimage

from napari_crystal_sst import Lattice

HEXAGONAL, SQUARE = Lattice(9, 9, 120), Lattice(9, 9, 90)
LATTICES = [HEXAGONAL, SQUARE, Lattice(8, 11.5, 90), Lattice(9, 9, 107), Lattice(8, 10.5, 103)]
MAPS = (
    "rotation",
    "displacement_x",
    "displacement_y",
    "model",
    "residual",
    "angle",
    "bd",
    "vol",
    "strain_xx",
    "strain_yy",
    "strain_xy",
    "angle_error",
    "strain_error",
    "resolution",
    "grains",
)
TABLES = ("defects", "grain_table", "boundary_table", "boundary_lines", "frame_table", "faults", "fault_lines")
INNER = np.s_[48:-48, 48:-48]


def kind(lattice):
    return lattice.kind


def gap(a, b, period):
    return np.abs((np.asarray(a) - b + period / 2) % period - period / 2)


def depth(grain):
    """Pixels from the nearest boundary or edge."""
    inside = ndimage.maximum_filter(grain, 3) == ndimage.minimum_filter(grain, 3)
    return ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1]


def assert_same(one, other):
    for name in (*MAPS, "image", "unit_cell", "deformation_gradient"):
        np.testing.assert_array_equal(np.asarray(getattr(one, name)), np.asarray(getattr(other, name)), name)
    _assert_same_findings(one, other)


def assert_saved(saved, found):
    """To within the rounding that docs/format.md states."""
    for name in (*MAPS, "deformation_gradient"):
        assert_rounded(name, getattr(saved, name), found)
    for name in ("image", "unit_cell"):
        np.testing.assert_array_equal(np.asarray(getattr(saved, name)), np.asarray(getattr(found, name)), name)
    _assert_same_findings(saved, found)


def assert_rounded(name, saved, found):
    saved, exact = np.asarray(saved), np.asarray(getattr(found, name))
    if name in ("angle", "rotation"):
        allowed = 0.101 * np.asarray(found.angle_error)
    elif name in ("vol", "strain_xx", "strain_yy", "strain_xy"):
        allowed = 0.101 * np.asarray(found.strain_error)
    elif name == "deformation_gradient":
        allowed = 0.25 * np.asarray(found.strain_error + np.radians(found.angle_error))[..., None, None] + 1e-6
    elif name in ("model", "residual"):
        allowed = 0.15 * max(np.nanstd(np.asarray(found.residual)), np.nanstd(np.asarray(found.model)) / 12)
    else:
        allowed = 2**-7 * (1 if name.startswith("displacement") else abs(exact) * (name != "grains"))
    np.testing.assert_array_equal(np.isnan(saved), np.isnan(exact), name)
    assert not (abs(saved - exact) > allowed).any(), name


def _assert_same_findings(one, other):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name))
    assert one.summary() == other.summary()
    assert (one.lattice, one.window, one.band) == (other.lattice, other.window, other.band)
    np.testing.assert_equal(one.parameters, other.parameters)
