"""Give neighbouring domains of one crystal the same coordinates, and the same cell if theirs are alike."""

import cmath
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from napari_crystal_sst.core.lattice._bravais import ELASTIC, dot, indices, linear_map
from napari_crystal_sst.core.model._domains import Domains, mean_waves, relabel
from napari_crystal_sst.core.model._likeness import LOW_ANGLE, Cell, lay, relate
from napari_crystal_sst.core.model._walls import least_domain
from napari_crystal_sst.core.transform._plan import Plan

#: Domains that are turned by more than this have cells of their own.
UNTURNED = math.radians(5)
#: A small domain has its neighbour's cell if they correlate this well.
_ALIKE = 0.9
#: Across a coherent interface the two sides' phases keep in step by at least this much, where 1 is exactly.
_COHERENT = 0.6


def join(domains: Domains, harmonics: np.ndarray, trusted: np.ndarray, plan: Plan) -> Domains:
    """The `trusted` nodes on either side of a border say how the two lattices lie. `domains` is changed."""
    sizes = np.bincount(domains.label.ravel() + 1)[1:]
    step, symmetry, bases = plan.step, math.radians(plan.cell.angle_period), mean_waves(domains).T
    links = [link for border in _borders(domains, trusted) if (link := _link(domains, *border, step, symmetry))]
    count = len(domains.to_cell)
    ends = np.array([(link.a, link.b) for link in links], np.int32).reshape(-1, 2).T
    turns = sparse.csr_array(([1 + link.turn for link in links], tuple(ends)), (count, count), float)
    # A chain of small turns may close on a whole turn of the symmetry. The largest of them is then left out.
    forest, settings = csgraph.minimum_spanning_tree(turns), {(link.a, link.b): link for link in links}

    matrices, shifts = np.tile(np.eye(2), (count, 1, 1)), np.zeros((count, 2))
    owner, root = np.arange(count), np.full(count, -1)
    for first in np.argsort(-sizes, kind="stable"):
        if root[first] >= 0:
            continue
        order, parents = csgraph.breadth_first_order(forest, first, directed=False) if first in ends else ([first], [])
        root[order] = first
        for child in order[1:]:
            parent = parents[child]
            link = settings[min(parent, child), max(parent, child)]
            to_parent = link.matrix if link.a == parent else np.linalg.inv(link.matrix).round()
            laid = lay(harmonics[parent], harmonics[child], to_parent)
            shift, is_alike = laid.shift, laid.correlation > _ALIKE and link.turn < UNTURNED
            # Whether the motif changes between two large ones is for `with_walls` to say. It cannot see a
            # superstructure's twins that differ by little more than a shift.
            if link.turn < UNTURNED and min(sizes[[parent, child]]) > least_domain(plan.whole_cell):
                pair = Cell(harmonics[parent], tuple(bases[parent])), Cell(harmonics[child], tuple(bases[child]))
                is_alike = not (plan.survey.is_supercell and relate(plan.cell, *pair).is_twin)
            matrices[child], shifts[child] = matrices[parent] @ to_parent, matrices[parent] @ shift + shifts[parent]
            owner[child] = owner[parent] if is_alike else child

    from_cell = np.linalg.inv(domains.to_cell[root])
    relabel(domains, from_cell @ matrices @ domains.to_cell, (from_cell @ shifts[..., None])[..., 0] @ [1, 1j])
    owners, names = np.unique(owner, return_inverse=True)
    return domains._replace(
        label=np.r_[names, -1].astype(np.int32)[domains.label], to_cell=domains.to_cell[root[owners]]
    )


class _Link(NamedTuple):
    a: int
    b: int
    matrix: np.ndarray  # from b's cell coordinates to a's
    turn: float


def _borders(domains: Domains, trusted: np.ndarray) -> Iterator[tuple[int, int, np.ndarray, np.ndarray]]:
    """Each pair of domains that meet, with the flat indices of nodes that face each other across their border."""
    label, index = np.where(trusted, domains.label, -1).ravel(), np.arange(trusted.size).reshape(trusted.shape)
    ones, others = [], []
    for nodes in (index, index.T):
        one, other = nodes[:-3].ravel(), nodes[3:].ravel()
        facing = (label[one] != label[other]) & (label[one] >= 0) & (label[other] >= 0)
        ones.append(one[facing])
        others.append(other[facing])
    one, other = np.concatenate(ones), np.concatenate(others)
    one, other = np.where(label[one] < label[other], [one, other], [other, one])
    keys = label[one].astype(np.int64) * len(domains.to_cell) + label[other]
    order = np.argsort(keys, kind="stable")
    for border in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        if len(border) >= 4:
            yield int(label[one[border[0]]]), int(label[other[border[0]]]), one[border], other[border]


def _link(
    domains: Domains, a: int, b: int, one: np.ndarray, other: np.ndarray, step: int, symmetry: float
) -> _Link | None:
    """How two domains are one lattice, if they are: slightly turned, or strained and coherent."""
    waves = domains.waves.reshape(-1, 2)
    first, second = domains.to_cell[a] @ waves[one].mean(0), domains.to_cell[b] @ waves[other].mean(0)
    carried = np.linalg.inv(domains.to_cell[a])
    # Whole numbers are surest in the followed waves, which are nearly at right angles and of one length.
    matrix = domains.to_cell[a] @ indices(carried @ first, tuple(second)).round()
    is_whole = abs(matrix - matrix.round()).max() < 1e-6  # which the NaN of two parallel waves is not
    if not is_whole or abs(round(np.linalg.det(matrix))) != 1:
        return None
    p, q = linear_map(matrix @ second, first)
    turn, strain = abs(cmath.phase(p)), abs(abs(p) - 1) + abs(q)
    if turn > LOW_ANGLE or strain > ELASTIC:
        return None
    # Under another setting, the same lattice has another shape. Only a coherent interface shows it to be one crystal.
    is_symmetry = abs(linear_map(second, matrix @ second)[1]) < 0.02 or symmetry < 2
    if not is_symmetry:
        places, width = domains.place.ravel(), domains.label.shape[1]
        moved = carried @ matrix @ domains.to_cell[b] @ [places[other].real, places[other].imag]
        apart = step * (other % width - one % width - 1j * (other // width - one // width))
        gaps = moved - [places[one].real, places[one].imag] - dot(waves[one].T, apart)
        if abs(np.exp(2j * np.pi * gaps).mean(1)).min() < _COHERENT:
            return None
    return _Link(a, b, matrix.round(), turn)
