"""The steps of a correction, in order."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from napari_crystal_sst._errors import InputError, NoLatticeError
from napari_crystal_sst._lazy import lazy, read, usual_errors
from napari_crystal_sst._micrograph import History, Micrograph
from napari_crystal_sst._progress import Progress, part_of
from napari_crystal_sst.analysis.inputs._fingerprint import fingerprint
from napari_crystal_sst.analysis.inputs._geometry import is_large
from napari_crystal_sst.analysis.inputs._options import Options
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.results._outputs import SCAN_FLYBACK, SCAN_SHIFTS
from napari_crystal_sst.core.lattice._bravais import Lattice
from napari_crystal_sst.core.pixels._prepare import prepare
from napari_crystal_sst.core.scan._drift import distortion, restoring_map
from napari_crystal_sst.core.scan._levels import levelled
from napari_crystal_sst.core.scan._raster import Raster, straightened
from napari_crystal_sst.scan import _words
from napari_crystal_sst.scan._series import Placed, average, fit_series, flyback_error, registered, scan_error
from napari_crystal_sst.scan._single import Fit, fit_image
from napari_crystal_sst.scan._tables import flyback_table, shift_table
from napari_crystal_sst.scan._view import View

#: Asked for its ideal shape, a lattice within this of hexagonal or square is taken for that. No drift exceeds the most.
_NEARLY, _MOST_DRIFT = 0.12, 0.4
#: Registered frames of more bytes than this are made as they are asked for.
_IN_MEMORY = 2**29


class Correction(NamedTuple):
    image: Micrograph
    left_out: tuple[int, ...]
    warnings: tuple[str, ...]


@usual_errors
def correct(
    source: PlanarSource, turns: Sequence[float] | None, restore: Any, progress: Progress, averaged: bool = True
) -> Correction:
    if is_large(source.shape):
        raise InputError("A mosaic of over 4200² pixels is not one scan: correct each scan before stitching them.")
    wanted, angles = wanted_shape(restore), _angles(turns, source)
    if not averaged and not source.is_movie:
        raise InputError("average=False registers the frames of a movie, and this is one image: leave it out.")
    size, nm = source.options.pixel_size, source.geometry.nm
    reference = None if source.options.reference is None else read(source.options.reference)
    frame = lru_cache(2)(lambda index: _grey(source.image[index] if source.is_movie else source.image))
    said, warnings, placed = [], [], {}
    left_out: tuple[int, ...] = ()

    image, share = frame(0), 0.0
    if len(angles) > 1:
        share = 0.8
        placed = fit_series(frame, angles, size, part_of(progress, 0, share))
        image, left_out = average(frame, placed), tuple(sorted(set(range(len(angles))) - placed.keys()))
        said.append(_words.of_series(placed, nm, averaged))
        warnings += _words.series_warnings(placed, left_out, reference is not None)

    raster, levels, view = Raster.even(image.shape), np.zeros((2, len(image))), None
    if not placed or reference is not None:
        fit = _fit_image(image, size, reference, part_of(progress, share, 1))
        raster, levels, _, view = fit
        said += _words.of_image(fit, reference is not None, nm)
        warnings += _words.image_warnings(fit, reference)
    if wanted is not None:
        view = View(straightened(levelled(image, levels), raster, image.shape), size, view)
        raster, sentence = _restored(raster, view, wanted, reference, source.geometry.zoom)
        said.append(sentence)
    data, name, frame_time = straightened(levelled(image, levels), raster, image.shape), "corrected", None
    if not averaged:
        data = lazy(partial(_frames, source.image, placed, levels, raster), source.shape, np.float32, frames=True)
        data, name, frame_time = (
            read(data) if data.nbytes < _IN_MEMORY else data,
            "registered",
            source.options.frame_time,
        )

    frames = {index: (_then(own.raster, raster), own.levels) for index, own in placed.items()} or {0: (raster, levels)}
    progress(1, "Corrected")
    sentences = (*source.history.sentences, *said, *(f"Warning: {warning}" for warning in warnings))
    tables = {SCAN_SHIFTS.name: shift_table(frames), SCAN_FLYBACK.name: flyback_table(next(iter(frames.values()))[0])}
    if reference is not None:
        error = 0.0 if reference.any(0).all() else flyback_error(raster)
    else:
        error = math.hypot(scan_error(placed), flyback_error(next(iter(placed.values())).raster)) if placed else 0.0
    recipe = {
        "turns": np.degrees(angles).round(9).tolist() if angles.any() else None,
        "restore": asdict(wanted) if isinstance(wanted, Lattice) else wanted,
        "reference": None if reference is None else fingerprint(reference),
    } | ({} if averaged else {"average": False})
    history = History(sentences, error, tables, recipe)
    return Correction(
        Micrograph(data, f"{source.name} {name}", size, frame_time, history=history), left_out, tuple(warnings)
    )


def _frames(
    movie: Any, placed: dict[int, Placed], levels: np.ndarray, raster: Raster, box: tuple[slice, ...]
) -> np.ndarray:
    """Each on the scene's pixels, and then corrected as their mean is."""
    indices, frames = range(len(movie))[box[0]], []
    for index in indices:
        image = registered(lambda at: _grey(movie[at]), placed, index) if placed else _grey(movie[index])
        frames.append(straightened(levelled(image, levels), raster, image.shape)[box[1:]])
    return np.array(frames, np.float32)


def _grey(image: Any) -> np.ndarray:
    """In the image's own units, with hot pixels mended, and NaN for what is no part of the scan."""
    values, valid, scale, offset = prepare(read(image))
    grey = values * np.float32(scale) + np.float32(offset)
    return grey if valid is None else np.where(valid, grey, np.float32(np.nan))


def _angles(turns: Sequence[float] | None, source: PlanarSource) -> np.ndarray:
    count = source.shape[0] if source.is_movie else 1
    try:
        angles = np.radians(np.zeros(count) if turns is None else np.atleast_1d(np.asarray(turns, float)))
    except (TypeError, ValueError):
        angles = np.array([np.nan])
    if angles.shape != (count,) or not np.isfinite(angles).all():
        raise InputError(f"turns is {turns!r}: give one angle in degrees for each of the {count} frames.")
    if np.ptp(angles) and source.geometry.zoom != (1, 1):
        raise InputError("Turned frames need square pixels: resample them first.")
    return angles - angles[0]


def wanted_shape(restore: Any) -> str | Lattice | None:
    if restore is None or restore is False:
        return None
    try:
        return Options(lattice="auto" if restore is True else restore).lattice
    except InputError as error:
        raise InputError(str(error).replace("lattice is", "restore is", 1)) from None


def _fit_image(image: np.ndarray, size: Any, reference: np.ndarray | None, progress: Progress) -> Fit:
    try:
        fit = fit_image(image, size, reference, progress)
    except NoLatticeError as error:
        raise NoLatticeError(
            f"One image's scan is corrected by its lattice; without one, give a series. {error}"
        ) from None
    if reference is not None and not any(np.isfinite(fit.view.slopes(axis, reference)[1]).any() for axis in (0, 1)):
        raise InputError("The reference holds too little good crystal: draw one at least five cells wide.")
    return fit


def _then(first: Raster, second: Raster) -> Raster:
    """A frame's shifts, with those of the mean's own correction at its rows and columns."""
    rows, cols = first.places(second.shape)
    through_rows, through_columns = rows + cols.mean(1, keepdims=True), cols + rows.mean(1, keepdims=True)

    def more(places: np.ndarray) -> np.ndarray:
        parts = zip(places, (second.rows, second.columns), strict=True)
        shifts = sum(np.array([np.interp(at, np.arange(len(part)), part) for part in own]) for at, own in parts)
        return first.to_scene.T @ shifts

    along = more(through_columns)
    return Raster(first.rows + more(through_rows), first.columns + along - along.mean(1, keepdims=True), first.turn)


def _restored(
    raster: Raster, view: View, wanted: str | Lattice, reference: np.ndarray | None, zoom: tuple[float, float]
) -> tuple[Raster, str]:
    edges = view.edges(reference)
    if wanted == "auto":
        wanted = min(("hexagonal", "square"), key=lambda kind: distortion(restoring_map(edges, kind)))
        wanted = wanted if distortion(restoring_map(edges, wanted)) < _NEARLY else view.kind
    matrix = restoring_map(edges, wanted)
    name = "the given cell" if isinstance(wanted, Lattice) else wanted.replace("_", " ")
    if distortion(matrix) > _MOST_DRIFT:
        raise InputError(
            f"The lattice is {distortion(matrix):.0%} from {name}, which no drift explains: check restore."
        )
    sentence = (
        f"The lattice is restored to {name}, by stretches of {matrix[1, 1] - 1:+.2%} along the rows and "
        f"{matrix[0, 0] - 1:+.2%} across, and a shear of {-matrix[1, 0]:+.2%}. Uniform strain goes with that."
    )
    matrix = matrix * np.outer(1 / np.array(zoom), zoom)
    places, even = (own.places((1, 1)) for own in (raster, Raster.even(raster.shape)))
    return Raster(*(matrix @ own - plain for own, plain in zip(places, even, strict=True))), sentence
