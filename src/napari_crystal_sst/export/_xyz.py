"""Atoms as extended XYZ, which ASE and OVITO read."""

from pathlib import Path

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
    places = {"species": "X", "x": (atoms["col"] + 0.5) * across, "y": (rows - 0.5 - atoms["row"]) * down, "z": 0.0}
    table = pd.DataFrame(places).join(atoms[list(_PLAIN)].astype({"odd": int})).join(atoms[list(_LENGTHS)] * unit)
    kinds = (f"{name}:{'R' if table[name].dtype.kind == 'f' else 'I'}:1" for name in (*_PLAIN, *_LENGTHS))
    header = (
        f'Lattice="{cols * across:.8g} 0 0 0 {rows * down:.8g} 0 0 0 {unit:.8g}" '
        f'Properties=species:S:1:pos:R:3:{":".join(kinds)} pbc="F F F" length_unit={name}'
    )
    by_frame = table.groupby(atoms["frame"] if "frame" in atoms else np.zeros(len(atoms), int)).indices
    with path.open("w", encoding="ascii", newline="") as file:
        for frame in range(frames):
            own = table.iloc[by_frame.get(frame, [])]
            file.write(f"{len(own)}\n{header} frame={frame}\n")
            own.to_csv(file, sep=" ", header=False, index=False, float_format="%.7g", na_rep="nan", lineterminator="\n")
