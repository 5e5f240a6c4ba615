"""XYZ and extended XYZ. ASE's reader takes only chemical elements, where simulations have any names."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_crystal_sst._cloud import PointCloud
from napari_crystal_sst._errors import InputError
from napari_crystal_sst.formats._headers import as_text
from napari_crystal_sst.formats.points._common import as_cloud, as_table, numbers, one_of, opened, rows_of


def read_xyz(path: Path, frame: int | None) -> PointCloud:
    (comment, rows), about = one_of(partial(_frames, path), frame)
    said = _keys(comment)
    if "properties" in said:
        parts = said["properties"].split(":")
        names = [own for name, count in zip(parts[::3], parts[2::3], strict=True) for own in _names(name, int(count))]
    else:
        names = ["species", "x", "y", "z"][bool(rows) and len(rows[0].split()) == 3 :]
    if not {"x", "y", "z"} <= set(names):
        raise InputError("Its Properties have no pos: export it with the atoms' positions.")
    table, cell = as_table(rows, names), np.reshape(said.get("lattice", np.zeros(9)), (3, 3), order="F").T
    box: dict[str, Any] = {}
    if np.linalg.det(cell):
        box = {
            "cell": cell,
            "origin": said.get("origin"),
            "periodic": tuple(np.broadcast_to(said.get("pbc", True), 3).astype(bool).tolist()),
        }
    unit = str(said.get("length_unit", "angstrom"))
    unit = {"angstrom": "Å", "units": "", "um": "µm"}.get(unit, unit)
    return as_cloud(numbers(table, ["x", "y", "z"]), table, unit=unit, **box, **about)


def _keys(comment: str) -> dict[str, Any]:
    """By their names in lower case. The lattice is nine numbers, edge by edge."""
    if "=" not in comment:
        return {}
    from ase.io.extxyz import key_val_str_to_dict  # slow to import

    try:
        said = {key.lower(): value for key, value in key_val_str_to_dict(comment).items()}
    except (ValueError, IndexError):  # it is a remark
        return {}
    return said | ({"lattice": np.ravel(said["lattice"], "F")} if "lattice" in said else {})


def _names(name: str, count: int) -> list[str]:
    if name.lower() in ("pos", "position", "positions"):
        return ["x", "y", "z"]
    return [name] if count == 1 else [f"{name}_{part + 1}" for part in range(count)]


def _frames(path: Path) -> Iterator[tuple[str, list[bytes]]]:
    with opened(path) as file:
        for line in file:
            if not (words := as_text(line).split()):
                continue
            if not words[0].isdigit():
                raise InputError(
                    f"A frame starts with {words[0][:20]!r}, not with its number of atoms: mend the count."
                )
            yield as_text(file.readline()).strip(), rows_of(file, int(words[0]))
