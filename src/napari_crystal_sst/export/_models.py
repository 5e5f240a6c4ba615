"""A volume's atoms and lines for programs that show them in 3D: extended XYZ for OVITO and ASE, and VTK for ParaView.

Both are in Å if the voxel size is known, and else in voxels of the shortest side. y is up, from the last row's edge.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from napari_crystal_sst.analysis.results._outputs import ATOMS, DISLOCATION_LINES, DISLOCATIONS
from napari_crystal_sst.analysis.results._points import PointsResult
from napari_crystal_sst.analysis.results._volume import VolumeResult
from napari_crystal_sst.analysis.steps.volume._maps import STRAINS
from napari_crystal_sst.analysis.steps.volume._tables import PLACE
from napari_crystal_sst.export._xyz import write_frame
from napari_crystal_sst.views._volume import Solid


def _unit(found: Solid) -> tuple[float, str]:
    if isinstance(found, PointsResult):
        return 1, "the points' own unit"
    return (10 * found.nm, "angstrom") if found.nm else (1, "voxel")


def _xyz(found: Solid, table: pd.DataFrame) -> np.ndarray:
    if isinstance(found, PointsResult):
        return table[["x", "y", "z"]].to_numpy(float)
    places = table[list(PLACE)].to_numpy(float) + 0.5
    places[:, 1] = found.source.shape[1] - places[:, 1]
    return (places * found.source.voxel * _unit(found)[0])[:, ::-1]


def write_models(found: VolumeResult, folder: Path) -> None:
    write_lines(found, folder / "dislocations.vtk")
    if found.has(ATOMS):
        _write_atoms(found, folder / "atoms.xyz")


def _write_atoms(found: VolumeResult, path: Path) -> None:
    atoms, (unit, name) = found.table(ATOMS), _unit(found)
    box = np.diag(np.multiply(found.source.shape, found.source.voxel)[::-1] * unit)
    columns = {name: atoms[name].to_numpy() for name in ("grain", "intensity", "bd", "vol", *STRAINS)}
    # OVITO's own Orientation has the scalar last.
    columns["orientation"] = atoms[[f"orientation_{part}" for part in "xyzw"]].to_numpy()
    with path.open("w", encoding="ascii", newline="") as file:
        write_frame(file, _xyz(found, atoms), columns, box, f"length_unit={name}")


def write_lines(found: Solid, path: Path) -> None:
    lines, vertices, (unit, name) = found.table(DISLOCATIONS), found.table(DISLOCATION_LINES), _unit(found)
    members = list(vertices.groupby("line").indices.values())

    def rows(values: np.ndarray) -> list[str]:
        return [" ".join(f"{part:.7g}" for part in np.atleast_1d(row)) for row in values]

    text = ["# vtk DataFile Version 3.0", f"Dislocation lines, in {name}", "ASCII", "DATASET POLYDATA"]
    text += [f"POINTS {len(vertices)} float", *rows(_xyz(found, vertices))]
    if members:
        text += [f"LINES {len(members)} {len(members) + len(vertices)}"]
        text += [" ".join(map(str, [len(own), *own])) for own in members]
        burgers = unit * lines[[f"burgers_{axis}" for axis in "xyz"]].to_numpy()
        text += [f"CELL_DATA {len(lines)}", "VECTORS burgers float", *rows(burgers), "FIELD lines 3"]
        for column in ("line", "character", "confidence"):
            text += [f"{column} 1 {len(lines)} float", *rows(lines[column].to_numpy())]
    path.write_text("\n".join(text) + "\n", "ascii")
