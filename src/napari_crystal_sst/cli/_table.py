"""A batch's summary.csv."""

import csv
from pathlib import Path
from typing import Any

import pandas as pd

from napari_crystal_sst._atomic import atomically, free_name, locked
from napari_crystal_sst.export._csv import write_csv

#: Seconds to wait for another batch that is writing the same table.
_PATIENCE = 30


def write_summary(rows: list[dict[str, Any]], path: Path, update: bool) -> Path:
    """With `update`, an earlier table keeps its rows for what this batch did not do. Otherwise it is left alone."""
    with locked(path, "update", _PATIENCE):
        update = update and _strangers(path) == []
        path = path if update else free_name(path)
        with atomically(path, update, _strangers) as unfinished:
            write_csv(pd.DataFrame(rows), unfinished)
            if update:
                _merge(_cells(path), _cells(unfinished), unfinished)
    return path


def _strangers(path: Path) -> list[str] | None:
    is_summary = path.is_file() and path.read_bytes().removeprefix(b"\xef\xbb\xbf").startswith(b"file,status,")
    return [] if is_summary else None


def _cells(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        return list(csv.DictReader(file))


def _merge(earlier: list[dict[str, str]], new: list[dict[str, str]], path: Path) -> None:
    """A result's row stands as long as its folder does, and a failure's until its file is tried again."""
    folders, files = ({row.get(column) for row in new} for column in ("folder", "file"))
    kept = [row for row in earlier if (row["folder"] not in folders if row.get("folder") else row["file"] not in files)]
    text = pd.DataFrame(kept + new).to_csv(index=False, lineterminator="\n")
    path.write_text(text, "utf-8" if text.isascii() else "utf-8-sig")
