"""LAMMPS's text dumps. ASE reads these too, but several times more slowly, and without their own columns."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from napari_crystal_sst._cloud import PointCloud
from napari_crystal_sst._errors import InputError
from napari_crystal_sst.formats.points._common import Cut, as_cloud, as_table, numbers, one_of, opened, rows_of

#: Each item's words after its name, and its lines.
Items = dict[str, tuple[list[str], list[bytes]]]
#: The endings of the columns of places, the plainest first. Those with an s are fractions of the box.
_FORMS = ("", "u", "s", "su")


def read_dump(path: Path, frame: int | None) -> PointCloud:
    items, about = one_of(partial(_frames, path), frame)
    names, rows = items["ATOMS"]
    table, (words, lines) = as_table(rows, names), items.get("BOX BOUNDS", ([], []))
    form = next((form for form in _FORMS if {f"x{form}", f"y{form}"} <= set(names)), None)
    if form is None or len(lines) < 3:
        raise InputError("It has no box, or no columns x, xs, xu or xsu: dump those.")
    cell, origin = _box(words, np.array([line.split() for line in lines[:3]], float))
    xyz = numbers(table.assign(**{} if f"z{form}" in names else {f"z{form}": 0.0}), [f"{axis}{form}" for axis in "xyz"])
    sides = [word for word in words if len(word) == 2 and word not in ("xy", "xz", "yz")]
    periodic = tuple(side == "pp" for side in sides) or (True,) * 3  # older dumps do not say
    unit = "Å" if b"".join(items.get("UNITS", ([], []))[1]).strip() in (b"metal", b"real") else ""
    return as_cloud(
        xyz @ cell + origin if "s" in form else xyz, table, cell, origin, periodic=periodic, unit=unit, **about
    )


def _frames(path: Path) -> Iterator[Items]:
    items: Items = {}
    with opened(path) as file:
        for line in file:
            if not line.removeprefix(b"\xef\xbb\xbf").startswith(b"ITEM:"):
                if items and line.strip():
                    items[next(reversed(items))][1].append(line)
                continue
            words = line.decode(errors="replace").split()[1:]
            length = 2 if words[:1] == ["BOX"] else 1 if words[:1] == ["ATOMS"] else len(words)
            if (name := " ".join(words[:length])) != "ATOMS":
                items[name] = words[length:], []
                continue
            yield items | {name: (words[length:], rows_of(file, int(items["NUMBER OF ATOMS"][1][0])))}
            items = {name: item for name, item in items.items() if name == "UNITS"}  # which is said once
    if items.keys() - {"UNITS"}:
        raise Cut("it ends within a frame's header")


def _box(words: list[str], bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its edges as rows, and its corner. A tilted one is given by the upright box round it."""
    if "abc" in words:
        return bounds[:, :3], bounds[:, 3]
    xy, xz, yz = bounds[:, 2] if bounds.shape[1] > 2 else (0, 0, 0)
    low = bounds[:, 0] - (min(0, xy, xz, xy + xz), min(0, yz), 0)
    x, y, z = bounds[:, 1] - (max(0, xy, xz, xy + xz), max(0, yz), 0) - low
    return np.array([(x, 0, 0), (xy, y, 0), (xz, yz, z)]), low
