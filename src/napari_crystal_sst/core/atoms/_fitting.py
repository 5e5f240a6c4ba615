"""Fit all columns of a piece of the image: drop those that are not there, and add those that the residual shows."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_crystal_sst.core._grid import block_mean, blur, local_mean
from napari_crystal_sst.core._interpolation import linear_pixels
from napari_crystal_sst.core.atoms._gaussians import COLUMN, improve, in_bands, measure_shapes, subtract, widened
from napari_crystal_sst.core.atoms._motif import LEAST_SIGMA, Motif
from napari_crystal_sst.core.atoms._starts import spaced

#: A column has this share of its expected height: in good crystal, where less is a vacancy, and elsewhere.
_PRESENT, _PRESENT_ELSEWHERE = 0.3, 0.45
#: A site is absent from a stretch of crystal in which it has under this share of its usual height.
_ABSENT = 0.15
#: Columns stand at least this share of the motif's least distance apart.
APART = 0.55
#: A column that the model does not predict stands this many times above the noise, which chance does once in 10⁶.
_BEYOND_CHANCE = 4.8
#: No pixel has under this share of the noisiest one's variance, however few its counts.
_QUIETEST = 0.03


class Scene(NamedTuple):
    """A piece of the image, and what the model says at its nodes."""

    values: np.ndarray  # with bright columns, and 0 where it is not valid
    valid: np.ndarray  # 1 or 0
    step: int
    contrast: np.ndarray  # of the crystal, over the motif's; 0 where no column is sought

    def contrast_at(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        nodes = (
            np.rint(at / self.step).clip(0, n - 1) for at, n in zip((rows, cols), self.contrast.shape, strict=True)
        )
        return self.contrast[tuple(index.astype(np.intp) for index in nodes)]


def fit_columns(scene: Scene, starts: np.ndarray, motif: Motif) -> np.ndarray:
    """Of `COLUMN`, as are the starts, of which the surest come first."""
    columns = starts.compress(spaced(starts["row"], starts["col"], APART * motif.closest))
    if not len(columns):
        return columns
    residual = _residual(scene, columns, motif)
    _improve(residual, scene.valid / (np.square(residual[::5, ::5]).mean() + np.float32(1e-12)), columns, 2)
    _follow_widths(columns, motif)
    _follow_heights(columns, motif)

    columns = columns.compress(_are_present(columns, motif))
    residual = _residual(scene, columns, motif)
    weight = _weights(scene, residual)
    _improve(residual, weight, columns, 2)
    for _ in range(2):
        new = _unpredicted(scene, residual, columns, starts, motif)
        in_bands(subtract, residual, weight, new)
        columns = _settle(residual, weight, np.concatenate([columns, new]), motif)
        if not len(new):
            break
    _rename_strays(columns, motif)
    _measure_curvature(blur(scene.values, motif.sigma), columns)
    return columns


def fit_one(scene: Scene, others: np.ndarray, start: complex, motif: Motif, is_listed: np.ndarray) -> np.ndarray:
    """The column at a place that the user gave, among its fitted neighbours; or none, if there is no peak."""
    new = np.zeros(1, COLUMN)
    new["row"], new["col"], new["start"], new["sigma"], new["is_added"] = (
        start.imag,
        start.real,
        start,
        motif.sigma,
        True,
    )
    contrast = np.maximum(scene.contrast_at(new["row"], new["col"]), np.median(scene.contrast))
    if not contrast[0]:
        return new[:0]
    new["height"] = new["expected"] = contrast * motif.heights[is_listed].mean()
    columns = np.concatenate([others, new])
    residual = _residual(scene, columns, motif)
    _improve(residual, _weights(scene, residual), columns, 8)
    new = columns[-1:]
    new["site"] = np.where(is_listed, abs(contrast * motif.heights - new["height"]), np.inf).argmin()
    is_peak = new["height"] > np.maximum(2 * new["height_error"], _ABSENT * contrast * motif.heights[new["site"]])
    return new[is_peak & (abs(new["col"] + 1j * new["row"] - start) < 2 * motif.sigma)]


def _residual(scene: Scene, columns: np.ndarray, motif: Motif) -> np.ndarray:
    residual = scene.values.copy()
    in_bands(subtract, residual, scene.valid, columns)
    residual -= _background(residual, scene.valid, motif.mean_distance)
    return residual


def _improve(residual: np.ndarray, weight: np.ndarray, columns: np.ndarray, sweeps: int) -> None:
    columns["is_moving"] = True
    for _ in range(sweeps):
        in_bands(improve, residual, weight, columns)
    in_bands(measure_shapes, residual, weight, columns)


def _settle(residual: np.ndarray, weight: np.ndarray, columns: np.ndarray, motif: Motif) -> np.ndarray:
    """Fit the columns that are new or still move, with their neighbours, and return all that prove to be there."""
    side = 1.5 * motif.mean_distance
    squares = [((columns[axis] - columns[axis].min(initial=0)) // side).astype(np.intp) for axis in ("row", "col")]
    is_astir = np.zeros([index.max(initial=0) + 1 for index in squares], bool)
    is_astir[tuple(index[columns["is_moving"]] for index in squares)] = True
    near = np.flatnonzero(ndimage.maximum_filter(is_astir, 3)[*squares])
    some = columns.take(near)
    _improve(residual, weight, some, 3)
    columns.put(near, some)
    are_present = _are_present(columns, motif)
    gone = columns.compress(~are_present)
    gone["height"] *= -1
    in_bands(subtract, residual, weight, gone)
    return columns.compress(are_present)


def _rename_strays(columns: np.ndarray, motif: Motif) -> None:
    """At a boundary, a start may have ended on another site's column of the next grain. Its height tells."""
    has_strayed = abs(columns["col"] + 1j * columns["row"] - columns["start"]) > 0.35 * columns["sigma"]
    strays = np.flatnonzero((has_strayed | ~columns["is_predicted"]) & ~columns["is_settled"] & (columns["height"] > 0))
    own, share = columns["site"][strays], (columns["height"] / columns["expected"])[strays]
    columns["site"][strays] = _likest_sites(share * motif.heights[own], own, motif)
    columns["expected"][strays] *= motif.heights[columns["site"][strays]] / motif.heights[own]


def _measure_curvature(seen: np.ndarray, columns: np.ndarray) -> None:
    """At the starts, since a fit ends on a peak even where only the noise makes one."""
    starts = columns["start"].imag, columns["start"].real
    i, j = (np.rint(at).clip(1, n - 2).astype(np.intp) for at, n in zip(starts, seen.shape, strict=True))
    along_x, along_y = (
        2 * seen[i, j] - seen[i, j - 1] - seen[i, j + 1],
        2 * seen[i, j] - seen[i - 1, j] - seen[i + 1, j],
    )
    across = (seen[i + 1, j + 1] + seen[i - 1, j - 1] - seen[i + 1, j - 1] - seen[i - 1, j + 1]) / 2
    columns["curvature"], columns["lean"] = along_x + along_y, along_x - along_y + 1j * across


def _background(rest: np.ndarray, valid: np.ndarray, distance: float) -> np.ndarray:
    """What the columns leave, averaged over about the distance between two."""
    size = int(np.clip(round(0.7 * distance), 2, min(rest.shape) // 2))
    count = block_mean(valid, size)
    levels = block_mean(rest * valid, size) / np.maximum(count, np.float32(1e-6))
    smooth = local_mean(levels, count, distance / size)
    rows, cols = ((np.arange(length) + 0.5) / size - 0.5 for length in rest.shape)
    return linear_pixels(smooth, rows, cols)


def _weights(scene: Scene, residual: np.ndarray) -> np.ndarray:
    """One over a variance that is linear in the model's level, as that of counts is, whatever their gain and offset."""
    random, level = np.random.default_rng(0), scene.values - residual
    rows, cols = (random.integers(length, size=20_000) for length in residual.shape)
    used = (scene.valid[rows, cols] > 0) & (scene.contrast_at(rows, cols) > 0)
    levels, squares = level[rows, cols][used].astype(float), residual[rows, cols][used].astype(float) ** 2 + 1e-12
    if len(levels) < 100:
        return scene.valid / (np.square(residual).mean() + np.float32(1e-12))
    variance = np.full(len(levels), squares.mean())
    for _ in range(3):
        share, bounded = variance**-2 / np.sum(variance**-2), np.minimum(squares, 25 * variance)  # against dirt
        middle, usual = np.sum(share * levels), np.sum(share * bounded)
        slope = np.sum(share * (levels - middle) * bounded) / (np.sum(share * (levels - middle) ** 2) + 1e-30)
        variance = usual + slope * (levels - middle)
        least = _QUIETEST * variance.max()
        variance = np.maximum(variance, least)
    level *= np.float32(slope)
    level += np.float32(usual - slope * middle)
    return np.divide(scene.valid, np.maximum(level, np.float32(least), out=level), out=level)


def _follow_widths(columns: np.ndarray, motif: Motif) -> None:
    """Give each site its columns' own width. The mean cell's is blurred by their scatter."""
    for site in np.unique(columns["site"]):
        own = columns["site"] == site
        change = np.median(columns["swelling"][own]).clip(-0.5, 0.5)
        columns["sigma"][own] = np.clip(widened(np.array(motif.sigma), change), LEAST_SIGMA, motif.widest)


def _follow_heights(columns: np.ndarray, motif: Motif) -> None:
    """Expect less of a site where all its columns are fainter, as across an interface."""
    side = motif.mean_distance * np.sqrt(len(motif.places))
    down, across = (((columns[axis] - columns[axis].min()) // side).astype(np.intp) for axis in ("row", "col"))
    shape, flat = (down.max() + 1, across.max() + 1), down * (across.max() + 1) + across
    share = np.minimum(columns["height"] / columns["expected"], 1.5)
    for site in np.unique(columns["site"]):
        own = columns["site"] == site
        say = columns["is_settled"][own] + 1e-3
        sums = (np.bincount(flat[own], part, shape[0] * shape[1]).reshape(shape) for part in (say * share[own], say))
        total, count = (blur(part, 1.5).ravel()[flat[own]] for part in sums)
        columns["usual"][own] = columns["expected"][own] * total / count
    is_settled = columns["is_settled"]
    columns["expected"][is_settled] *= (columns["usual"] / columns["expected"])[is_settled].clip(_ABSENT / _PRESENT, 1)


def excess_noise(columns: np.ndarray) -> float:
    """How many times the noise at the columns' own scale exceeds white noise, going by the scatter of their shapes."""
    scores = columns["stretch"] / columns["stretch_error"]
    return float(np.median(abs(scores[1:] - scores[:-1]))) / 1.665 if len(scores) > 10 else 1.0


def _are_present(columns: np.ndarray, motif: Motif) -> np.ndarray:
    least = np.where(columns["is_settled"], _PRESENT, _PRESENT_ELSEWHERE) * columns["expected"]
    is_clear = columns["height"] > _BEYOND_CHANCE * max(excess_noise(columns), 1) * columns["height_error"]
    # A rise of the background, as where a liquid starts, is no peak.
    is_peak = columns["is_settled"] | (columns["swelling"] < 1)
    are_present = (columns["height"] > least) & is_peak & (columns["is_predicted"] | is_clear)
    order = np.flatnonzero(are_present)[np.argsort(-columns["height"][are_present])]
    are_present[order] = spaced(columns["row"][order], columns["col"][order], APART * motif.closest)
    return are_present


def _unpredicted(
    scene: Scene, residual: np.ndarray, columns: np.ndarray, starts: np.ndarray, motif: Motif
) -> np.ndarray:
    """The residual's peaks that have room, and that are not much fainter than a site's columns."""
    seen = blur(residual * scene.valid, motif.sigma)  # half of a lone column's height
    faintest = max(motif.heights[-1], motif.heights[0] / 2)
    # The neighbours and the background have taken up a part of it.
    least = 0.25 * _PRESENT_ELSEWHERE * faintest
    noise = 1.48 * np.median(abs(seen[::7, ::7][scene.valid[::7, ::7] > 0]))
    usual = np.median(scene.contrast[scene.contrast > 0])
    rows, cols = np.array(np.nonzero(seen[1:-1, 1:-1] > max(0.5 * least * usual, 4 * noise))) + 1
    contrast = scene.contrast_at(rows, cols)
    is_peak = (contrast > 0) & (seen[rows, cols] > least * contrast)
    for down, right in np.ndindex(3, 3):
        is_peak &= seen[rows, cols] >= seen[rows + down - 1, cols + right - 1]
    peaks = np.flatnonzero(is_peak)[np.argsort(-seen[rows, cols][is_peak])]
    everywhere = np.r_[columns["row"], rows[peaks]], np.r_[columns["col"], cols[peaks]]
    peaks = peaks[spaced(*everywhere, 1.1 * APART * motif.closest)[len(columns) :]]
    new = np.zeros(len(peaks), COLUMN)
    new["row"], new["col"], new["start"] = rows[peaks], cols[peaks], cols[peaks] + 1j * rows[peaks]
    new["height"], new["sigma"] = 2 * seen[rows[peaks], cols[peaks]], motif.sigma
    if len(new) and len(motif.places) > 1:
        nearest = KDTree(np.c_[starts["row"], starts["col"]], balanced_tree=False).query(np.c_[new["row"], new["col"]])[
            1
        ]
        new["site"] = _likest_sites(new["height"] / contrast[peaks], starts["site"][nearest], motif)
    new["expected"] = contrast[peaks] * motif.heights[new["site"]]
    new["usual"], new["is_moving"] = np.inf, True
    return new


def _likest_sites(heights: np.ndarray, own: np.ndarray, motif: Motif) -> np.ndarray:
    """The site that is most like each height, unless its `own` is about as like."""
    unlike = abs(np.log(heights[:, None] / motif.heights))
    return np.where(unlike[np.arange(len(own)), own] < unlike.min(1) + 0.15, own, unlike.argmin(1))
