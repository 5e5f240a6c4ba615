"""The interfaces between the grains of different phases."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

from napari_crystal_sst.analysis.inputs._pieces import cut
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.results._outputs import GRAIN_TABLE, GRAINS
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.steps._columns import calibrated
from napari_crystal_sst.core._grid import wrap
from napari_crystal_sst.core.measures._boundaries import boundary_segments
from napari_crystal_sst.core.measures._interfaces import matching_planes, misfit_dislocations

#: Grains that share fewer periods than this only touch.
_SHORTEST = 4
_COLUMNS: dict[str, type] = dict.fromkeys(("interface", "phase_a", "grain_a", "phase_b", "grain_b"), int) | {
    "length": float
}
_COLUMNS |= dict.fromkeys(("planes_a", "planes_b"), str)
_COLUMNS |= dict.fromkeys(("spacing_a", "spacing_b", "misfit", "misorientation"), float) | {"dislocations": int}


class Interfaces(NamedTuple):
    table: pd.DataFrame
    dislocations: pd.DataFrame

    @classmethod
    def of(
        cls, source: PlanarSource, phases: Sequence[PlanarResult], labels: np.ndarray, stacked: list[tuple[int, int]]
    ) -> "Interfaces":
        """Grains keep the labels that they have in their own phase."""
        geometry, step = source.geometry, max(1, round(min(phase.lattice.spacing for phase in phases) / 2))
        grains = [
            (number, grain) for number, phase in enumerate(phases) for _, grain in phase.table(GRAIN_TABLE).iterrows()
        ]
        pairs, ends = boundary_segments(_all_grains(phases, labels, step, source))
        rows: list[tuple] = []
        cores = [(np.empty(0, int), np.empty(0, complex), np.empty(0, complex))]
        image = cut(source.image, source.options.mask, geometry).prepared().values
        for pair in np.unique(pairs, axis=0):
            (a, one), (b, other) = (grains[label - 1] for label in pair)
            segments = ends[(pairs == pair).all(1)] * step
            steps = (segments[:, 1] - segments[:, 0]).conj()
            if a == b or (a, b) in stacked or abs(steps).sum() < _SHORTEST * phases[a].lattice.plane_spacing:
                continue
            first, second = tuple(phases[a].grain_basis(one)), tuple(phases[b].grain_basis(other))
            planes = matching_planes(first, second, steps)
            places, burgers = misfit_dislocations(image, first, second, segments.mean(1))
            (u, v), names = planes.waves, (f"({h} {k})" for h, k in planes.orders)
            between = a + 1, one["label"], b + 1, other["label"], abs(steps).sum()
            turn = wrap(np.angle(v / u, deg=True), 180)
            rows.append((len(rows) + 1, *between, *names, 1 / abs(u), 1 / abs(v), abs(u / v) - 1, turn, len(places)))
            cores.append((np.full(len(places), len(rows)), places, burgers))
        table: dict[str, np.ndarray] = {
            name: np.array([row[index] for row in rows], kind) for index, (name, kind) in enumerate(_COLUMNS.items())
        }
        interface, places, burgers = map(np.concatenate, zip(*cores, strict=True))
        dislocations = {
            "interface": interface,
            "row": places.imag / geometry.zoom[0],
            "col": places.real / geometry.zoom[1],
            "burgers_x": burgers.real,
            "burgers_y": burgers.imag,
            "burgers_length": abs(burgers),
        }
        return cls(calibrated(table, geometry), calibrated(dislocations, geometry))


def _all_grains(phases: Sequence[PlanarResult], labels: np.ndarray, step: int, source: PlanarSource) -> np.ndarray:
    """Numbered through, on every `step`th square pixel. Each phase's grains reach to the end of its label."""
    axes = zip(source.geometry.square_shape, source.geometry.zoom, strict=True)
    at = np.ix_(*((np.arange(0, length, step) / zoom).astype(int) for length, zoom in axes))
    joined, before = np.zeros(labels[at].shape, np.int32), 0
    for number, phase in enumerate(phases, 1):
        own = phase.map(GRAINS)[at]
        if own.any():
            nearest = ndimage.distance_transform_edt(own == 0, return_distances=False, return_indices=True)
            np.copyto(joined, own[*nearest] + before, where=labels[at] == number)
        before += len(phase.table(GRAIN_TABLE))
    return joined
