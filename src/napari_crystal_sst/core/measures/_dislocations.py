"""Dislocations: places round which φ does not close, on a circuit that runs through confirmed crystal.

Round a core, each wave gains n cycles, and g · b = −n.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_crystal_sst.core._grid import blur, on_circles
from napari_crystal_sst.core.lattice._bravais import Lattice, handed_basis, linear_map
from napari_crystal_sst.core.model._domains import SLIP, Domains
from napari_crystal_sst.core.model._edges import Edges, displacement_of, size_of
from napari_crystal_sst.core.model._fit import Model
from napari_crystal_sst.core.model._joining import LOW_ANGLE
from napari_crystal_sst.core.model._measurement import Measurement

#: The singularities of one core lie within this many lattice spacings, and its bad crystal within this many.
_CORE, _WIDEST = 4, 9
#: A core is alone if no other is within this many spacings.
_ROOM = 6
#: A node of a circuit is placed to better than this many cycles by both waves. Fringes of one family are not.
_SURE = 0.16
#: A lattice that turns by this much round a core holds a wall of them, whose neighbours block any circuit.
_WALL = math.radians(4)


class Dislocations(NamedTuple):
    nodes: np.ndarray  # (core, 2): row and column, between the nodes
    cycles: np.ndarray  # n of the two waves, as u + iv, counter-clockwise
    strength: np.ndarray
    alone: np.ndarray


def find_dislocations(model: Model, measured: Measurement, crystal: np.ndarray, spacing: float) -> Dislocations:
    """`spacing` is in nodes."""
    domains, edges = model.domains, model.edges
    down, right = edges.cycles
    # Each square of the grid stands at its upper left node.
    winding = -(down[:-1, :-1] + right[1:, :-1] - down[:-1, 1:] - right[:-1, :-1])
    is_inside = _whole_squares(edges.comparable) & _all_corners(crystal)
    is_singular = (abs(winding) > 0.5) & is_inside
    worst_direction = (measured.shape[0] + measured.shape[2]) / np.maximum(blur(measured.weight, 1), 1e-9)
    is_sure = crystal & (model.match > 0.45) & (worst_direction < 4 * _SURE**2)
    patches, is_enclosed = _unsafe_patches(edges, is_sure, is_singular, is_inside, _WIDEST * spacing)

    squares = np.argwhere(is_singular)
    nodes, cycles, patch = _cores(squares + 0.5, winding[*squares.T], patches[*squares.T], domains, _CORE * spacing)
    radius = 3 * spacing
    in_crystal = (on_circles(crystal & (model.match > 0.4), nodes, radius).mean(1) > 0.7) & _clear_of_rim(
        nodes, crystal, spacing
    )
    turn = _turn_across(domains.waves, nodes, 1.5 * radius)
    in_wall = (turn > _WALL) & (turn < LOW_ANGLE) & in_crystal
    circuits = np.array([on_circles(model.match, nodes, share * radius).min(1) for share in (0.7, 1, 1.5)])
    keep = is_enclosed[patch] | in_wall
    has_room = KDTree(nodes).query(nodes, k=[2])[0][:, 0] > _ROOM * spacing
    alone = is_enclosed[patch] & has_room & (turn < 2 * _WALL)
    return Dislocations(nodes[keep], cycles[keep], circuits.max(0).clip(0, 1)[keep], alone[keep])


def _unsafe_patches(
    edges: Edges, is_sure: np.ndarray, is_singular: np.ndarray, is_inside: np.ndarray, widest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Label the squares that no safe step of a circuit parts. Also which of those patches a small circuit encloses."""
    down, right = edges.comparable & (size_of(edges.slip) < 1.5 * SLIP)
    # On a grid twice as fine, the nodes are at even places, the squares at odd ones, and the edges between.
    unsafe = np.zeros((2 * is_sure.shape[0] - 1, 2 * is_sure.shape[1] - 1), bool)
    unsafe[1::2, ::2] = ~(down[:-1] & is_sure[:-1] & is_sure[1:])
    unsafe[::2, 1::2] = ~(right[:, :-1] & is_sure[:, :-1] & is_sure[:, 1:])
    unsafe[1::2, 1::2] = (
        is_singular | unsafe[1::2, :-1:2] | unsafe[1::2, 2::2] | unsafe[:-1:2, 1::2] | unsafe[2::2, 1::2]
    )
    patches, count = ndimage.label(unsafe)
    ways_out = np.r_[patches[[0, -1]].ravel(), patches[:, [0, -1]].ravel(), patches[1::2, 1::2][~is_inside]]
    extents = [math.hypot(*(part.stop - part.start for part in box)) / 2 for box in ndimage.find_objects(patches)]
    return patches[1::2, 1::2], (np.bincount(ways_out, minlength=count + 1) == 0) & (np.r_[0, extents] < widest)


def _whole_squares(edges: np.ndarray) -> np.ndarray:
    down, right = edges
    return down[:-1, :-1] & down[:-1, 1:] & right[:-1, :-1] & right[1:, :-1]


def _all_corners(nodes: np.ndarray) -> np.ndarray:
    return nodes[:-1, :-1] & nodes[:-1, 1:] & nodes[1:, :-1] & nodes[1:, 1:]


def _clear_of_rim(nodes: np.ndarray, crystal: np.ndarray, spacing: float) -> np.ndarray:
    from_edge = np.minimum(nodes, np.array(crystal.shape) - 1 - nodes).min(1)
    return (from_edge > 2 * spacing) & on_circles(crystal, nodes, 2 * spacing).all(1)


def _cores(
    nodes: np.ndarray, cycles: np.ndarray, patch: np.ndarray, domains: Domains, reach: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Join the singularities of each patch, the nearest first, where their sum is no longer than they are.

    Two that are only parts of a vector of the true cell are joined too.
    """
    (u, v), to_cell = domains.waves[*nodes.astype(int).T].T, domains.to_cell[domains.label[*nodes.astype(int).T]]
    pairs = KDTree(nodes).query_pairs(reach, output_type="ndarray")
    distances = np.hypot(*(nodes[pairs[:, 0]] - nodes[pairs[:, 1]]).T)
    near = (patch[pairs[:, 0]] == patch[pairs[:, 1]]) | (distances < 0.6 * reach)
    total, members = list(np.rint(cycles)), [[index] for index in range(len(nodes))]
    owner = list(range(len(nodes)))

    def length(count: complex, at: int) -> float:
        return abs(count.real * v[at] - count.imag * u[at])

    def is_partial(count: complex, at: int) -> bool:
        fractions = to_cell[at] @ [count.real, count.imag]
        return bool(abs(fractions - fractions.round()).max() > 0.01)

    for one, other in pairs[near][np.argsort(distances[near], kind="stable")].tolist():
        a, b = owner[one], owner[other]
        if a == b or not (total[a] and total[b]):
            continue
        is_shorter = length(total[a] + total[b], a) < 1.2 * max(length(total[a], a), length(total[b], a))
        if is_shorter or (is_partial(total[a], a) and is_partial(total[b], a)):
            for index in members[b]:
                owner[index] = a
            total[a], total[b], members[a] = total[a] + total[b], 0, members[a] + members[b]
    kept = np.flatnonzero(total)
    middles = np.array([nodes[members[index]].mean(0) for index in kept]).reshape(-1, 2)
    return middles, np.array(total, complex)[kept], patch[kept]


def _turn_across(waves: np.ndarray, centres: np.ndarray, radius: float) -> np.ndarray:
    """The lattice's turn between two sides of a circle. A lone dislocation turns it too, by a spacing over 2π radii."""
    around = np.moveaxis(on_circles(waves, centres, radius), -1, 0)
    with np.errstate(invalid="ignore"):  # NaN where the circle starts outside the crystal
        turn = np.sort(np.angle(linear_map(around[..., :1], around)[0]))
    return turn[:, -7] - turn[:, 6]


def waves_around(domains: Domains, nodes: np.ndarray, radius: float) -> np.ndarray:
    """(2, core): the waves of the crystal that each core sits in. Its own strain and rotation cancel round it."""
    around, middle = on_circles(domains.waves, nodes, radius), domains.waves[*nodes.astype(int).T][:, None]
    is_same = abs(around - middle).sum(-1, keepdims=True) < 0.5 * abs(middle).sum(-1, keepdims=True)
    return np.where(is_same, around, middle).mean(1).T


def burgers_vectors(found: Dislocations, domains: Domains, lattice: Lattice, radius: float) -> np.ndarray:
    """In pixels: the vectors of the unstrained lattice, turned as the crystal round each core is."""
    nearest = found.nodes.astype(int).T
    to_cell = domains.to_cell[domains.label[*nearest]]
    local = np.einsum("nab,bn->an", to_cell, waves_around(domains, found.nodes, radius))
    ideal = handed_basis(lattice, local)
    turn = linear_map(ideal, local)[0]
    fractions = np.einsum("nab,bn->an", to_cell, [found.cycles.real, found.cycles.imag])
    return displacement_of(fractions[0] + 1j * fractions[1], *(ideal * turn / abs(turn)))
