"""Overlapping tiles that share one grid of nodes, so that their fields join without a seam."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from napari_crystal_sst.analysis._image import lattice_of
from napari_crystal_sst.analysis._local import FIELDS, Local, start
from napari_crystal_sst.analysis._options import Options
from napari_crystal_sst.analysis._source import LARGE, Geometry, Piece, cut, excerpt
from napari_crystal_sst.core._plan import Plan

_TILE = 2048


@dataclass(frozen=True)
class Tiling:
    """How to run the local stages on any image of one geometry."""

    plan: Plan
    geometry: Geometry
    scale: float  # of the grey values, as in the image that the plan was made from
    algorithm: int
    tile_size: int | None

    @classmethod
    def of(cls, image: Any, geometry: Geometry, options: Options) -> "Tiling":
        large = math.prod(geometry.shape) > LARGE
        region = options.mask if options.lattice_region is None else options.lattice_region
        prepared = (excerpt(image, region, geometry) if large else cut(image, options.mask, geometry)).prepared()
        plan = start(prepared, lattice_of(image, prepared, geometry, options), options, geometry.square_shape).plan
        return cls(plan, geometry, prepared.scale, options.algorithm, options.tile_size or (_TILE if large else None))

    @property
    def settings(self) -> str:
        """All that a tile's result depends on, besides its pixels."""
        survey = self.plan.survey
        learnt = survey.lattice, survey.orders.tolist(), survey.power.tolist(), survey.noise, survey.angle
        plan = self.plan.window, self.plan.band, self.plan.epsilon
        return repr((learnt, plan, self.geometry, self.scale, self.algorithm, self.tile_size))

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
        """The tile's square pixels: its core, and as far round it as the energy of good crystal is averaged."""
        step, halo = self.plan.step, math.ceil(10 * max(self.plan.sigma, 2 * self.plan.period) / self.plan.step)
        rows, cols = (
            slice(max(core.start - halo, 0) * step, min((core.stop + halo) * step, length))
            for core, length in zip(self.cores[tile], self.geometry.square_shape, strict=True)
        )
        return rows, cols

    def piece(self, image: Any, mask: Any, tile: int) -> Piece:
        return cut(image, mask, self.geometry, self._box(tile))

    def fields(self, tile: int, piece: Piece) -> dict[str, np.ndarray]:
        """The fields over a tile's core."""
        local, step = Local(piece.prepared(self.scale), self.plan), self.plan.step
        box, core = self._box(tile), self.cores[tile]
        own = tuple(slice(c.start - b.start // step, c.stop - b.start // step) for c, b in zip(core, box, strict=True))
        fields = {name: local.field(name, self.algorithm)[own] for name in FIELDS if name != "defects"}
        defects = local.defects
        defects["row"] += box[0].start
        defects["col"] += box[1].start
        # Both tiles at a seam see its defects, a hair apart. Keep those near it, and let `join` drop the twins.
        for name, nodes in zip(("row", "col"), core, strict=True):
            defects = defects[(defects[name] >= (nodes.start - 1) * step) & (defects[name] <= nodes.stop * step)]
        return fields | {"defects": defects}

    def join(self, tiles: Iterable[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        joined: dict[str, np.ndarray] = {}
        lists = []
        for core, fields in zip(self.cores, tiles, strict=True):
            lists.append(fields["defects"])
            for name in set(FIELDS) - {"defects"}:
                if name not in joined:
                    joined[name] = np.empty(self._nodes, fields[name].dtype)
                joined[name][core] = fields[name]
        defects, tile = np.concatenate(lists), np.repeat(np.arange(len(lists)), [len(found) for found in lists])
        pairs = KDTree(np.c_[defects["row"], defects["col"]]).query_pairs(self.plan.step, output_type="ndarray")
        return joined | {"defects": np.delete(defects, pairs[tile[pairs[:, 0]] != tile[pairs[:, 1]], 1])}
