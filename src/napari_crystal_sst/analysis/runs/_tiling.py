"""Overlapping tiles that share one grid of nodes, so that their fields join without a seam."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from napari_crystal_sst.analysis.inputs._geometry import Geometry, is_large
from napari_crystal_sst.analysis.inputs._pieces import Piece, cut
from napari_crystal_sst.analysis.inputs._source import Source
from napari_crystal_sst.analysis.runs._checkpoints import Arrays
from napari_crystal_sst.analysis.steps._planning import learn_lattice, learning_pixels, start
from napari_crystal_sst.analysis.steps._short_range import KeptFields, ShortRange
from napari_crystal_sst.core.transform._plan import Plan

_TILE = 2048


@dataclass(frozen=True)
class Tiling:
    """How to run the short-range steps on any image of one geometry."""

    plan: Plan
    geometry: Geometry
    scale: float  # of the grey values, as in the image that the plan was made from
    tile_size: int | None

    @classmethod
    def of(cls, source: Source) -> tuple["Tiling", ShortRange]:
        """For one image. Also the steps that chose the plan, which cover the whole image unless it is large."""
        options, geometry, large = source.options, source.geometry, is_large(source.shape)
        prepared = learning_pixels(source) if large else cut(source.image, options.mask, geometry).prepared()
        survey = learn_lattice(prepared if large else learning_pixels(source, prepared), options)
        steps = start(prepared, survey, options, geometry.square_shape)
        return cls(steps.plan, geometry, prepared.scale, options.tile_size or (_TILE if large else None)), steps

    @property
    def settings(self) -> str:
        """All that a tile's result depends on, besides its pixels."""
        survey = self.plan.survey
        learnt = survey.lattice, survey.orders.tolist(), survey.power.tolist(), survey.noise, survey.angle
        plan = self.plan.window, self.plan.band, self.plan.epsilon
        return repr((learnt, plan, self.geometry, self.scale, self.tile_size))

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

    def fields(self, tile: int, piece: Piece) -> Arrays:
        """`KeptFields` over a tile's core."""
        step, box, core = self.plan.step, self._box(tile), self.cores[tile]
        own = tuple(slice(c.start - b.start // step, c.stop - b.start // step) for c, b in zip(core, box, strict=True))
        fields = KeptFields.of(ShortRange(piece.prepared(self.scale), self.plan))._asdict()
        defects = fields.pop("defects")
        defects["row"] += box[0].start
        defects["col"] += box[1].start
        # Both tiles at a seam see its defects, a hair apart. Keep those near it, and let `join` drop the twins.
        for name, nodes in zip(("row", "col"), core, strict=True):
            defects = defects[(defects[name] >= (nodes.start - 1) * step) & (defects[name] <= nodes.stop * step)]
        return {name: values[..., *own] for name, values in fields.items()} | {"defects": defects}

    def join(self, tiles: Iterable[Arrays]) -> KeptFields:
        joined: Arrays = {}
        lists = []
        for core, fields in zip(self.cores, tiles, strict=True):
            lists.append(fields.pop("defects"))
            for name, values in fields.items():
                if name not in joined:
                    joined[name] = np.empty((*values.shape[:-2], *self._nodes), values.dtype)
                joined[name][..., *core] = values
        defects, tile = np.concatenate(lists), np.repeat(np.arange(len(lists)), [len(found) for found in lists])
        pairs = KDTree(np.c_[defects["row"], defects["col"]]).query_pairs(self.plan.step, output_type="ndarray")
        twins = pairs[tile[pairs[:, 0]] != tile[pairs[:, 1]], 1]
        return KeptFields(**joined, defects=np.delete(defects, twins))

    def whole(self, image: Any, mask: Any) -> KeptFields:
        """One tile after another."""
        return self.join(self.fields(tile, self.piece(image, mask, tile)) for tile in range(len(self.cores)))
