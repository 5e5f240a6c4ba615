"""Tables that spreadsheets read right."""

from pathlib import Path
from typing import Any

import pandas as pd

from napari_crystal_sst.analysis.steps._columns import UNITS, unit_of


def write_csv(table: pd.DataFrame, path: Path, length: str = "px", given: pd.DataFrame | None = None) -> None:
    """With units in the headers, and then any `given` columns. A BOM is added if Excel would otherwise garble text."""
    headers = [f"{name} [{unit_of(name, length)}]" if name in UNITS else name for name in table]
    headers += [] if given is None else [_as_text(str(name)) for name in given]
    table = pd.concat([table, given], axis=1).set_axis(range(len(headers)), axis=1)
    text = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    for name in text:
        table[name] = table[name].map(_as_text)
    ascii_only = (
        all(str(cell).isascii() for name in text for cell in table[name].unique()) and "".join(headers).isascii()
    )
    # Places and a user's own numbers keep their digits.
    digits = "%.8g" if given is None else None
    table.to_csv(
        path, index=False, header=headers, float_format=digits, encoding="utf-8" if ascii_only else "utf-8-sig"
    )


def _as_text(cell: Any) -> Any:
    """A spreadsheet runs what starts like a formula, and turns what looks like a number or a date into one."""
    if isinstance(cell, str) and (
        cell.lstrip().startswith((*"=+-@",)) or cell.startswith(("\t", "\r")) or _numeric(cell)
    ):
        return f"'{cell}"
    return cell


def _numeric(cell: str) -> bool:
    return any(c.isdigit() for c in cell) and not cell.strip("0123456789.,:/-eE% ")
