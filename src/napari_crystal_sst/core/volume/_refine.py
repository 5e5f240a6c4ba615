"""Average each grain's local waves as widely as they allow.

Windows of rising width part the field into bands. Each band is kept so far as it stands out of the noise nearby, as in
a Wiener filter, and what that leaves in doubt goes into the error bar.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core.volume._grains import smoothed
from napari_crystal_sst.core.volume._plan import Plan

#: The σ of each window, over the transform's.
_WIDTHS = (1, 1.45, 2.1, 3.1)
#: A band is dropped where it has under this many times the noise's power.
_BY_CHANCE = 1.5
#: The noise is what so many subtractions of the average leave.
_ROUNDS = 4
#: The false slope right at a boundary, a surface or a fault. It falls off as the window does.
_LEAK = 0.03
#: A difference between the next nodes on either side widens the window's variance by about this much of its own.
_OF_THE_DIFFERENCE = 0.14


class Refined(NamedTuple):
    """A row for each of a grain's nodes."""

    changes: np.ndarray  # (node, 3, 3)
    variance: np.ndarray  # of one of their components
    sigma: np.ndarray  # of the window that is as wide


def _covariance(one: float, other: float) -> float:
    """Of the slopes of white noise in two windows, over its variance in the transform's."""
    return (((one**2 + other**2) / 2 + _OF_THE_DIFFERENCE) / (1 + _OF_THE_DIFFERENCE)) ** -2.5


def _band_variance(narrow: float, wide: float) -> float:
    return _covariance(narrow, narrow) + _covariance(wide, wide) - 2 * _covariance(narrow, wide)


def refine(changes: np.ndarray, own: np.ndarray, amplitude: np.ndarray, depth: np.ndarray, plan: Plan) -> Refined:
    """`changes` is (node, 3, 3) on a box's `own` nodes: from the grain's mean waves to the local ones.

    Their noise goes as one over the `amplitude`. `depth` is their distance from whatever disturbs the window.
    """

    def averaged(values: np.ndarray, weight: np.ndarray, sigma: float) -> np.ndarray:
        spread = np.zeros((len(values) + 1, *own.shape), np.float32)
        spread[:, own] = np.vstack([values * weight, weight])
        spread = smoothed(spread, sigma * plan.sigma, plan)[:, own]
        return spread[:-1] / (spread[-1] + np.float32(1e-30))

    narrow = np.ascontiguousarray(changes.reshape(-1, 9).T)
    is_deep, loudness = depth >= min(np.median(depth), 3 * plan.sigma), (np.median(amplitude) / amplitude) ** 2
    leak = np.square(_LEAK * np.exp(-0.5 * (depth / plan.sigma) ** 2)).astype(np.float32)
    added = [math.sqrt(width**2 - 1) for width in _WIDTHS[1:]]

    # The roughness of the deep nodes is the noise. Each time the average is taken out, less is left of the field.
    weight, rough = np.minimum(depth / (3 * plan.sigma), 1, dtype=np.float32) ** 6 + np.float32(1e-9), narrow
    for _ in range(_ROUNDS):
        rough = rough - averaged(rough, weight, added[0])
    terms = [(math.sqrt(1 + n * added[0] ** 2), (-1) ** n * math.comb(_ROUNDS, n)) for n in range(_ROUNDS + 1)]
    of_white = sum(a * b * _covariance(one, other) for one, a in terms for other, b in terms)
    noise = np.median(rough[:, is_deep] ** 2 / loudness[is_deep], 1) / (0.455 * of_white) + np.float32(1e-12)

    disturbance = loudness + leak / noise.mean()  # each node's variance, over the noise's
    weight = 1 / disturbance
    levels = [narrow, *(averaged(narrow, weight, sigma) for sigma in added)]
    # Where a window is cut, fewer nodes share its weight.
    covers = np.zeros(own.shape, np.float32)
    covers[own] = weight
    thinness = [disturbance, *(1 / (smoothed(covers, sigma * plan.sigma, plan)[own] + 1e-12) for sigma in added)]

    estimate, width = levels[-1].copy(), np.full(len(depth), _WIDTHS[-1], np.float32)
    variance, bend = _covariance(_WIDTHS[-1], _WIDTHS[-1]) * thinness[-1], np.zeros_like(estimate)
    for index, (inner, outer) in reversed(list(enumerate(pairwise(_WIDTHS)))):
        # A smooth field has the same shape in every band, by its bend. So the band before foretells this one.
        foretold, of_noise = bend * np.float32(outer**2 - inner**2), _band_variance(inner, outer) * thinness[index]
        band = levels[index] - levels[index + 1] - foretold
        power = averaged(((band**2 / noise[:, None]).mean(0) / of_noise)[None], np.ones_like(weight), inner)[0]
        gain = np.clip(1 - (_BY_CHANCE / (power + 1e-9)) ** 2, 0, 1).astype(np.float32)
        estimate += foretold + gain * band
        bend = (foretold + gain * band) / np.float32(outer**2 - inner**2)
        kept = (_covariance(inner, inner) - _covariance(outer, outer)) * thinness[index]
        # What is dropped of this band is missed in the narrower ones too.
        missed = ((1 - gain) * outer**2 / (outer**2 - inner**2)) ** 2 * np.maximum(power - 1, 0) * of_noise
        variance += gain * kept + missed
        width -= gain * np.float32(outer - inner)
    # The transform's own window has flattened it too. That is given back, and its size goes into the bar.
    estimate += np.float32(1 + 2 * _OF_THE_DIFFERENCE) * bend
    flattened = averaged((bend**2).mean(0, keepdims=True), np.ones_like(weight), 1)[0]
    return Refined(estimate.T.reshape(-1, 3, 3), variance * noise.mean() + flattened, width * plan.sigma)


def depths(grains: np.ndarray, flaws: np.ndarray, plan: Plan) -> np.ndarray:
    """Each node's distance from a boundary, a surface, a face of the volume, or one of the `flaws`."""
    padded, cross = np.pad(grains, 1), ndimage.generate_binary_structure(3, 1)
    inside = ndimage.maximum_filter(padded, footprint=cross) == ndimage.minimum_filter(padded, footprint=cross)
    inside = (inside[1:-1, 1:-1, 1:-1] & ~flaws) * (grains > 0)
    return (ndimage.distance_transform_edt(inside, plan.grid.pitch) + plan.grid.pitch.mean() / 2).astype(np.float32)
