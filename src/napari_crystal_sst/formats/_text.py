"""Matrices of numbers in text, as instruments and spreadsheets write them."""

import codecs
import csv
import re
import unicodedata
from pathlib import Path

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import Micrograph

_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
#: A spreadsheet's #N/A or #REF! is a cell, not a comment.
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def read_text(path: Path) -> list[Micrograph]:
    lines = enumerate(
        unicodedata.normalize("NFKC", _decode(path.read_bytes())).replace("−", "-").replace("\x1a", "").splitlines(), 1
    )
    filled = [(number, line) for number, line in lines if line.strip(' \t,;"') and not _COMMENT.match(line)]
    if not filled:
        return []
    delimiter = _delimiter(filled[len(filled) // 2][1])
    rows = [(number, _split(line, delimiter)) for number, line in filled]
    _check_commas(rows[len(rows) // 2][1])

    # The matrix runs from the first to the last line that is mostly numbers and about as wide as the middle one.
    parsed = [(number, cells, _numbers(cells)) for number, cells in rows]
    width = len(rows[len(rows) // 2][1])
    whole = [
        i
        for i, (_, cells, values) in enumerate(parsed)
        if len(cells) > width / 2 and (values is not None or (len(cells) == width and _mostly_numbers(cells)))
    ]
    if not whole:
        raise InputError("It holds no matrix of numbers: give one row of pixels per line.")
    for number, cells, values in parsed[whole[0] : whole[-1] + 1]:
        if values is None:
            word = next(cell for cell in cells if _numbers([cell]) is None)
            raise InputError(f"Line {number} has {word[:20]!r} among the numbers: write a plain number or NaN.")
    if whole[-1] + 1 < len(parsed) and parsed[whole[-1] + 1][2] is not None:
        whole.append(whole[-1] + 1)  # a last line cut short is an error, not a footer
    return [Micrograph(_without_index(_matrix(parsed[whole[0] : whole[-1] + 1], width)), "")]


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding)
    if raw[:200].count(0) > len(raw[:200]) / 3:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    return raw.decode("utf-8-sig", errors="replace")  # only titles have letters, and they are skipped


def _delimiter(line: str) -> str | None:
    """None stands for runs of white space."""
    for delimiter in ";\t|":
        if delimiter in line.strip():
            return delimiter
    spaced = re.search(r"[\d.]\s+[-+\d]", line)  # in "1,5 2,5" the commas are decimal
    return "," if "," in line and not spaced else None


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return line.split()
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else line.split(delimiter)
    )
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _check_commas(cells: list[str]) -> None:
    grouped = [cell.strip() for cell in cells if "," in cell]
    # Read as decimals, such commas would shrink only the values that have them. If all have, that is a mere scale.
    uneven = 0 < len(grouped) < len(cells) or any("." in cell for cell in grouped)
    if uneven and all(re.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", cell) for cell in grouped):
        raise InputError(f"In {grouped[0]!r} the comma may mark thousands or decimals: save it with no such separator.")


def _numbers(cells: list[str]) -> np.ndarray | None:
    try:
        return np.array(cells, float)
    except ValueError:
        try:
            return np.array(["nan" if c.strip().lower() in _MISSING else c.replace(",", ".") for c in cells], float)
        except ValueError:
            return None


def _mostly_numbers(cells: list[str]) -> bool:
    return sum(bool(re.fullmatch(r"[-+(\d\s.,)]+", cell)) for cell in cells) > len(cells) / 2


def _matrix(rows: list[tuple[int, list[str], np.ndarray | None]], width: int) -> np.ndarray:
    for number, cells, _ in rows:
        if len(cells) != width:
            raise InputError(
                f"Line {number} has {len(cells)} values where the others have {width}, so it is truncated or "
                "no matrix: export it again, with NaN for missing pixels."
            )
    if width <= 4:
        raise InputError(f"It has only {width} columns, as a spectrum or a table does: give a matrix of pixels.")
    return np.array([values for *_, values in rows])


def _without_index(matrix: np.ndarray) -> np.ndarray:
    """Drop a first row or column that merely counts, as pandas and ImageJ add."""

    def counts(values: np.ndarray) -> bool:
        return len(values) > 4 and values[1] in (0, 1, 2) and bool((np.diff(values[1:]) == 1).all())

    return matrix[int(counts(matrix[0])) :, int(counts(matrix[:, 0])) :]
