"""Fit all columns of a piece of the image: drop those that are not there, and add those that the residual shows."""

import numpy as np
from scipy.spatial import KDTree

from napari_crystal_sst.core._grid import blur
from napari_crystal_sst.core.atoms._gaussians import COLUMN, improve, in_bands, measure_shapes, subtract, widened
from napari_crystal_sst.core.atoms._motif import LEAST_SIGMA, Motif
from napari_crystal_sst.core.atoms._scene import Scene, smooth_part, weights
from napari_crystal_sst.core.atoms._starts import spaced

#: A column has this share of its expected height: in good crystal, where less is a vacancy, and elsewhere.
_PRESENT, _PRESENT_ELSEWHERE = 0.3, 0.45
#: A site is absent from a stretch of crystal in which it has under this share of its usual height.
ABSENT = 0.15
#: Columns stand at least this share of the motif's least distance apart.
APART = 0.55
#: A column that the model does not predict stands this many times above the noise, which chance does once in 10⁶.
_BEYOND_CHANCE = 4.8
#: A faint one that it does predict stands so many times above it.
_ON_ITS_SITE = 3.5
#: Outside good crystal, such a column may be this faint.
_FAINTEST = 0.12
#: It gives the image at least this share of the curvature that it would alone.
_PEAKED = 0.1
#: Two columns are told apart from this many σ on, if that is nearer than `APART`.
_PARTED = 3
#: A column's width is its own from this many standard deviations off its neighbours' on.
_OWN_WIDTH = 3
#: The mean of its neighbours' is this many times as sure.
_AVERAGED = 4
#: The columns take up about half of what the background lacks, so it is moved further than the residual says.
_OVERSHOOT = 1.6
#: The fit ends once under this share of the columns change, a new one counting ten times; or after so many rounds.
_FEW, _MOST_ROUNDS = 0.04, 6
#: A change by under this share of a column's height or width is none.
_SLIGHT = 0.02


class _Fit:
    """Columns on a smooth background, and the residual that they leave."""

    def __init__(self, scene: Scene, columns: np.ndarray, motif: Motif) -> None:
        self.scene, self.motif, self.columns, self.residual = scene, motif, columns[:0], scene.values.copy()
        self.add(columns)
        self.residual -= smooth_part(self.residual, scene.valid, motif.mean_distance)
        self.weight = scene.valid / (np.square(self.residual * scene.valid)[::5, ::5].mean() + np.float32(1e-12))

    def add(self, columns: np.ndarray) -> None:
        in_bands(subtract, self.residual, self.scene.valid, columns)
        self.columns = np.concatenate([self.columns, columns])

    def take(self, chosen: np.ndarray) -> np.ndarray:
        """These columns go back into the residual, and are returned."""
        taken, self.columns = self.columns.compress(chosen), self.columns.compress(~chosen)
        taken["height"] *= -1
        in_bands(subtract, self.residual, self.scene.valid, taken)
        taken["height"] *= -1
        return taken

    def improve(self, sweeps: int) -> None:
        self.columns["is_moving"] = True
        for _ in range(sweeps):
            in_bands(improve, self.residual, self.weight, self.columns)
        in_bands(measure_shapes, self.residual, self.weight, self.columns)

    def follow_background(self) -> int:
        """Returns under how many columns it has moved by more than their error."""
        change = smooth_part(self.residual, self.weight, self.motif.mean_distance) * np.float32(_OVERSHOOT)
        self.residual -= change
        rows, cols = (
            self.columns[axis].clip(0, n - 1).astype(np.intp)
            for axis, n in zip(("row", "col"), change.shape, strict=True)
        )
        return int(
            np.sum(abs(change[rows, cols]) > np.maximum(self.columns["height_error"], _SLIGHT * self.columns["height"]))
        )

    def follow_widths(self) -> int:
        """Returns how many columns have got another width."""
        swelling = _own_swelling(self.columns, self.motif)
        sigma = np.clip(widened(self.columns["sigma"], swelling), LEAST_SIGMA, self.motif.widest)
        is_changed = abs(np.log(sigma / self.columns["sigma"])) > _SLIGHT
        changed, sigma = self.take(is_changed), sigma[is_changed]
        gain = (changed["sigma"] / sigma) ** (2 * changed["flattening"].clip(0.3, 1))
        changed["sigma"], changed["height"] = sigma, changed["height"] * gain
        self.add(changed)
        return len(changed)


def fit_columns(scene: Scene, starts: np.ndarray, motif: Motif) -> np.ndarray:
    """Of `COLUMN`, as are the starts, of which the surest come first."""
    fit = _Fit(scene, starts.compress(spaced(starts["row"], starts["col"], APART * motif.closest)), motif)
    if not len(fit.columns):
        return fit.columns
    fit.improve(2)
    fit.follow_widths()
    _follow_heights(fit.columns, motif)
    count, seen = len(fit.columns), blur(scene.values, motif.sigma)
    for round_ in range(_MOST_ROUNDS):
        changed = fit.follow_background()
        if round_ < 2:
            fit.weight = weights(scene, fit.residual)
        fit.improve(2)
        changed += fit.follow_widths()
        fit.columns["is_predicted"] &= ~(fit.columns["is_outside"] & (_strayed(fit.columns) > 1))
        _measure_curvature(seen, fit.columns)
        fit.take(~_are_present(fit.columns, motif))
        if not len(fit.columns):
            return fit.columns
        gained, count = len(fit.columns) - count, len(fit.columns)
        if not round_ or gained > 0:
            fit.add(_unpredicted(scene, fit.residual, fit.columns, starts, motif))
        if changed + 10 * (len(fit.columns) - count) < _FEW * count:
            break
    fit.improve(3)
    _measure_curvature(seen, fit.columns)
    columns = fit.columns.compress(_are_present(fit.columns, motif))
    _rename_strays(columns, motif)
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
    contrast = np.maximum(scene.at(scene.contrast, new["row"], new["col"]), np.median(scene.contrast))
    new["height"] = new["expected"] = contrast * motif.heights[is_listed].mean()
    fit = _Fit(scene, np.concatenate([others, new]), motif)
    fit.weight = weights(scene, fit.residual)
    fit.improve(8)
    new = fit.columns[-1:]
    new["site"] = np.where(is_listed, abs(contrast * motif.heights - new["height"]), np.inf).argmin()
    is_peak = new["height"] > np.maximum(2 * new["height_error"], ABSENT * contrast * motif.heights[new["site"]])
    return new[is_peak & (abs(new["col"] + 1j * new["row"] - start) < 2 * motif.sigma)]


def _strayed(columns: np.ndarray) -> np.ndarray:
    """From their starts, in σ."""
    return abs(columns["col"] + 1j * columns["row"] - columns["start"]) / columns["sigma"]


def _rename_strays(columns: np.ndarray, motif: Motif) -> None:
    """At a boundary, a start may have ended on another site's column of the next grain. Its height tells."""
    has_strayed = _strayed(columns) > 0.35
    strays = np.flatnonzero(
        ((has_strayed & ~columns["is_settled"]) | ~columns["is_predicted"]) & (columns["height"] > 0)
    )
    own, share = columns["site"][strays], (columns["height"] / columns["expected"])[strays]
    columns["site"][strays] = _likest_sites(share * motif.heights[own], own, motif)
    columns["expected"][strays] *= motif.heights[columns["site"][strays]] / motif.heights[own]


def _measure_curvature(seen: np.ndarray, columns: np.ndarray) -> None:
    """Where they are predicted, since a fit ends on a peak even where only the noise makes one."""
    places = np.where(columns["is_predicted"], columns["start"], columns["col"] + 1j * columns["row"])
    starts = places.imag, places.real
    i, j = (np.rint(at).clip(1, n - 2).astype(np.intp) for at, n in zip(starts, seen.shape, strict=True))
    along_x, along_y = (
        2 * seen[i, j] - seen[i, j - 1] - seen[i, j + 1],
        2 * seen[i, j] - seen[i - 1, j] - seen[i + 1, j],
    )
    across = (seen[i + 1, j + 1] + seen[i - 1, j - 1] - seen[i + 1, j - 1] - seen[i - 1, j + 1]) / 2
    columns["curvature"], columns["lean"] = along_x + along_y, along_x - along_y + 1j * across


def _around(columns: np.ndarray, values: np.ndarray, say: np.ndarray, motif: Motif) -> np.ndarray:
    """For each column, the mean over those of its site within some cells."""
    side = motif.mean_distance * np.sqrt(len(motif.places))
    down, across = (((columns[axis] - columns[axis].min()) // side).astype(np.intp) for axis in ("row", "col"))
    shape, flat, means = (down.max() + 1, across.max() + 1), down * (across.max() + 1) + across, np.empty(len(columns))
    for site in np.unique(columns["site"]):
        own = columns["site"] == site
        sums = (np.bincount(flat[own], part[own], shape[0] * shape[1]).reshape(shape) for part in (say * values, say))
        total, count = (blur(part, 1.5).ravel()[flat[own]] for part in sums)
        means[own] = total / count
    return means


def _own_swelling(columns: np.ndarray, motif: Motif) -> np.ndarray:
    """Each column's, as far as it is beyond the noise: from its site's, by way of its neighbours'.

    A shape that is held gives a surer place. The mean cell's will not do, since the columns' scatter blurs it.
    """
    own = np.log(widened(columns["sigma"], columns["swelling"].clip(-1, 1)) ** 2)
    error, now = columns["swelling_error"] * max(excess_noise(columns), 1) + 1e-9, np.log(columns["sigma"] ** 2)
    of_site = np.zeros(len(motif.places))
    for site in np.unique(columns["site"]):
        of_site[site] = np.median(own[columns["site"] == site])
    usual, precision = of_site[columns["site"]], (error + np.median(error)) ** -2

    def beyond(difference: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return difference * np.maximum(1 - (_OWN_WIDTH * noise / (abs(difference) + 1e-12)) ** 2, 0)

    nearby = usual + beyond(_around(columns, own, precision, motif) - usual, error / _AVERAGED)
    change = nearby + beyond(own - nearby, error) - now
    return 2 * np.tanh(change / 2)  # the reverse of `widened`


def _follow_heights(columns: np.ndarray, motif: Motif) -> None:
    """Expect less of a site where all its columns are fainter, as across an interface."""
    share = np.minimum(columns["height"] / columns["expected"], 1.5)
    columns["usual"] = columns["expected"] * _around(columns, share, columns["is_settled"] + 1e-3, motif)
    is_settled = columns["is_settled"]
    columns["expected"][is_settled] *= (columns["usual"] / columns["expected"])[is_settled].clip(ABSENT / _PRESENT, 1)


def excess_noise(columns: np.ndarray) -> float:
    """How many times the noise at the columns' own scale exceeds white noise, going by the scatter of their shapes."""
    scores = columns["stretch"] / columns["stretch_error"]
    return float(np.median(abs(scores[1:] - scores[:-1]))) / 1.665 if len(scores) > 10 else 1.0


def _least_distance(columns: np.ndarray, motif: Motif) -> float:
    return min(APART * motif.closest, _PARTED * float(np.median(columns["sigma"])))


def _are_present(columns: np.ndarray, motif: Motif) -> np.ndarray:
    share = columns["height"] / columns["expected"]
    needed = np.where(columns["is_predicted"], _ON_ITS_SITE, _BEYOND_CHANCE) * max(excess_noise(columns), 1)
    is_clear, is_due = (
        columns["height"] > needed * columns["height_error"],
        columns["is_predicted"] & ~columns["is_outside"],
    )
    is_expected = is_due & (share > np.where(columns["is_settled"], _PRESENT, _PRESENT_ELSEWHERE))
    # Wide columns can pave a level ground, or bridge two others. The image itself must fall away from one.
    of_its_own = 2 * columns["height"] * (columns["sigma"] / (columns["sigma"] ** 2 + motif.sigma**2)) ** 2
    is_clear &= is_due | (columns["curvature"] - abs(columns["lean"]) > _PEAKED * of_its_own)
    is_telling = is_clear & (share > np.where(columns["is_settled"], _PRESENT_ELSEWHERE, _FAINTEST))
    # A rise of the background, as where a liquid starts, is no peak.
    is_rise = is_due & ~columns["is_settled"] & (columns["swelling"] > 1)
    are_present = (is_expected | is_telling) & ~is_rise
    order = np.flatnonzero(are_present)[np.argsort(-columns["height"][are_present])]
    are_present[order] = spaced(columns["row"][order], columns["col"][order], _least_distance(columns, motif))
    return are_present


def _unpredicted(
    scene: Scene, residual: np.ndarray, columns: np.ndarray, starts: np.ndarray, motif: Motif
) -> np.ndarray:
    """The residual's peaks that have room, and may prove to be present."""
    sigma = float(np.median(columns["sigma"]))
    seen = blur(residual * scene.valid, sigma)  # half of a lone column's height
    faintest = max(motif.heights[-1], motif.heights[0] / 2)
    # The neighbours and the background have taken up a part of it.
    least = 0.25 * faintest * scene.contrast * np.where(scene.is_settled, _PRESENT_ELSEWHERE, _FAINTEST)
    noise = np.median(columns["height_error"]) * max(excess_noise(columns), 1) / 2
    rows, cols = np.array(np.nonzero(seen[1:-1, 1:-1] > max(np.quantile(least, 0.05), 3 * noise))) + 1
    is_peak = seen[rows, cols] > scene.at(least, rows, cols)
    for down, right in np.ndindex(3, 3):
        is_peak &= seen[rows, cols] >= seen[rows + down - 1, cols + right - 1]
    peaks = np.flatnonzero(is_peak)[np.argsort(-seen[rows, cols][is_peak])]
    everywhere = np.r_[columns["row"], rows[peaks]], np.r_[columns["col"], cols[peaks]]
    peaks = peaks[spaced(*everywhere, 1.1 * _least_distance(columns, motif))[len(columns) :]]
    rows, cols, new = rows[peaks], cols[peaks], np.zeros(len(peaks), COLUMN)
    new["row"], new["col"], new["start"], contrast = rows, cols, cols + 1j * rows, scene.at(scene.contrast, rows, cols)
    new["height"], new["sigma"], new["is_settled"] = 2 * seen[rows, cols], sigma, scene.at(scene.is_settled, rows, cols)
    if len(new) and len(motif.places) > 1:
        nearest = KDTree(np.c_[starts["row"], starts["col"]], balanced_tree=False).query(np.c_[rows, cols])[1]
        new["site"] = _likest_sites(new["height"] / contrast, starts["site"][nearest], motif)
    new["expected"], new["usual"] = contrast * motif.heights[new["site"]], np.inf
    return new


def _likest_sites(heights: np.ndarray, own: np.ndarray, motif: Motif) -> np.ndarray:
    """The site that is most like each height, unless its `own` is about as like."""
    unlike = abs(np.log(heights[:, None] / motif.heights))
    return np.where(unlike[np.arange(len(own)), own] < unlike.min(1) + 0.15, own, unlike.argmin(1))
