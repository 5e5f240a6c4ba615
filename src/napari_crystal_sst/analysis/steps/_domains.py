"""A frame's domains: the mean cell and the motif of each, the walls between them, and how their motifs are related."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_crystal_sst.analysis.steps._mean_cell import MeanCell
from napari_crystal_sst.analysis.steps._short_range import Fields
from napari_crystal_sst.core._regions import distinct_pairs
from napari_crystal_sst.core.lattice._bravais import dot
from napari_crystal_sst.core.measures._boundaries import boundary_segments
from napari_crystal_sst.core.measures._motifs import number_motifs
from napari_crystal_sst.core.model._cells import harmonics_of
from napari_crystal_sst.core.model._edges import displacement_of
from napari_crystal_sst.core.model._likeness import Cell, Relation, relate
from napari_crystal_sst.core.transform._plan import Plan

#: A motif is the other one shifted if they correlate so well, and lie this many cycles of the followed waves apart.
_RESEMBLES, _SHIFTED = 0.85, 0.2


class Walls(NamedTuple):
    pairs: np.ndarray  # (wall, 2): indices of the domains
    wall: np.ndarray  # of each segment
    ends: np.ndarray  # (segment, 2): col + i row, in nodes


class Motifs:
    """Each array has an entry for each domain, in the order of their `labels`."""

    def __init__(self, plan: Plan, fields: Fields, domains: np.ndarray, grains: np.ndarray, trust: np.ndarray) -> None:
        self._plan, self._fields, self._domains = plan, fields, domains
        boxes = {label: box for label, box in enumerate(ndimage.find_objects(self._domains), 1) if box}
        self.labels = np.array(list(boxes), np.int64)
        self.cells = [
            MeanCell.of(fields, (trust[box] + 1e-9) * (domains[box] == label), box) for label, box in boxes.items()
        ]
        self.grains = np.array([grains[box][domains[box] == label][0] for label, box in boxes.items()], np.int64)

    @cached_property
    def walls(self) -> Walls:
        sides, ends = boundary_segments(self._domains)
        sides = np.searchsorted(self.labels, sides)
        in_grain = np.equal(*self.grains[sides].T)
        a, b, wall = distinct_pairs(*sides[in_grain].T)
        return Walls(np.c_[a, b], wall, ends[in_grain])

    @cached_property
    def _harmonics(self) -> list[Cell]:
        return [Cell(harmonics_of(cell.table), cell.basis) for cell in self.cells]

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self._domains.ravel())[self.labels]

    @cached_property
    def numbers(self) -> np.ndarray:
        """Of their motifs, from 1."""
        order = np.argsort(-self.sizes, kind="stable")
        cells, rank = [self._harmonics[index] for index in order], np.argsort(order)
        return number_motifs(self._plan, cells, self.grains[order], self.sizes[order], rank[self.walls.pairs])[rank]

    @property
    def examples(self) -> list[int]:
        """The largest domain of each motif."""
        return [int(np.argmax(self.sizes * (self.numbers == motif))) for motif in np.unique(self.numbers)]

    def relate(self, first: int, second: int) -> Relation:
        return relate(self._plan.cell, self._harmonics[first], self._harmonics[second])

    def relation(self, first: int, second: int) -> tuple[str, float]:
        """How the second's motif follows from the first's, and by how many degrees it is turned if it is."""
        if self.numbers[first] == self.numbers[second]:
            return "same", math.nan
        relation = self.relate(first, second)
        if relation.is_twin:
            return relation.twinning
        is_shifted = relation.nearest.correlation > _RESEMBLES and self._shift(first, second, relation) > _SHIFTED
        return "shifted" if is_shifted else "different", math.nan

    def _shift(self, first: int, second: int, relation: Relation) -> float:
        """Across their wall, in periods; 0 if they have none."""
        fields, labels = self._fields, self.labels[[first, second]]
        one, other = (
            np.argwhere(ndimage.binary_dilation(self._domains == b) & (self._domains == a))
            for a, b in (labels, labels[::-1])
        )
        if not len(one):
            return 0.0
        other = other[KDTree(other).query(one)[1]]
        basis, (down, right) = fields.basis[:, *one.T], self._plan.step * (other - one).T
        own, theirs = (np.array([at.real, at.imag]) for at in (fields.fraction[*one.T], fields.fraction[*other.T]))
        gaps = relation.turns[0].matrix @ theirs + relation.nearest.shift[:, None] - own - dot(basis, right - 1j * down)
        gap = np.angle(np.exp(2j * np.pi * gaps).mean(1)) / (2 * np.pi)
        return float(abs(displacement_of(np.array(complex(*gap)), *basis.mean(1)))) / self._plan.period
