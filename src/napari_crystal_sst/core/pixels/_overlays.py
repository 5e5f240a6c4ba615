"""What software drew on a micrograph: a data bar, a scale bar with its label, and padding."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

#: Padding has one value over this many pixels of an edge. An image has at most so many such values.
_FLAT, _MOST_FILLS = 24, 2
#: A value that this share of the other pixels have is the specimen's own, as zero is at a low dose.
_OWN = 0.1


def overlays(values: np.ndarray) -> np.ndarray | None:
    """The pixels that are not the specimen's, or None if there are none."""
    found = _padding(values)
    bars = _data_bar(values), _data_bar(values[::-1])
    specimen = slice(bars[0], len(values) - bars[1])
    if specimen.stop - specimen.start < len(values) / 2:  # a mostly flat image has no bar
        specimen = slice(0, len(values))
    boxes = _scale_bars(values[specimen])
    if boxes or specimen.stop - specimen.start < len(values):
        found = np.zeros(values.shape, bool) if found is None else found
        found[: specimen.start] = found[specimen.stop :] = True
        for box in boxes:
            found[specimen][box] = True
    return found


def _data_bar(values: np.ndarray) -> int:
    """The number of leading rows that are text on a plain ground."""

    def plain(rows: np.ndarray) -> np.ndarray:
        return np.mean(abs(np.diff(rows)) <= 0.002 * spread, axis=1)

    middle = values[len(values) // 3 : 2 * len(values) // 3 + 1 : max(1, len(values) // 48)]
    spread = np.ptp(np.nan_to_num(middle))
    usual = float(np.median(plain(middle)))
    if usual > 0.3 or plain(values[:3]).max() < 0.9:
        return 0
    # Rows of text are less plain than the margins between them, but still mostly ground.
    share = plain(values[: len(values) // 3])
    end = int(np.argmax(np.r_[share, 0] < usual + 0.15))
    margins = np.flatnonzero(share[:end] > 0.85)
    return int(margins[-1]) + 1 if len(margins) else 0


def _padding(values: np.ndarray) -> np.ndarray | None:
    """What runs in from the edge at one value, as an aborted scan, registering, turning or stitching leaves it."""
    found = None
    edges = [edge for edge in (values[0], values[-1], values[:, 0], values[:, -1]) if len(edge) >= _FLAT]
    runs = [sliding_window_view(edge, _FLAT) for edge in edges]
    fills = np.concatenate([np.zeros(0, values.dtype), *(run[run.min(1) == run.max(1), 0] for run in runs)])
    distinct, counts = np.unique(fills, return_counts=True)
    for fill in distinct[np.argsort(-counts)[:_MOST_FILLS]]:
        same = values == fill
        padding = np.zeros_like(same)
        for view, out in ((same, padding), (same.T, padding.T)):
            for way in (1, -1):
                out[::way] |= np.logical_and.accumulate(view[::way], axis=0)
        if np.count_nonzero(same & ~padding) < _OWN * np.count_nonzero(~padding):
            found = padding if found is None else found | padding
    return found


def _scale_bars(values: np.ndarray) -> list[tuple[slice, slice]]:
    """Boxes round each lone, solid, level bar of pure white or black, and round its label."""
    length = max(32, values.shape[1] // 32)
    probes = np.ascontiguousarray(values[:, :: length // 8])
    low, high = np.fmin.reduce(probes, axis=None), np.fmax.reduce(probes, axis=None)
    boxes = []
    for ink in (lambda v: v >= high - 0.1 * (high - low), lambda v: v <= low + 0.02 * (high - low)):
        hits = ink(probes)
        for run in (1, 2, 4):
            hits = hits[:, run:] & hits[:, :-run]
        rows = np.flatnonzero(hits.any(1))
        if not 0 < len(rows) < len(values) / 8:  # many rows: the specimen itself is saturated
            continue
        top = rows[0]
        lines = ndimage.minimum_filter1d(ink(values[top : rows[-1] + 1]), length, mode="constant")
        bars = ndimage.find_objects(ndimage.label(ndimage.maximum_filter1d(lines, length))[0])
        if len(bars) > 2:
            continue
        for down, across in bars:
            bar = slice(top + down.start, top + down.stop), across
            if _is_bar(values, bar, high - low):
                boxes.append(_with_label(ink(values), bar))
    return boxes


def _is_bar(values: np.ndarray, box: tuple[slice, slice], spread: float) -> bool:
    """A bar is long, stops short of both sides, and has a sharp edge above and below."""
    rows, cols = box
    if cols.stop - cols.start < 3 * (rows.stop - rows.start) or cols.start == 0 or cols.stop == values.shape[1]:
        return False
    beside = values[[max(rows.start - 2, 0), min(rows.stop + 1, len(values) - 1)], cols]
    return bool(abs(beside.mean(1) - np.median(values[box])).min() > 0.2 * spread)


def _with_label(ink: np.ndarray, bar: tuple[slice, slice]) -> tuple[slice, slice]:
    """Grow a bar's box over the ink just above and below it, unless the atoms have that ink too."""
    rows, cols = bar
    reach = min((cols.stop - cols.start) // 2, len(ink) // 10)
    top = max(rows.start - reach, 0)
    inked = np.flatnonzero(ink[top : rows.stop + reach, cols].mean(1) > 0.02 + 3 * ink.mean()) + top
    first, last = inked.min(initial=rows.start), inked.max(initial=rows.stop)
    return slice(max(first - 3, 0), last + 4), slice(max(cols.start - 3, 0), cols.stop + 3)
