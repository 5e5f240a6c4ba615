"""Part a stretch of crystal where its motif changes at a wall: the basins of the local cell's slope, joined.

Thickness and tilt change a motif too, but gradually. So the evidence for a wall is the squared step of the local cell
across it, over the variance of such steps elsewhere.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._grid import blur, slope_squared
from napari_crystal_sst.core._regions import Borders, basins, by_size, joined
from napari_crystal_sst.core.lattice._spectrum import squared
from napari_crystal_sst.core.model._domains import Box, Domains, parted
from napari_crystal_sst.core.model._likeness import SLIGHT, as_real, imaging

#: The evidence that makes a wall.
_NEEDED = 8
#: In cells, about.
_LEAST_DOMAIN = 60
#: In standard deviations of its power: the local cell's distance from the mean that is worth a search.
_BY_CHANCE = 4.5
#: The local cell is followed along so many of the ways in which it varies most. They tell five motifs apart.
_WAYS = 4
#: It is averaged until the first of them has this many times the noise's variance, and up to twice as widely as usual.
_CLEAR = 10
#: In σ from a wall: where its step is taken, and where that should be complete.
_FLANK, _BEYOND = 2.5, 6
#: A change that goes on beyond the flanks counts against the wall: by this share of it, as a standard deviation.
_GRADUAL = 0.3
#: A shift or a blur is linear only so far. This share of its square may pass for a change of motif.
_BEYOND_LINEAR = 0.1
#: In σ: a wall this short has twice the variance, since any blob of noise or dirt has a rim.
_SHORT = 12
#: The noise along a wall does not average away altogether, since the watershed seeks it out.
_LEAST_LASTING = 0.3


class LocalCells(NamedTuple):
    """The cell at each node, as its residual at some orders."""

    residuals: np.ndarray  # (order, row, col)
    harmonics: np.ndarray  # (domain, order): of the cell that they are left by
    indices: np.ndarray  # (domain, order, 2); 0 where a domain has fewer orders than the others
    amplitude: np.ndarray  # α
    weight: np.ndarray  # from 0 to 1
    is_seed: np.ndarray  # elsewhere φ was fitted to the mean cell, which hides a change of motif
    slow: np.ndarray | None = None  # the residuals' mean over so many `blocks`, which spares a plain crystal the search
    blocks: float = 1


def least_domain(width: float) -> float:
    """In nodes."""
    return _LEAST_DOMAIN * _narrowest(width) ** 2


def _narrowest(width: float) -> float:
    """The σ, in nodes, that parts the orders of a residual. The image's own need the whole `width`."""
    return max(1, 0.6 * width)


def with_walls(domains: Domains, local: LocalCells, width: float) -> Domains:
    """With a label for each motif, or the same `domains` if none has a wall."""
    least = least_domain(width)

    def parts(d: int, box: Box, own: np.ndarray) -> np.ndarray:
        view = _View.of(local, d, box, own)
        return _parts(view, _narrowest(width), least) if view.has_peaks(least) else own

    return parted(domains, local.weight, least, parts)


class _View(NamedTuple):
    """One domain's local cells, over a box round it."""

    own: np.ndarray
    weight: np.ndarray
    is_seed: np.ndarray
    residuals: np.ndarray
    slow: np.ndarray | None
    blocks: float
    gain: np.ndarray  # makes the residuals shares of the cell's rms
    imaging: np.ndarray

    @classmethod
    def of(cls, local: LocalCells, d: int, box: Box, own: np.ndarray) -> "_View":
        used, amplitude = local.indices[d].any(1), local.amplitude[box]
        usual = np.median(amplitude[own]) + np.float32(1e-20)
        weight = (own * local.weight[box] * np.clip(2 * amplitude / usual, 0, 1) ** 2).astype(
            np.float32
        )  # rims are noisy
        residuals, slow = local.residuals[used, *box], None if local.slow is None else local.slow[used, *box]
        mean = local.harmonics[d, used] + np.einsum("mij,ij->m", residuals, weight) / (usual * weight.sum() + 1e-20)
        gain = 1 / (np.maximum(amplitude, 0.1 * usual) * math.sqrt(squared(mean).sum()) + np.float32(1e-20))
        directions = imaging(mean, local.indices[d, used]).astype(np.float32)
        return cls(own, weight, local.is_seed[box], residuals, slow, local.blocks, gain, directions)

    def changes(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the motif, and those of imaging. Each is (part, row, col)."""
        changes = as_real(residuals) * self.gain
        of_imaging = np.einsum("cm,mij->cij", self.imaging, changes)
        return changes - np.einsum("cm,cij->mij", self.imaging, of_imaging), of_imaging

    def has_peaks(self, least: float) -> bool:
        """Whether, over as many nodes as a domain needs, the motif is further from the mean than the noise explains."""
        freedom, nodes = 2 * len(self.residuals) - len(self.imaging), self.weight > 0.7
        if freedom < 1 or nodes.sum() < 2 * least:
            return False
        if self.slow is None:
            return True
        slow, fast = (
            np.square(self.changes(part)[0]).sum(0)[nodes] for part in (self.slow, self.residuals - self.slow)
        )
        by_chance = fast.mean() / self.blocks * (1 + _BY_CHANCE * math.sqrt(2 / freedom))
        return bool(np.sum(slow > by_chance + SLIGHT / 2) > least + len(slow) / 200)


def _smoothed(parts: np.ndarray, weight: np.ndarray, sigma: float) -> np.ndarray:
    cover = blur(weight, sigma) + np.float32(1e-6)
    return np.array([blur(part * weight, sigma) / cover for part in parts])


class _Ways(NamedTuple):
    """The local cell along the ways in which it varies most.

    Each is in units of its own usual step, so that one which thickness moves has less say.
    """

    values: np.ndarray  # (way, row, col)
    units: np.ndarray  # as shares of the cell's rms
    lasting: np.ndarray  # the share of a step's variance that a long wall does not average away
    sigma: float

    @classmethod
    def of(cls, changes: np.ndarray, weight: np.ndarray, narrowest: float) -> "_Ways":
        inside = weight > 0.5
        points = _smoothed(changes, weight, 1.5 * narrowest)[:, inside]
        points -= points.mean(1, keepdims=True)
        variances, ways = np.linalg.eigh(np.einsum("ai,bi->ab", points, points) / inside.sum())
        ways = ways[:, variances >= 1e-6 * variances[-1]][:, -_WAYS:].astype(np.float32)
        values = np.einsum("aw,aij->wij", ways, changes)
        noise = _usual_square((values - _smoothed(values, weight, narrowest))[:, inside]) / (4 * math.pi)
        sigma = float(np.clip(math.sqrt(_CLEAR * noise[-1] / (variances[-1] + 1e-30)), narrowest, 2 * narrowest))
        values = _smoothed(values, weight, sigma)
        steps = (_steps(values, np.argwhere(inside), axis, _FLANK * sigma) for axis in (0, 1))
        usual = np.maximum(*map(_usual_square, steps)) + SLIGHT / 16
        lasting = np.maximum(1 - 2 * noise / sigma**2 / usual, _LEAST_LASTING)
        return cls(values / np.sqrt(usual, dtype=np.float32)[:, None, None], np.sqrt(usual), lasting, sigma)


def _usual_square(values: np.ndarray) -> np.ndarray:
    """The variance of each row, from its smaller values alone, since in a small field many are by a wall."""
    return np.quantile(values**2, 0.3, axis=1) / 0.148


def _parts(view: _View, narrowest: float, least: float) -> np.ndarray:
    """Labels from 1."""
    of_motif, of_imaging = view.changes(view.residuals)
    ways = _Ways.of(of_motif, view.weight, narrowest)
    labels = basins(np.sum([slope_squared(way) for way in ways.values], axis=0), view.own, 0)
    borders = _borders(labels, ways, _smoothed(of_imaging, view.weight, ways.sigma), blur(view.weight, ways.sigma))

    def judge(borders: Borders) -> tuple[np.ndarray, np.ndarray]:
        near, far, imaging = np.split(borders.means, [len(ways.units), 2 * len(ways.units)])
        size = np.linalg.norm(far, axis=0) + 1e-9
        height, share = np.clip((near * far).sum(0) / size, 0, size), (far / size) ** 2
        variance = (
            ways.lasting @ share
            + (_SHORT * ways.sigma / borders.length) ** 2
            + (_GRADUAL * (size - height)) ** 2
            + (_BEYOND_LINEAR * np.square(imaging).sum(0)) ** 2 / (ways.units**2 @ share + 1e-30)
        )
        return height, height**2 > _NEEDED * variance

    parts = joined(labels, borders, judge, least)
    seeds = by_size(parts * view.is_seed, least / 3)
    if seeds.max() < 2:
        return view.own
    return seeds[*ndimage.distance_transform_edt(seeds == 0, return_distances=False, return_indices=True)] * view.own


def _borders(labels: np.ndarray, ways: _Ways, imaging: np.ndarray, cover: np.ndarray) -> Borders:
    """With the steps of the motif between their flanks and beyond those, and the step of the imaging."""
    flank, pieces = _FLANK * ways.sigma, []
    for axis, (ones, others) in enumerate(((labels[:-1], labels[1:]), (labels[:, :-1], labels[:, 1:]))):
        at = np.argwhere((ones != others) & (ones > 0) & (others > 0))
        near, far = (_steps(ways.values, at, axis, reach) for reach in (flank, _BEYOND * ways.sigma))
        say = np.minimum(_beside(cover, at, axis, flank), _beside(cover, at, axis, -flank)) ** 2 + 1e-6
        pieces.append([ones[*at.T], others[*at.T], say, np.r_[near, far, _steps(imaging, at, axis, flank)]])
    ones, others, say, steps = (np.concatenate(part, axis=-1) for part in zip(*pieces, strict=True))
    return Borders.of(ones, others, say, steps, is_directed=True)


def _beside(values: np.ndarray, edges: np.ndarray, axis: int, distance: float) -> np.ndarray:
    """The values about so far along an axis from the middle of each edge, which is given as its first node."""
    at = edges.T.copy()
    at[axis] = np.clip(at[axis] + math.ceil(distance), 0, values.shape[axis - 2] - 1)
    return values[..., at[0], at[1]]


def _steps(values: np.ndarray, edges: np.ndarray, axis: int, reach: float) -> np.ndarray:
    return _beside(values, edges, axis, reach) - _beside(values, edges, axis, -reach)
