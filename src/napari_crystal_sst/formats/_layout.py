"""How pixels lie: which way is up, and whether planes are colours, channels or frames."""

from typing import Any

import numpy as np

from napari_crystal_sst._lazy import read

#: ImageJ composes at most seven channels. More planes than that are frames, whatever they are called.
MOST_CHANNELS = 7
#: The colours of one picture correlate at least so well.
_ALIKE = 0.8
#: The way through a colour scale is at most so many times as long as its colours are apart. A rainbow's is four.
_WINDING, _FEWEST_SHADES = 7, 24
BY_INDEX = "Its false colours are taken off, and the values that they show are read."


def is_picture(planes: Any) -> bool:
    """Whether three or four planes, on the first axis, are the colours of one picture rather than frames."""
    values = read(planes[:3, :512, :512]).reshape(3, -1)
    values = values[:, np.isfinite(values).all(0)]
    in_unit_range = values.dtype.kind == "f" and values.size and values.min() >= 0 and values.max() <= 1
    if values.dtype != np.uint8 and not in_unit_range:
        return False
    varying = values[np.ptp(values, axis=1) > 0]
    is_colour_mapped = np.unique(values, axis=1).shape[1] <= 256 < values.shape[1] / 4
    return len(varying) < 2 or is_colour_mapped or bool(abs(np.corrcoef(varying)).min() > _ALIKE)


def is_colour_scale(palette: np.ndarray) -> bool:
    """Whether these rows of RGB run on from one to the next, as false colours do and a photograph's do not."""
    palette = palette.astype(float)
    if len(palette) < _FEWEST_SHADES or (palette == palette[:, :1]).all():
        return False
    return bool(
        np.linalg.norm(np.diff(palette, axis=0), axis=1).sum() < _WINDING * np.linalg.norm(np.ptp(palette, axis=0))
    )


def planes_taken_for(count: int, what: str, otherwise: str) -> tuple[str]:
    return (f"Its {count} planes are taken for {what}. If they are {otherwise}, rearrange the array in Python.",)


def upright(data: Any, orientation: int, rows: int) -> Any:
    """Apply a TIFF or EXIF orientation. `rows` is the axis of the rows, and the columns' is the next."""
    if orientation in (5, 6, 7, 8):
        data = data.swapaxes(rows, rows + 1)
    if orientation in (3, 4, 7, 8):
        data = np.flip(data, rows)
    return np.flip(data, rows + 1) if orientation in (2, 3, 6, 7) else data
