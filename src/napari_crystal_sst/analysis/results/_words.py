"""Lengths and lattices in words."""

import numpy as np

from napari_crystal_sst.core.lattice._bravais import FRINGES, Lattice


def length(pixels: float, nm: float | None, digits: int = 4) -> str:
    return f"{pixels:.{digits}g} px" + (f" ({pixels * nm:.{digits}g} nm)" if nm else "")


def describe(lattice: Lattice, nm: float | None) -> str:
    if lattice.kind == FRINGES:
        return f"fringes, {length(lattice.a, nm)} apart"
    cell = f"a = {length(lattice.a, nm)}"
    if not np.isclose(lattice.a, lattice.b):
        cell += f", b = {length(lattice.b, nm)}"
    if lattice.kind in ("centered_rectangular", "oblique"):
        cell += f", γ = {lattice.gamma:.1f}°"
    return f"{lattice.kind.replace('_', ' ')}, {cell}"


def count(number: float, one: str, many: str | None = None) -> str:
    return f"{number:.0f} {one if number == 1 else many or f'{one}s'}"
