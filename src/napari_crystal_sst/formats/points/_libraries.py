"""The formats that a library reads: LAMMPS's data files and CIF through ASE, and HOOMD's GSD."""

import io
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_crystal_sst._cloud import PointCloud
from napari_crystal_sst._errors import InputError
from napari_crystal_sst._hushed import hushed
from napari_crystal_sst.formats._headers import as_text, cut_short
from napari_crystal_sst.formats.points._common import as_cloud, frame_index, opened


def _text(path: Path) -> str:
    with opened(path) as file:
        return as_text(file.read()).replace("\r\n", "\n")


def _with_xyz(columns: dict[str, Any], xyz: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(columns | dict(zip("xyz", xyz.T, strict=False)))


def read_data(path: Path, frame: int | None) -> PointCloud:
    from ase.io.lammpsdata import read_lammps_data

    frame_index(frame, 1)
    text = _text(path)
    count, section = (
        re.search(r"^\s*(\d+)\s+atoms\b", text, re.M),
        re.search(r"^\s*Atoms\b.*\n\s*\n((?:.*\S.*\n?)*)", text, re.M),
    )
    rows = section[1].splitlines() if section else []
    if (
        not count
        or len(rows) < int(count[1])
        or len(rows[-1].split("#")[0].split()) < len(rows[0].split("#")[0].split())
    ):
        raise cut_short("it lists fewer atoms than it says")
    # ASE would take types for elements by their masses, which coarse models lack.
    atoms = read_lammps_data(io.StringIO(text), Z_of_type=_Anything(), sort_by_id=False)
    columns = _with_xyz({name: atoms.arrays[name] for name in ("id", "type")}, atoms.positions)
    said = ("A data file does not say along which edges its box repeats. All are taken to.",)
    lows = [re.search(rf"^\s*(\S+)\s+\S+\s+{axis}lo {axis}hi", text, re.M) for axis in "xyz"]
    origin = [float(low[1]) for low in lows if low] if all(lows) else None
    return as_cloud(atoms.positions, columns, atoms.cell[:], origin, periodic=(True,) * 3, assumptions=said)


class _Anything(dict[int, int]):
    def __missing__(self, key: int) -> int:
        return 0

    def __bool__(self) -> bool:
        return True


def read_cif(path: Path, frame: int | None) -> PointCloud:
    from ase.io.cif import parse_cif

    with hushed(start="crystal system"):
        blocks = [block for block in parse_cif(io.BytesIO(_text(path).encode())) if block.has_structure()]
        if not blocks:
            raise InputError("It lists no atom sites, or is truncated: export it again.")
        atoms = blocks[index := frame_index(frame, len(blocks))].get_atoms()
    box: dict[str, Any] = (
        {"cell": atoms.cell[:], "origin": np.zeros(3), "periodic": (True,) * 3} if atoms.cell.rank == 3 else {}
    )
    columns = _with_xyz({"species": atoms.get_chemical_symbols()}, atoms.positions)
    return as_cloud(atoms.positions, columns, unit="Å", frame=index, frames=len(blocks), **box)


def read_gsd(path: Path, frame: int | None) -> PointCloud:
    import gsd.hoomd

    with tempfile.TemporaryDirectory() as folder:
        if path.suffix.lower() == ".gz":  # it reads only a real file
            with opened(path) as zipped, (path := Path(folder, "unzipped.gsd")).open("wb") as plain:
                shutil.copyfileobj(zipped, plain)
        try:
            with gsd.hoomd.open(path) as frames:
                if not (count := len(frames)):
                    raise InputError("It holds no frames: check that the run wrote any.")
                own = frames[index := frame_index(frame, count)]
        except RuntimeError as error:
            raise cut_short("it is no whole GSD file") from error
    (x, y, z, xy, xz, yz), particles = own.configuration.box.astype(float), own.particles
    width = 2 if own.configuration.dimensions == 2 or not z else 3
    cell, xyz = (
        np.array([(x, 0, 0), (xy * y, y, 0), (xz * z, yz * z, z)])[:width, :width],
        particles.position[:, :width],
    )
    columns = _with_xyz({"type": np.array(particles.types)[particles.typeid]}, xyz)
    return as_cloud(xyz, columns, cell, -cell.sum(0) / 2, periodic=(True,) * width, frame=index, frames=count)
