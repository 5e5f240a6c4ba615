"""Several frames of one scene: each one's lines are fitted to the mean of the others.

Frames are read again for each pass, so that memory does not grow with their number.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from napari_crystal_sst._errors import InputError, NoLatticeError
from napari_crystal_sst._progress import Progress, quiet
from napari_crystal_sst.core._grid import local_mean
from napari_crystal_sst.core.scan._levels import levelled
from napari_crystal_sst.core.scan._lines import better_shifts, compare_lines
from napari_crystal_sst.core.scan._profiles import flyback_part
from napari_crystal_sst.core.scan._raster import Raster, straightened
from napari_crystal_sst.core.scan._rigid import detail, find_offset, lattice_part
from napari_crystal_sst.scan._single import first_levels, fit_image

#: A frame fits if its correlation with the others is this share of the usual, and so many times that of chance.
_FITS, _BEYOND_CHANCE = 0.75, 7
#: The fit spreads from the middle over these shares of the frame, so that it follows a drift of more than a cell.
_SPREAD = (0.15, 0.3, 0.45, 0.6, 0.75, 0.88, 1)
#: The first fit is on pictures that are blurred this much more, which widens its reach.
_COARSE = 1.5
#: The share of the flyback's strain that its fit misses, as measured on known scans.
_FLYBACK_LEFT = 0.05
#: Shifts that change within so many rows are jitter, which the mean has lost already.
_JITTER_ROWS = 4
#: Another turn is the right one if it leaves this share of the misfit, which is 1 less the correlation, and under that.
_FITS_BETTER, _MATCHES = 0.6, 0.5


@dataclass
class Placed:
    raster: Raster
    levels: np.ndarray
    likeness: float = 1
    is_anchored: bool = True


class _Mean:
    """Of straightened frames, which can be taken out again."""

    def __init__(self, frame: Callable[[int], np.ndarray], shape: tuple[int, int]) -> None:
        self._frame, self._sum, self._count = frame, np.zeros(shape), np.zeros(shape)

    def add(self, index: int, placed: Placed, sign: int = 1) -> None:
        values = straightened(levelled(self._frame(index), placed.levels), placed.raster, self._sum.shape)
        self._sum += sign * np.nan_to_num(values)
        self._count += sign * np.isfinite(values)

    def image(self) -> np.ndarray:
        return (self._sum / np.where(self._count > 0, self._count, np.nan)).astype(np.float32)


def fit_series(
    frame: Callable[[int], np.ndarray], turns: np.ndarray, pixel_size: Any, progress: Progress
) -> dict[int, Placed]:
    """The frames that fit. `turns` are in radians."""
    first = _first_that_fits(frame, turns)
    _check_turns(frame, turns, first)
    start = Placed(Raster.even(frame(first).shape, turns[first]), first_levels(frame(first)))
    even, shape = levelled(frame(first), start.levels), frame(0).shape
    start.raster, sigma = start.raster._replace(columns=_flyback(even, pixel_size)), detail(even)
    placed, mean = {first: start}, _Mean(frame, shape)
    mean.add(first, start)
    # Two crossed frames start far from the truth, and settle by turns.
    passes = 2 if _are_parallel(turns) else 4
    chance = np.sqrt(4 * np.pi * (_COARSE * sigma) ** 2 / even.size)
    last = velocity = np.zeros(2)
    for index in (*range(first + 1, len(turns)), *range(first - 1, -1, -1)):
        progress(index / len(turns) / (passes + 1), f"Placing frame {index + 1} of {len(turns)}")
        if index == first - 1:
            last = velocity = np.zeros(2)
        blank = start.raster._replace(rows=0 * start.raster.rows, turn=turns[index])
        new = _place(frame(index), mean.image(), blank, last + velocity, sigma)
        usual = np.median([other.likeness for other in list(placed.values())[1:]] or [0])
        if new is not None and new.likeness > max(_FITS * usual, min(_BEYOND_CHANCE * chance, 0.8)):
            here = new.raster.to_scene @ new.raster.rows.mean(1)
            last, velocity, placed[index] = here, (velocity + here - last) / 2, new
            mean.add(index, new)
        else:
            last = last + velocity

    for count in range(passes):
        for index, own in placed.items():
            progress((1 + count + index / len(turns)) / (passes + 1), f"Fitting frame {index + 1} of {len(turns)}")
            if len(placed) > 1:
                mean.add(index, own, -1)
                _fit(levelled(frame(index), own.levels), mean.image(), sigma, own)
                mean.add(index, own)
    usual = np.median([own.likeness for own in placed.values()])
    placed = {index: own for index, own in sorted(placed.items()) if own.likeness > _FITS * usual}
    if len(placed) < 2:
        raise InputError("The frames do not match one another: check that they show one scene, and check `turns`.")
    _anchor(placed, shape)
    return placed


def average(frame: Callable[[int], np.ndarray], placed: dict[int, Placed]) -> np.ndarray:
    mean = _Mean(frame, frame(0).shape)
    for index, own in placed.items():
        mean.add(index, own)
    return mean.image()


def registered(frame: Callable[[int], np.ndarray], placed: dict[int, Placed], index: int) -> np.ndarray:
    """One frame on the scene's pixels. It is blank if it does not fit the others."""
    image = frame(index)
    if index not in placed:
        return np.full(image.shape, np.nan, np.float32)
    return straightened(levelled(image, placed[index].levels), placed[index].raster, image.shape).astype(np.float32)


def scan_error(placed: dict[int, Placed]) -> float:
    """The false strain that is left in the mean of frames which were all scanned one way: their own, over √n."""
    rasters = [own.raster for own in placed.values()]
    if not _are_parallel([raster.turn for raster in rasters]):
        return 0.0
    return float(np.sqrt((_slopes(rasters) ** 2).mean() / (len(rasters) - 1)))


def flyback_error(raster: Raster) -> float:
    """The false strain that is left where the flyback is not measured all across the image."""
    return float(_FLYBACK_LEFT * np.sqrt((np.diff(raster.columns[1]) ** 2).mean()))


def _slopes(rasters: list[Raster]) -> np.ndarray:
    """(frame, axis, row): of the slow shifts, against the frames' mean."""
    slopes = ndimage.gaussian_filter1d([raster.rows for raster in rasters], 2.5 * _JITTER_ROWS, order=1, mode="nearest")
    return slopes - slopes.mean(0)


def _are_parallel(turns: Any) -> bool:
    return bool(abs(np.sin(np.subtract(turns, turns[0]))).max() < 0.1)


def _has_content(image: np.ndarray) -> bool:
    known = image[np.isfinite(image)]
    return known.size > image.size / 10 and np.ptp(known) > 0


def _first_that_fits(frame: Callable[[int], np.ndarray], turns: np.ndarray) -> int:
    """The first frame, unless the second and the third agree far better without it."""
    usable = (index for index in range(len(turns)) if _has_content(frame(index)))
    tried = [index for index, _ in zip(usable, range(3), strict=False)]
    if not tried:
        raise InputError("Every frame is blank: give frames that show something.")
    if len(tried) < 3:
        return tried[0]
    image, shape = frame(tried[1]), frame(0).shape
    scene = straightened(levelled(image, first_levels(image)), Raster.even(shape, turns[tried[1]]), shape)
    before, after = (
        _place(frame(i), scene, Raster.even(shape, turns[i]), np.zeros(2), detail(scene)) for i in tried[::2]
    )
    return tried[1] if after and (before is None or before.likeness < _FITS * after.likeness) else tried[0]


def _check_turns(frame: Callable[[int], np.ndarray], turns: np.ndarray, first: int) -> None:
    """A lattice matches itself under several turns, and the wrong one would average its motif away."""
    shape = frame(0).shape
    scene = straightened(levelled(frame(first), first_levels(frame(first))), Raster.even(shape, turns[first]), shape)
    sigma = detail(scene)

    def misfit(index: int, turn: float) -> float:
        placed = _place(frame(index), scene, Raster.even(shape, turn), np.zeros(2), sigma)
        return 1 - placed.likeness if placed else np.inf

    for index in np.unique(turns, return_index=True)[1].tolist():
        if turns[index] == turns[first]:
            continue
        given, apart = misfit(index, turns[index]), turns[index] - turns[first]
        others = {round(math.remainder(turns[first] + turn, math.tau), 9) for turn in (-apart, apart + math.pi, 0)}
        misfits = {turn: misfit(index, turn) for turn in others - {round(math.remainder(turns[index], math.tau), 9)}}
        best = min(misfits, key=misfits.__getitem__)
        if misfits[best] < min(_FITS_BETTER * given, _MATCHES):
            raise InputError(
                f"Frame {index} fits the scene far better under a turn of {math.degrees(best):.4g}° than of "
                f"{math.degrees(turns[index]):.6g}°: give that. Turns are of the picture, counter-clockwise."
            )


def _flyback(image: np.ndarray, pixel_size: Any) -> np.ndarray:
    """Every frame has the same, so comparing them cannot show it. The lattice does."""
    columns = np.zeros((2, image.shape[1]))
    try:
        fit = fit_image(image, pixel_size, None, quiet)
    except NoLatticeError:
        return columns
    places = np.arange(0, image.shape[1], max(2, round(fit.view.period / 2)))
    slopes = np.diff(fit.raster.columns[1, places])
    variance = np.zeros((2, len(slopes)))
    variance[:, :2] = variance[:, -2:] = np.inf  # the edge flattens the outer cell's slope
    profile = np.cumsum(np.r_[0, flyback_part(slopes, variance).real])
    columns[1] = np.interp(np.arange(image.shape[1]), places, profile - profile[-1])
    return columns


def _blurred(image: np.ndarray, sigma: float) -> np.ndarray:
    known = np.isfinite(image)
    return np.where(known, local_mean(np.nan_to_num(image), known, sigma), np.float32(np.nan))


def _denoised(image: np.ndarray, sigma: float) -> np.ndarray:
    """Blurred, but with the lattice as sharp as it was. Rows of atoms would shift towards their own blurred picture."""
    blurred = _blurred(image, sigma)
    return blurred + lattice_part(image - blurred)


def _place(image: np.ndarray, scene: np.ndarray, raster: Raster, expected: np.ndarray, sigma: float) -> Placed | None:
    """A frame's first, smooth fit."""
    if not _has_content(image):
        return None
    levels = first_levels(image)
    image = levelled(image, levels)
    offset = find_offset(straightened(image, raster, scene.shape), scene, expected, sigma)
    raster = raster._replace(rows=raster.rows + (raster.to_scene.T @ offset.shift)[:, None])
    image, scene = _blurred(image, _COARSE * sigma), _blurred(scene, _COARSE * sigma)
    down, across = (abs(np.linspace(-1, 1, n)) for n in image.shape)
    for share in _SPREAD:
        inner = np.where(np.maximum.outer(down, across) <= share, image, np.float32(np.nan))
        for length in (12 * sigma, 6 * sigma):
            lines = compare_lines(inner, scene, raster)
            if lines.stiffness.any():
                raster = raster._replace(rows=better_shifts(lines, raster.rows, length))
    return Placed(raster, levels, _likeness(image, compare_lines(image, scene, raster).residual), offset.is_anchored)


def _fit(image: np.ndarray, others: np.ndarray, sigma: float, own: Placed) -> None:
    scene = _denoised(others, sigma)
    for _ in range(3):
        lines = compare_lines(image, scene, own.raster)
        own.raster = own.raster._replace(rows=better_shifts(lines, own.raster.rows))
    own.likeness = _likeness(image, lines.residual)


def _likeness(image: np.ndarray, residual: np.ndarray) -> float:
    known = np.isfinite(residual)
    own, other = image[known], (image - residual)[known]
    return float(np.corrcoef(own, other)[0, 1]) if known.sum() > 99 and np.ptp(own) and np.ptp(other) else 0.0


def _anchor(placed: dict[int, Placed], shape: tuple[int, int]) -> None:
    """Frames only tell where they lie against one another. Put the first in the middle; and if all were scanned
    one way, take their errors to cancel on average."""
    rasters, heights = [own.raster for own in placed.values()], np.arange(shape[0])
    places = [raster.places(shape)[0][0] for raster in rasters]
    common, count = np.zeros((2, shape[0])), np.zeros(shape[0])
    if _are_parallel([0, *(raster.turn for raster in rasters)]):
        unrest = _slopes(rasters).var(2).sum(1)  # a frame that shook more than the others has less say
        for raster, at, say in zip(rasters, places, 1 / (unrest + np.median(unrest) / 4 + 1e-12), strict=True):
            order, shifts = np.argsort(at), raster.to_scene @ raster.rows
            profile = np.array([np.interp(heights, at[order], part[order]) for part in shifts])
            weight = say * ((heights > at.min()) & (heights < at.max()))
            common += np.diff(profile, prepend=profile[:, :1]) * weight
            count += weight
    common = ndimage.gaussian_filter1d(np.cumsum(common / (count + 1e-30), axis=1), _JITTER_ROWS, mode="nearest")
    for own, at in zip(placed.values(), places, strict=True):
        shared = np.array([np.interp(at, heights, part) for part in common])
        own.raster = own.raster._replace(rows=own.raster.rows - own.raster.to_scene.T @ shared)
    first = next(iter(placed.values())).raster
    middle = first.to_scene @ first.rows.mean(1)
    for own in placed.values():
        own.raster = own.raster._replace(rows=own.raster.rows - (own.raster.to_scene.T @ middle)[:, None])
