"""Lengths and lattices in words."""

import numpy as np
import pandas as pd

from napari_crystal_sst.analysis.results._filtering import is_sure
from napari_crystal_sst.core.lattice._bravais import FRINGES, Lattice


def length(pixels: float, nm: float | None, digits: int = 4) -> str:
    return (
        f"{rounded(pixels * nm, digits)} nm ({rounded(pixels, digits)} px)" if nm else f"{rounded(pixels, digits)} px"
    )


def rounded(number: float, digits: int) -> str:
    """With no exponent, unless it is tiny or huge."""
    return f"{float(f'{number:.{digits}g}'):.7g}"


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


def tally(table: pd.DataFrame, one: str, many: str | None = None) -> str:
    """Such as "23 dislocations, and 4 doubtful"."""
    sure = int(is_sure(table).sum())
    return count(sure, one, many) + (f", and {len(table) - sure} doubtful" if sure < len(table) else "")
