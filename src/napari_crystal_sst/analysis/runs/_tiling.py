"""Overlapping tiles that share one grid of nodes, so that their fields join without a seam."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from napari_crystal_sst.analysis.inputs._geometry import Geometry, is_large
from napari_crystal_sst.analysis.inputs._pieces import Piece, cut
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.runs._checkpoints import Arrays, Task
from napari_crystal_sst.analysis.steps._fields import LISTS, KeptFields
from napari_crystal_sst.analysis.steps._planning import learn_lattice, learning_pixels, short_range, start
from napari_crystal_sst.analysis.steps._short_range import ShortRange
from napari_crystal_sst.core.model._refine import DISC_PERIOD
from napari_crystal_sst.core.transform._plan import Plan

_TILE = 2048
#: The residual is checked in about so many tiles, spread over the image.
_CHECKED = 4


@dataclass(frozen=True)
class Tiling:
    """How to run the short-range steps on any image of one geometry."""

    plan: Plan
    geometry: Geometry
    scale: float  # of the grey values, as in the image that the plan was made from
    is_refined: bool
    tile_size: int | None

    @classmethod
    def of(cls, source: PlanarSource) -> tuple["Tiling", ShortRange]:
        """For one image. Also the steps that chose the plan, which cover the whole image unless it is large."""
        options, geometry, large = source.options, source.geometry, is_large(source.shape)
        prepared = learning_pixels(source) if large else cut(source.image, options.mask, geometry).prepared()
        survey = learn_lattice(prepared if large else learning_pixels(source, prepared), options)
        steps = start(prepared, survey, options, geometry.square_shape)
        tile_size = options.tile_size or (_TILE if large else None)
        return cls(steps.plan, geometry, prepared.scale, options.is_refined, tile_size), steps

    @property
    def settings(self) -> str:
        """All that a tile's result depends on, besides its pixels."""
        survey = self.plan.survey
        learnt = survey.cell, survey.lattice, survey.orders.tolist(), survey.power.tolist(), survey.noise
        habit = survey.angle, survey.mirrored, survey.is_rich
        plan = self.plan.window, self.plan.band, self.plan.epsilon, self.plan.resolution
        return repr((learnt, habit, plan, self.geometry, self.scale, self.is_refined, self.tile_size))

    @cached_property
    def _nodes(self) -> tuple[int, int]:
        return self.plan.nodes(self.geometry.square_shape)

    @cached_property
    def cores(self) -> list[tuple[slice, slice]]:
        """The nodes that each tile answers for."""
        side = (self.tile_size or math.inf) / self.plan.step
        edges = (np.linspace(0, n, max(1, round(n / side)) + 1).astype(int).tolist() for n in self._nodes)
        rows, cols = ([slice(*ends) for ends in pairwise(edge)] for edge in edges)
        return [(down, across) for down in rows for across in cols]

    def _box(self, tile: int) -> tuple[slice, slice]:
        """The tile's square pixels: its core, and as far round it as energy is averaged and most discs reach."""
        step, halo = self.plan.step, max(math.ceil(10 * self.plan.sigma / self.plan.step), 2 * DISC_PERIOD)
        rows, cols = (
            slice(max(core.start - halo, 0) // DISC_PERIOD * DISC_PERIOD * step, min((core.stop + halo) * step, length))
            for core, length in zip(self.cores[tile], self.geometry.square_shape, strict=True)
        )
        return rows, cols

    def piece(self, image: Any, mask: Any, tile: int) -> Piece:
        return cut(image, mask, self.geometry, self._box(tile))

    def tasks(self, image: Any, mask: Any) -> Iterator[Task]:
        for tile in range(len(self.cores)):
            piece = self.piece(image, mask, tile).in_memory()
            yield Task(
                [array for array in (piece.data, piece.mask) if array is not None], partial(self.fields, tile, piece)
            )

    def fields(self, tile: int, piece: Piece, is_checked: bool = True) -> Arrays:
        """`KeptFields` over a tile's core."""
        step, box, core = self.plan.step, self._box(tile), self.cores[tile]
        own = tuple(slice(c.start - b.start // step, c.stop - b.start // step) for c, b in zip(core, box, strict=True))
        steps = short_range(piece.prepared(self.scale), self.plan)
        is_checked &= tile % math.ceil(len(self.cores) / _CHECKED) == 0
        fields = KeptFields.of(steps.fields(self.is_refined), is_checked).cropped(own)._asdict()
        defects, pieces = fields["defects"], fields["fault_pieces"]
        for name, nodes, pixels in zip(("row", "col"), core, box, strict=True):
            defects[name] += pixels.start
            pieces[name] += pixels.start // step
            # Both tiles at a seam see its defects, a hair apart. Keep those near it, and let `join` drop the twins.
            defects = defects[(defects[name] >= (nodes.start - 2) * step) & (defects[name] <= (nodes.stop + 1) * step)]
            pieces = pieces[(pieces[name] >= nodes.start) & (pieces[name] < nodes.stop)]
        return fields | {"defects": defects, "fault_pieces": pieces}

    def join(self, tiles: Iterable[Arrays]) -> KeptFields:
        joined: Arrays = {}
        lists: dict[str, list[np.ndarray]] = {name: [] for name in LISTS}
        for core, fields in zip(self.cores, tiles, strict=True):
            fields["cell"] = fields["cell"] + np.int32(sum(map(len, lists["cells"])))
            for name, values in fields.items():
                if name in LISTS:
                    lists[name].append(values)
                    continue
                if name not in joined:
                    joined[name] = np.empty((*values.shape[:-2], *self._nodes), values.dtype)
                joined[name][..., *core] = values
        joined |= {name: np.concatenate(parts) for name, parts in lists.items()}
        tile = np.repeat(np.arange(len(self.cores)), [len(found) for found in lists["defects"]])
        return KeptFields(**joined)._replace(defects=self._without_twins(joined["defects"], tile))

    def _without_twins(self, defects: np.ndarray, tile: np.ndarray) -> np.ndarray:
        """A core is placed to a node or two, and a vacancy to a pixel."""
        points = np.c_[defects["row"], defects["col"]]
        a, b = KDTree(points).query_pairs(2.5 * self.plan.step, output_type="ndarray").T
        alike = abs(defects["burgers"][a] - defects["burgers"][b]) < 0.3 * self.plan.lattice.spacing
        near = (defects["burgers"][a] != 0) | (np.hypot(*(points[a] - points[b]).T) < 0.25 * self.plan.period)
        return np.delete(defects, b[(tile[a] != tile[b]) & alike & near])

    def whole(self, image: Any, mask: Any, is_checked: bool = True) -> KeptFields:
        """One tile after another."""
        return self.join(
            self.fields(tile, self.piece(image, mask, tile), is_checked) for tile in range(len(self.cores))
        )
