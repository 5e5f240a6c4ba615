"""Atoms as extended XYZ, which ASE and OVITO read."""

from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from napari_crystal_sst.analysis.inputs._geometry import Geometry

_LENGTHS = ("position_error", "width", "shift_x", "shift_y")
_PLAIN = ("site", "intensity", "ellipticity", "grain", "neighbours", "bond_order", "odd")


def write_xyz(atoms: pd.DataFrame, geometry: Geometry, frames: int, path: Path) -> None:
    """In Å if the pixel size is known, and else in pixels. y is up, from the image's lower edge.

    An image does not tell the element, so each is the dummy X, and `site` tells them apart.
    """
    unit, name = (10 * geometry.nm, "angstrom") if geometry.nm else (1, "pixel")
    (down, across), (rows, cols) = np.multiply(geometry.zoom, unit), geometry.shape
    places = np.c_[(atoms["col"] + 0.5) * across, (rows - 0.5 - atoms["row"]) * down, np.zeros(len(atoms))]
    columns = {name: atoms[name].to_numpy() for name in _PLAIN} | {
        name: atoms[name].to_numpy() * unit for name in _LENGTHS
    }
    by_frame = atoms.groupby(atoms["frame"] if "frame" in atoms else np.zeros(len(atoms), int)).indices
    with path.open("w", encoding="ascii", newline="") as file:
        for frame in range(frames):
            own, box = by_frame.get(frame, []), np.diag([cols * across, rows * down, unit])
            its = {name: values[own] for name, values in columns.items()}
            write_frame(file, places[own], its, box, f"length_unit={name} frame={frame}")


def write_frame(
    file: TextIO,
    places: np.ndarray,
    columns: dict[str, np.ndarray],
    box: np.ndarray,
    more: str,
    species: Any = "X",
    repeats: Any = (False,) * 3,
) -> None:
    """A column may have components along a second axis."""
    table = [pd.DataFrame({"species": species}, range(len(places))), pd.DataFrame(places.round(10))]
    kinds = ["species:S:1:pos:R:3"]
    for name, values in columns.items():
        kind = {"f": "R", "O": "S"}.get(values.dtype.kind, "I")
        table.append(pd.DataFrame(values.astype(int) if kind == "I" else values))
        kinds.append(f"{name}:{kind}:{table[-1].shape[1]}")
    lattice, flags = " ".join(f"{part:.10g}" for part in box.ravel()), " ".join("FT"[int(own)] for own in repeats)
    file.write(f'{len(places)}\nLattice="{lattice}" Properties={":".join(kinds)} pbc="{flags}" {more}\n')
    pd.concat(table, axis=1).to_csv(file, sep=" ", header=False, index=False, na_rep="nan", lineterminator="\n")
