"""Tables of places, as spreadsheets, trackpy and napari write them. Columns are found by their names."""

import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from napari_crystal_sst._cloud import PointCloud
from napari_crystal_sst._errors import InputError
from napari_crystal_sst.formats._headers import cut_short
from napari_crystal_sst.formats._text import COMMENT, delimiter_of, plain_text, split
from napari_crystal_sst.formats.points._common import as_cloud, frame_index, numbers, opened, unit_in

_BEFORE, _AFTER = (
    r"(?:(?:pos(?:ition)?|coord(?:inate)?s?|cent(?:roid|er|re))[\s._-]*)?",
    r"(?:u|[\s._-]*(?:pos(?:ition)?|coord(?:inate)?|cent(?:roid|er|re)))?",
)
_UNIT = r"(?:\s*[\[(].*[\])]|[\s_/](?:[pnµμum]?m|Å|px))?"
#: The names of the columns, from x to z; and from the last axis of an array to the first.
_XYZ = [re.compile(f"{_BEFORE}{axis}{_AFTER}{_UNIT}", re.I) for axis in "xyz"]
_OF_AN_ARRAY = [re.compile(f"{axis}{_UNIT}", re.I) for axis in ("col(?:umn)?", "row", "plane")]
_NUMBERED = re.compile(r"(?:axis|centroid)-\d", re.I)
_NUMBER = re.compile(r"\s*\"?[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?\"?\s*", re.I)
#: The names are sought in so many lines, and a table has at most so many columns.
_SEARCHED, _WIDEST = 200, 100


def _named(names: list[str], patterns: list[re.Pattern[str]]) -> list[str]:
    """Two or three, or none. Of several names for an axis the shortest is taken."""
    matches = [[name for name in names if pattern.fullmatch(name)] for pattern in patterns]
    return [min(own, key=len) for own in matches if own] if matches[0] and matches[1] else []


def _axes(names: list[str]) -> tuple[list[str], bool]:
    """From x on, and whether y is a row."""
    numbered = sorted(filter(_NUMBERED.fullmatch, names), reverse=True)
    return (xyz, False) if (xyz := _named(names, _XYZ)) else (_named(names, _OF_AN_ARRAY) or numbered, True)


def from_table(table: pd.DataFrame, frame: int | None = None) -> PointCloud:
    table = table.rename(columns=lambda name: str(name).strip()).reset_index(drop=True)
    (axes, has_rows), frames = _axes(list(table)), [name for name in table if name.lower() == "frame"]
    if len(axes) not in (2, 3):
        raise InputError(f"Its columns are {', '.join(table.columns[:12])}: name the places x, y and perhaps z.")
    if len({unit_in(name) for name in axes} - {""}) > 1:
        raise InputError(f"Its columns {', '.join(axes)} have different units: give them one.")
    xyz, times = numbers(table, axes) * [1, -1 if has_rows else 1, 1][: len(axes)], numbers(table, frames[:1]).sum(1)
    distinct = np.unique(times) if len(table) else np.zeros(1)
    own = times == distinct[index := frame_index(frame, len(distinct))]
    cloud = as_cloud(
        xyz[own], table[own].reset_index(drop=True), unit=unit_in(axes[0]), frame=index, frames=len(distinct)
    )
    return replace(cloud, name="points")


def read_table(path: Path, frame: int | None) -> PointCloud:
    with opened(path) as file:
        table, said = _parsed(plain_text(file.read()).splitlines())
    return replace(from_table(table, frame), assumptions=said)


def sample_of(path: Path) -> pd.DataFrame:
    """Its first rows, or an InputError if they are no places."""
    with opened(path) as file:
        start = file.read(2**18)
    return _parsed(plain_text(start).splitlines()[: -1 if len(start) == 2**18 else None])[0]


def _is_row(line: str) -> bool:
    return bool(line.strip(' \t,;"|')) and not COMMENT.match(line)


def _parsed(lines: list[str]) -> tuple[pd.DataFrame, tuple[str, ...]]:
    rows = [line for line in lines[: 10 * _SEARCHED] if _is_row(line)]
    if not rows:
        raise InputError("It holds no points: check that it is the right file.")
    delimiter, said = delimiter_of(typical := rows[len(rows) * 3 // 4]), ()
    for number, line in enumerate(lines[:_SEARCHED], 1):  # noqa: B007
        # A unit may stand apart from its name.
        names = [name.strip() for name in split(re.sub(r" +(?=[\[(])", "", line.lstrip("#% ")), delimiter)]
        if _axes(names)[0] and len(names) <= _WIDEST:
            break
    else:
        cells = split(typical, delimiter)
        numeric = [n for n, cell in enumerate(cells) if _NUMBER.fullmatch(cell)]
        if len(numeric) not in (2, 3):
            raise InputError("No line names its columns x and y: add one, such as 'x,y,z'.")
        names = [("xyz"[numeric.index(n)] if n in numeric else f"column_{n + 1}") for n in range(len(cells))]
        number = next(
            n
            for n, line in enumerate(lines)
            if _is_row(line) and len(own := split(line, delimiter)) == len(cells) and _NUMBER.fullmatch(own[numeric[0]])
        )
        if number and _is_row(lines[number - 1]) and len(split(lines[number - 1], delimiter)) == len(cells):
            raise InputError(f"Its columns are {lines[number - 1][:60]!r}: name the places x, y and perhaps z.")
        said = (f"It names no columns. They are taken for {', '.join('xyz'[: len(numeric)])}.",)  # type: ignore[assignment]
    header = lines[number - 1] if number else None  # which joined files repeat
    body = [line for line in lines[number:] if _is_row(line) and line != header]
    units = split(body[0], delimiter) if body else []
    if len(units) == len(names) and not any(map(_NUMBER.fullmatch, units)):  # in a row of their own, as Origin has them
        names = [
            f"{name} [{unit.strip(' []()')}]" if unit.strip(" -") else name
            for name, unit in zip(names, units, strict=True)
        ]
        body = body[1:]
    return _table(body, names, delimiter), said


def _table(body: list[str], names: list[str], delimiter: str | None) -> pd.DataFrame:
    if not body:
        return pd.DataFrame(columns=names)
    first, last = (len(split(line, delimiter)) for line in (body[0], body[-1]))
    if last < min(first, len(names)) and _NUMBER.fullmatch(split(body[-1], delimiter)[0]):
        raise cut_short("its last row has too few values")
    width = max(first, len(names))
    names = [
        name if name and name not in names[:n] else f"column_{n + 1}"
        for n, name in enumerate((names + [""] * width)[:width])
    ]
    try:
        table = pd.read_csv(
            io.StringIO("\n".join(body)),
            sep=delimiter or r"\s+",
            names=names,
            index_col=False,
            skipinitialspace=True,
            low_memory=False,
            header=None,
        )
    except pd.errors.ParserError as error:
        raise InputError(
            f"Its rows differ in their number of values ({str(error).strip()[-45:]}): mend that row."
        ) from None
    for name in table.columns[~table.dtypes.map(pd.api.types.is_numeric_dtype)]:
        cells = table[name].astype(str).str.strip().where(table[name].notna())
        if cells.dropna().head(50).str.fullmatch(_NUMBER).mean() > 0.5:  # with decimal commas
            values = pd.to_numeric(cells.str.replace(",", "."), errors="coerce")
            table[name] = values if values.notna().sum() == cells.notna().sum() else cells.str.replace(",", ".")
    is_padding = table.columns.str.startswith("column_") & table.isna().all()
    return table.loc[:, ~is_padding]
