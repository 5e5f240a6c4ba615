"""The table of a volume's atoms."""

import math
from itertools import product

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial import KDTree

from napari_crystal_sst._progress import Progress
from napari_crystal_sst.analysis.inputs._volume import VolumeSource
from napari_crystal_sst.analysis.steps._columns import calibrated
from napari_crystal_sst.analysis.steps.volume._maps import NodeMaps
from napari_crystal_sst.analysis.steps.volume._tables import PLACE
from napari_crystal_sst.core._parallel import in_threads, strips
from napari_crystal_sst.core.volume._atoms import ATOM, REACH, find_peaks, smoothing
from napari_crystal_sst.core.volume._packets import centred
from napari_crystal_sst.core.volume._plan import Box, Plan

#: Atoms are sought in boxes of this many voxels, and the noise is measured in one of so many.
_BOX, _SAMPLE = 160, 96
#: An atom has this share of the height of the crystal's nearby. Noise and a missing wedge's ghosts have less.
_CLEAR = 0.36
#: In bonds: nearer peaks are one atom; and so widely is the usual height taken.
_APART, _NEARBY = 0.45, 4
#: Atoms are resolved if the crystal has as many peaks as sites, within these shares.
_RESOLVED = 0.6, 1.25


def find_atoms(source: VolumeSource, plan: Plan, maps: NodeMaps, progress: Progress) -> pd.DataFrame:
    """Empty where they are not resolved."""
    grid = maps.grid
    deepest = np.unravel_index(ndimage.uniform_filter(maps.guides.presence, 9, mode="constant").argmax(), grid.shape)
    corner = np.clip(np.multiply(deepest, grid.step) - _SAMPLE // 2, 0, np.maximum(np.array(source.shape) - _SAMPLE, 0))
    sigma, sign = smoothing(centred(source.voxels(tuple(map(slice, corner, corner + _SAMPLE))), plan.scale), plan)
    peaks = np.zeros(0, ATOM) if sigma == math.inf else _clear(_peaks(source, plan, sigma, sign, progress), plan, maps)
    places = peaks["place"]
    return calibrated({
        **dict(zip(PLACE, places.T, strict=True)),
        "intensity": sign * plan.scale * peaks["height"],
        "grain": maps.at("grains", places),
        **maps.columns(places),
    }, source.space)  # fmt: skip


def _peaks(source: VolumeSource, plan: Plan, sigma: float, sign: int, progress: Progress) -> np.ndarray:
    grid, bond = plan.grid, plan.crystal.lattice.spacing
    boxes = list(product(*(strips(length, -(-length // math.ceil(length / _BOX))) for length in source.shape)))

    def peaks_in(box: Box) -> np.ndarray:
        low, high = (np.array([getattr(part, end) for part in box]) for end in ("start", "stop"))
        reach = np.ceil(REACH * bond / np.array(grid.voxel)).astype(int)
        first = np.maximum(low - reach, 0)
        peaks = find_peaks(
            centred(source.voxels(tuple(map(slice, first, high + reach))), sign * plan.scale), sigma, plan
        )
        peaks["place"] += first
        return peaks[((peaks["place"] >= low) & (peaks["place"] < high)).all(1)]

    found = []
    for some in strips(len(boxes), 4):
        progress(some.start / len(boxes), "Finding atoms")
        found += in_threads(peaks_in, boxes[some])
    return np.concatenate(found)


def _clear(peaks: np.ndarray, plan: Plan, maps: NodeMaps) -> np.ndarray:
    grid, bond = plan.grid, plan.crystal.lattice.spacing
    grains = maps.at("grains", peaks["place"])
    is_clear = peaks["height"] > _CLEAR * _usual_height(peaks, grains > 0, plan)
    peaks, grains = peaks[is_clear], grains[is_clear]
    a, b = KDTree(peaks["place"] * grid.voxel).query_pairs(_APART * bond, output_type="ndarray").T
    is_kept = np.ones(len(peaks), bool)
    is_kept[np.where(peaks["height"][a] < peaks["height"][b], a, b)] = False

    sites = plan.inside[maps.guides.grains > 0].sum() * grid.node_volume / plan.crystal.atomic_volume
    is_kept &= _RESOLVED[0] < np.count_nonzero(grains[is_kept]) / sites < _RESOLVED[1]
    return peaks[is_kept]


def _usual_height(peaks: np.ndarray, is_in_crystal: np.ndarray, plan: Plan) -> np.ndarray:
    """Weighted by its square, so that the many small peaks of the noise hardly count."""
    grid, heights = plan.grid, peaks["height"] * is_in_crystal
    nodes = np.ravel_multi_index(grid.nearest(peaks["place"] * grid.voxel), grid.shape)
    sums = np.array([np.bincount(nodes, heights**power, math.prod(grid.shape)) for power in (3, 2)])
    sums = sums.reshape(2, *grid.shape)
    near = ndimage.gaussian_filter(sums, _NEARBY * plan.crystal.lattice.spacing / grid.pitch, axes=(1, 2, 3))
    above, below = near + 1e-3 * sums.mean((1, 2, 3), keepdims=True) + 1e-300
    return (above / below).ravel()[nodes]
