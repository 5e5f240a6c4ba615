"""Give neighbouring domains of one crystal the same coordinates, and the same cell if theirs are alike."""

import cmath
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse
from scipy.sparse import csgraph

from napari_crystal_sst.core.lattice._bravais import ELASTIC, dot, indices, linear_map
from napari_crystal_sst.core.lattice._spectrum import squared
from napari_crystal_sst.core.model._domains import Domains, relabel

#: Past about 15° the cores of a boundary overlap, and it has no separate dislocations (Read and Shockley).
LOW_ANGLE = math.radians(17)
#: Cells that correlate this well are one.
_ALIKE = 0.9
#: Across a coherent interface the two sides' phases keep in step by at least this much, where 1 is exactly.
_COHERENT = 0.6


def join(domains: Domains, harmonics: np.ndarray, trusted: np.ndarray, step: int, symmetry: float) -> Domains:
    """The `trusted` nodes on either side of a border say how the two lattices lie. `domains` is changed."""
    sizes = np.bincount(domains.label.ravel() + 1)[1:]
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
            shift, likeness = _align(harmonics[parent], harmonics[child], to_parent)
            matrices[child], shifts[child] = matrices[parent] @ to_parent, matrices[parent] @ shift + shifts[parent]
            owner[child] = owner[parent] if likeness > _ALIKE and link.turn < math.radians(5) else child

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
    if abs(matrix - matrix.round()).max() > 1e-6 or abs(round(np.linalg.det(matrix))) != 1:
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


def _align(parent: np.ndarray, child: np.ndarray, matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The shift, after the matrix, that lays one cell best on another; and their correlation then."""
    size = len(parent)
    rows, k = np.nonzero(abs(parent) > 0.01 * abs(parent).max())
    h = (rows + size // 2) % size - size // 2
    # Order (h, k) of the parent is this one of the child.
    child_h, child_k = (np.c_[h, k] @ matrix).astype(int).T
    sign = np.where(child_k < 0, -1, 1)
    seen = child[sign * child_h % size, np.minimum(sign * child_k, size // 2)] * (abs(child_h) < size / 2)
    products = np.zeros_like(parent)
    products[rows, k] = parent[rows, k] * np.where(sign < 0, seen, seen.conj())
    shift = np.array(np.unravel_index(fft.irfft2(products, (size, size)).argmax(), (size, size))) / size

    orders, terms = 2 * np.pi * np.c_[h, k], products[rows, k] * np.where(k > 0, 2, 1)
    for _ in range(2):  # Newton's method
        turned = terms * np.exp(1j * orders @ shift)
        shift -= np.linalg.lstsq((orders.T * abs(turned)) @ orders, turned.imag @ orders)[0]
    powers = [(squared(cell) * np.where(np.arange(cell.shape[1]) > 0, 2, 1)).sum() for cell in (parent, child)]
    return shift, float(turned.real.sum() / (math.sqrt(powers[0] * powers[1]) + 1e-30))
