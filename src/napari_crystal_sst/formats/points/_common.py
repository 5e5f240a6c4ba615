"""What the readers of coordinates share."""

import gzip
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np
import pandas as pd

from napari_crystal_sst._cloud import PointCloud
from napari_crystal_sst._errors import InputError
from napari_crystal_sst.formats._headers import as_text, cut_short

T = TypeVar("T")


class Cut(InputError):
    """A frame ends too soon."""


def opened(path: Path) -> IO[bytes]:
    """Unzipped, whatever its ending says."""
    with path.open("rb") as file:
        is_zipped = file.read(2) == b"\x1f\x8b"
    return io.BufferedReader(gzip.open(path)) if is_zipped else path.open("rb")  # type: ignore[type-var]


def frame_index(frame: int | None, count: int) -> int:
    if frame is not None and frame not in range(-count, count):
        held = f"{count} frames: give one from 0 to {count - 1}, or -1 for the last" if count > 1 else "one frame alone"
        raise InputError(f"There is no frame {frame!r}. It holds {held}.")
    return int(frame or 0) % count


def one_of(frames: Callable[[], Iterator[T]], frame: int | None) -> tuple[T, dict[str, Any]]:
    """With its cloud's `frame`, `frames` and `assumptions`. One is held at a time, and a cut one ends them."""
    chosen, count, said = None, 0, ()
    try:
        for count, own in enumerate(frames(), 1):
            chosen = own if count - 1 == (frame or 0) or frame == -1 else chosen
    except (Cut, EOFError) as error:
        if not count or (frame or 0) >= count:
            raise cut_short(str(error) if isinstance(error, Cut) else "its zipped data end too soon") from None
        said = (f"It is cut short after {count} whole frames.",)  # type: ignore[assignment]
    if not count:
        raise InputError("It holds no points: check that it is the right file.")
    index = frame_index(frame, count)
    return next(islice(frames(), index, None)) if chosen is None else chosen, {
        "frame": index,
        "frames": count,
        "assumptions": said,
    }


def rows_of(file: IO[bytes], count: int) -> list[bytes]:
    rows = list(islice(file, count))
    if len(rows) < count or (count > 1 and len(rows[-1].split()) < len(rows[0].split())):
        raise Cut(f"it should list {count} atoms, and ends within atom {max(len(rows), 1)}")
    return rows


def as_table(rows: list[bytes], names: list[str]) -> pd.DataFrame:
    """Any columns beyond the names are numbered."""
    if not rows:
        return pd.DataFrame(columns=names, dtype=float)
    text = io.StringIO(as_text(b"".join(rows)))
    table = pd.read_csv(
        text, sep=r"\s+", header=None, keep_default_na=False, na_values=["nan", "NaN", "-nan"], low_memory=False
    )
    if table.shape[1] < len(names):
        raise InputError(f"Its rows have {table.shape[1]} values, where it names {len(names)}: export it again.")
    return table.set_axis([*names, *(f"column_{n + 1}" for n in range(len(names), table.shape[1]))], axis=1)


def numbers(table: pd.DataFrame, names: list[str]) -> np.ndarray:
    values = table[names].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if len(bad := np.argwhere(~np.isfinite(values))):
        row, name = bad[0, 0], names[bad[0, 1]]
        raise InputError(
            f"Point {row + 1} has {str(table[name].iloc[row])[:20]!r} for its {name}, which is NaN or no number: "
            "mend it, or leave the point out."
        )
    return values


def as_cloud(xyz: np.ndarray, columns: pd.DataFrame, cell: Any = None, origin: Any = None, **more: Any) -> PointCloud:
    """From x, y and perhaps z, as the places and the box's edges and corner have them."""

    def turned(values: Any) -> Any:
        return None if values is None else (np.asarray(values, float) * [1, -1, 1][: xyz.shape[1]])[..., ::-1] + 0.0

    return PointCloud(turned(xyz), "", columns, turned(cell), turned(origin), **more)


def unit_in(name: str) -> str:
    """Of "x [nm]", "X (µm)" or "x_nm"."""
    match = re.search(r"[\[(_/ ]\s*(pm|nm|[µμu]m|mm|m|Å|A|px)\s*[\])]?$", name)
    return {"um": "µm", "μm": "µm", "A": "Å"}.get(match[1], match[1]) if match else ""
