"""Images as numbers in text, as instruments and spreadsheets write them."""

import codecs
import csv
import re
import unicodedata
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.formats._headers import as_text
from napari_crystal_sst.formats._layout import MOST_CHANNELS, planes_taken_for
from napari_crystal_sst.formats._text_columns import from_columns
from napari_crystal_sst.formats._text_titles import calibration, channel

_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
#: A spreadsheet's #N/A or #REF! is a cell, not a comment.
COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
#: So many rows or columns make a table, not an image.
_TOO_FEW = 4
#: A table of x, y and channels has at most so many.
_MOST_COLUMNS = 20


class _Line(NamedTuple):
    number: int
    text: str
    cells: list[str]  # none in a comment
    filled: int  # up to the last cell that is not empty


def read_text(path: Path) -> list[Micrograph]:
    texts = plain_text(path.read_bytes()).splitlines()
    filled = [line for line in texts if line.strip(' \t,;"') and not COMMENT.match(line)]
    if not filled:
        return []
    # The longer lines are the matrix's, however many titles there are.
    long = sorted(filled, key=len)[-1 - len(filled) // 4]
    delimiter = delimiter_of(long)
    _check_commas(split(long, delimiter))
    lines, width = [_line(*pair, delimiter) for pair in enumerate(texts, 1)], len(split(long, delimiter))
    if 2 < width <= _MOST_COLUMNS and (found := _as_table(lines, width, delimiter)):
        return found
    found = []
    for title, block in _blocks(lines, width):
        data = _without_coordinates(_matrix(block))
        size, said = calibration(title, data.shape)
        found.append(Micrograph(data, channel(title), size, assumptions=said))
    if len(found) > MOST_CHANNELS and len({(image.name, image.data.shape) for image in found}) == 1:
        assumed = planes_taken_for(len(found), "frames", "channels")
        return [replace(found[0], data=np.stack([image.data for image in found]), assumptions=assumed)]
    return found


def _line(number: int, text: str, delimiter: str | None) -> _Line:
    cells = [] if COMMENT.match(text) else split(text, delimiter)
    return _Line(number, text, cells, next((i for i in range(len(cells), 0, -1) if cells[i - 1].strip()), 0))


def _as_table(lines: list[_Line], width: int, delimiter: str | None) -> list[Micrograph] | None:
    """If its rows are pixels. Columns of text, or of nothing, are passed over."""
    filled = [line for line in lines if line.filled]
    middle = filled[len(filled) // 2]
    used = [i for i, cell in enumerate(middle.cells[: middle.filled]) if _numbers([cell]) is not None]

    def cut(line: _Line) -> _Line:
        return line._replace(cells=[line.cells[i] for i in used if i < len(line.cells)])

    rows = [row for row in map(cut, filled) if _numbers(row.cells) is not None or _mostly_numbers(row.cells)]
    rows = rows[next((i for i, row in enumerate(rows) if len(row.cells) == len(used)), 0) :]
    whole = [values for row in rows if len(row.cells) == len(used) and (values := _numbers(row.cells)) is not None]
    if len(used) < 3 or not whole:
        return None
    # A unit may stand apart from its name, or in a line of its own.
    above = (re.sub(r" +(?=[\[(])", "", line.text.lstrip("#% \t")) for line in lines[: rows[0].number - 1])
    titles = [cells for text in above if width >= len(cells := split(text, delimiter)) > used[-1]][-2:]
    names = [" ".join(cells[i].strip() for cells in titles).strip() for i in used] if titles else []
    found = from_columns(np.array(whole), names)
    for row in rows if found else ():
        if len(_values(row)) < len(used):
            raise InputError(f"Line {row.number} has too few values, so it is truncated: export it again.")
    return found


def _middle(lines: list[_Line]) -> _Line:
    return sorted(lines, key=lambda line: len(line.cells))[len(lines) // 2]


def _blocks(lines: list[_Line], width: int) -> list[tuple[str, list[_Line]]]:
    """Each matrix's lines, after the text above them."""

    def is_row(line: _Line) -> bool:
        is_wide = len(line.cells) > min(width / 2, 16)
        return is_wide and (_numbers(line.cells) is not None or _mostly_numbers(line.cells))

    blocks: list[tuple[list[_Line], list[_Line]]] = []
    between: list[_Line] = []
    for are_rows, group in groupby(lines, is_row):
        run = list(group)
        if are_rows and any(line.filled for line in run):
            blocks.append((between, run))
            between = []
        else:
            between += run
    if not blocks:
        raise InputError("It holds no matrix of numbers: give one row of pixels per line.")
    titles = ["\n".join(line.text for line in above).strip() for above, _ in blocks]
    for (_, rows), title, next_title in zip(blocks, titles, [*titles[1:], ""], strict=True):
        # An empty row beside a title is a spacer.
        while title and not rows[0].filled:
            rows.pop(0)
        while (title or next_title) and not rows[-1].filled:
            rows.pop()
    if between and between[0].filled and _numbers(between[0].cells) is not None:
        blocks[-1][1].append(between[0])  # a last line cut short is an error, not a footer
    # A few lines of numbers among the titles are settings, and no image.
    tallest = max(len(rows) for _, rows in blocks)
    while tallest > _TOO_FEW and len(blocks[0][1]) <= _TOO_FEW and len(blocks[0][1][0].cells) != width:
        del blocks[0]
        titles[:2] = ["\n".join(titles[:2])]
    heights = [len(rows) for _, rows in blocks]
    if min(heights) > _TOO_FEW and (len(set(heights)) == 1 or all(titles)):
        return [(title, rows) for title, (_, rows) in zip(titles, blocks, strict=True)]
    # One matrix, with blank lines or comments in it. Anything else there is at fault.
    inside = [line for above, rows in blocks[1:] for line in (*filter(lambda line: line.filled, above), *rows)]
    return [(titles[0], blocks[0][1] + inside)]


def plain_text(raw: bytes) -> str:
    return unicodedata.normalize("NFKC", _decode(raw)).replace("−", "-").replace("\x1a", "")


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding)
    if raw[:200].count(0) > len(raw[:200]) / 3:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    return as_text(raw)


def delimiter_of(line: str) -> str | None:
    """None stands for runs of white space."""
    for delimiter in ";\t|":
        if delimiter in line.strip():
            return delimiter
    spaced = re.search(r"[\d.]\s+[-+\d]", line)  # in "1,5 2,5" the commas are decimal
    return "," if "," in line and not spaced else None


def split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return line.split()
    return (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else line.split(delimiter)
    )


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


def _matrix(block: list[_Line]) -> np.ndarray:
    """Empty cells are NaN. Columns of them at the right are a spreadsheet's padding."""
    middle = _middle([line for line in block if line.filled])
    if len(block[0].cells) == len(middle.cells) - 1 and _is_axis(_values(block[0])):
        block = block[1:]  # the columns' coordinates, with no corner
    width = max(line.filled for line in block if len(line.cells) == len(middle.cells))
    if width <= _TOO_FEW:
        raise InputError(
            f"It has only {width} columns, as a spectrum does: give a matrix of pixels, or x, y and values on a grid."
        )
    corner = block[0].cells[0]
    if _numbers([corner]) is None and _is_axis(_numbers(block[0].cells[1:width])):
        block[0].cells[0] = ""
    for line in block:
        if not line.filled <= width <= len(line.cells):
            raise InputError(
                f"Line {line.number} has {len(line.cells)} values where the others have {width}, so it is truncated "
                "or no matrix: export it again, with NaN for missing pixels."
            )
    return np.array([_values(line)[:width] for line in block])


def _values(line: _Line) -> np.ndarray:
    values = _numbers(line.cells)
    if values is None:
        word = next(cell for cell in line.cells if _numbers([cell]) is None)
        raise InputError(f"Line {line.number} has {word[:20]!r} among the numbers: write a plain number or NaN.")
    return values


def _is_axis(values: np.ndarray | None) -> bool:
    """Whether these rise or fall in even steps, as far as their printed digits can show."""
    if values is None or len(values) <= _TOO_FEW or not np.isfinite(values).all():
        return False
    step = (values[-1] - values[0]) / (len(values) - 1)
    return bool(abs(values - values[0] - step * np.arange(len(values))).max() < abs(step))


def _without_coordinates(matrix: np.ndarray) -> np.ndarray:
    """Drop an outer row or column of coordinates or counts."""

    def kept(lines: np.ndarray) -> slice:
        first, last = _is_scale(lines[:3, 1:-1]), _is_scale(lines[:-4:-1, 1:-1])
        return slice(1 if first else 0, -1 if last else None)

    return matrix[kept(matrix), kept(matrix.T)] if len(matrix) > _TOO_FEW else matrix


def _is_scale(lines: np.ndarray) -> bool:
    """Whether the outermost of three is even, and no part of the image. A tilted surface's edge is nearly as even."""
    if not _is_axis(lines[0]):
        return False
    leap, usual = np.nan_to_num(np.diff(lines, axis=0)).std(1)
    bends = np.nan_to_num(np.diff(lines[:2], 2)).std(1)
    rounding = 1e-9 * np.ptp(lines[0])
    return bool(leap > 4 * usual + rounding or bends[1] > 1000 * bends[0] + rounding)
