"""Domains: stretches of crystal through which φ is continuous, and that share one cell S."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.linalg import det
from scipy import ndimage

from napari_crystal_sst.core._grid import norm
from napari_crystal_sst.core._parallel import helper, kernel
from napari_crystal_sst.core.lattice._bravais import dot
from napari_crystal_sst.core.transform._squeeze import Transform

#: Between two nodes of one domain, a wave may be this many cycles off the phase that its vector predicts.
SLIP = 0.17
#: And its vector may change by this share of its length, there and in the whole seed: a turned grain has its own cell.
_BEND = 0.1

Box = tuple[slice, ...]


class Domains(NamedTuple):
    label: np.ndarray  # (row, col): from 0, and −1 where there is none
    place: np.ndarray  # (row, col): φ, as u + iv
    waves: np.ndarray  # (row, col, 2): the gradients of u and of v
    to_cell: np.ndarray  # (domain, 2, 2): takes (u, v) to fractions of the true cell's edges


@helper
def off_lattice(place: complex) -> complex:
    """A difference of places, less its whole cycles."""
    return complex(place.real - np.rint(place.real), place.imag - np.rint(place.imag))


@helper
def advance(u: complex, v: complex, down: float, right: float) -> complex:
    """How far the place changes over some pixels, given its two waves."""
    return complex(u.real * right - u.imag * down, v.real * right - v.imag * down)


@helper
def largest(place: complex) -> float:
    return max(abs(place.real), abs(place.imag))


def seed_domains(transform: Transform, ordered: np.ndarray, least: int) -> Domains:
    """Follow two waves from node to node through the `ordered` ones. Domains of under `least` nodes are dropped.

    The waves are known by their vectors, and not by the names that the transform gives them node by node,
    which flip where a lattice is strained or one family of planes fades.
    """
    plan, orders = transform.plan, transform.plan.survey.orders
    pairs = np.array([pair for pair in combinations(range(len(orders)), 2) if round(abs(det(orders[pair,]))) == 1])
    depth = ndimage.distance_transform_cdt(np.pad(ordered, 1))[1:-1, 1:-1].astype(np.int16).ravel()
    starts = np.argsort(-depth, kind="stable")[: np.count_nonzero(depth)]
    vectors, phases, energy = (
        np.ascontiguousarray(x) for x in (transform.vectors, transform.phases, transform.energies[0])
    )
    label, place, waves, names = _flood(vectors, phases, energy, ordered, starts, pairs, plan.step, least)

    # Each domain takes the names that most of its nodes were given.
    signed = np.r_[orders, -orders]
    kinds = len(signed) ** 2
    votes = np.bincount(((label + 1) * kinds + names).ravel(), minlength=(label.max() + 2) * kinds).reshape(-1, kinds)[
        1:
    ]
    namings = signed[np.array(np.divmod(np.arange(votes.shape[1]), len(signed))).T]
    chosen = namings[(votes * (abs(det(namings)).round() == 1)).argmax(1)]
    domains = Domains(label, place, waves, np.tile(np.eye(2), (len(chosen), 1, 1)))
    relabel(domains, np.linalg.inv(chosen).round(), np.zeros(len(chosen), complex))
    return domains


@kernel
def _flood(
    vectors: np.ndarray,
    phases: np.ndarray,
    energy: np.ndarray,
    ordered: np.ndarray,
    starts: np.ndarray,
    pairs: np.ndarray,
    step: int,
    least: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Also each node's names for the two waves, as one number."""
    count, rows, cols = vectors.shape
    label, names = np.full((rows, cols), -1, np.int32), np.zeros((rows, cols), np.int32)
    place, waves = np.zeros((rows, cols), np.complex128), np.zeros((rows, cols, 2), np.complex128)
    free, queue, domain = ordered.copy(), np.empty(rows * cols, np.int64), 0
    for start in starts:
        i, j = start // cols, start % cols
        if not free[i, j]:
            continue
        first, second = pairs[0]
        for a, b in pairs:
            if min(energy[a, i, j], energy[b, i, j]) > min(energy[first, i, j], energy[second, i, j]):
                first, second = a, b
        place[i, j], names[i, j] = complex(phases[first, i, j], phases[second, i, j]), first * 2 * count + second
        waves[i, j, 0], waves[i, j, 1] = vectors[first, i, j], vectors[second, i, j]
        first_u, first_v = waves[i, j, 0], waves[i, j, 1]
        free[i, j], queue[0], head, tail = False, start, 0, 1
        while head < tail:
            i, j, head = queue[head] // cols, queue[head] % cols, head + 1
            for down, right in ((0, 1), (1, 0), (0, -1), (-1, 0)):
                m, n = i + down, j + right
                if not (0 <= m < rows and 0 <= n < cols and free[m, n]):
                    continue
                a, u, u_phase = _same_wave(vectors, phases, m, n, waves[i, j, 0])
                b, v, v_phase = _same_wave(vectors, phases, m, n, waves[i, j, 1])
                expected = place[i, j] + advance(u + waves[i, j, 0], v + waves[i, j, 1], down, right) * (step / 2)
                slip = off_lattice(complex(u_phase, v_phase) - expected)
                is_like_first = norm(u - first_u) + norm(v - first_v) < _BEND**2 * (norm(u) + norm(v))
                if a >= 0 and b >= 0 and largest(slip) < SLIP and is_like_first:
                    place[m, n], waves[m, n, 0], waves[m, n, 1], names[m, n] = expected + slip, u, v, a * 2 * count + b
                    free[m, n], queue[tail], tail = False, m * cols + n, tail + 1
        if tail >= least:
            for node in queue[:tail]:
                label[node // cols, node % cols] = domain
            domain += 1
    return label, place, waves, names


@helper
def _same_wave(vectors: np.ndarray, phases: np.ndarray, i: int, j: int, wave: complex) -> tuple[int, complex, float]:
    """The name, vector and phase at a node of the wave that is like this one. The name is −1 if there is none."""
    for name in range(2 * len(vectors)):
        k, sign = name % len(vectors), 1.0 if name < len(vectors) else -1.0
        vector = sign * np.complex128(vectors[k, i, j])
        if norm(vector - wave) < _BEND**2 * norm(wave):
            return name, vector, sign * phases[k, i, j]
    return -1, wave, 0.0


@kernel
def relabel(domains: Domains, matrices: np.ndarray, shifts: np.ndarray) -> None:
    """Change each domain's coordinates in place: (u, v) becomes its matrix times that, plus its shift."""
    label, place, waves, _ = domains
    for i, j in np.ndindex(label.shape):
        d = label[i, j]
        if d >= 0:
            u, v = waves[i, j, 0], waves[i, j, 1]
            place[i, j] = mapped(matrices, d, place[i, j]) + shifts[d]
            waves[i, j, 0] = matrices[d, 0, 0] * u + matrices[d, 0, 1] * v
            waves[i, j, 1] = matrices[d, 1, 0] * u + matrices[d, 1, 1] * v


@helper
def mapped(matrices: np.ndarray, d: int, place: complex) -> complex:
    u, v = place.real, place.imag
    return complex(matrices[d, 0, 0] * u + matrices[d, 0, 1] * v, matrices[d, 1, 0] * u + matrices[d, 1, 1] * v)


def keep_only(domains: Domains, nodes: np.ndarray, least: int) -> tuple[Domains, np.ndarray]:
    """The domains on these nodes, less those that are left with under `least`. Also which of them are kept."""
    label = np.where(nodes, domains.label, -1)
    kept = np.bincount(label.ravel() + 1, minlength=len(domains.to_cell) + 1)[1:] >= least
    names = np.r_[np.where(kept, np.cumsum(kept) - 1, -1), -1].astype(np.int32)
    return domains._replace(label=names[label], to_cell=domains.to_cell[kept]), kept


def parted(
    domains: Domains, weight: np.ndarray, least: float, parts_of: Callable[[int, Box, np.ndarray], np.ndarray]
) -> Domains:
    """With a label for each part of the domains that have room for two of `least` nodes; or the same `domains`.

    `parts_of` gets a domain, a box round it and its own nodes there, and labels those from 1.
    """
    label, to_cell = domains.label, domains.to_cell
    has_room = np.bincount(label.ravel() + 1, weight.ravel(), len(to_cell) + 1)[1:] > 2 * least
    for d, box in enumerate(ndimage.find_objects(label + 1)):
        if has_room[d] and (parts := parts_of(d, box, label[box] == d)).max() > 1:
            label = label.copy()
            label[box][parts > 1] = parts[parts > 1] + len(to_cell) - 2
            to_cell = np.r_[to_cell, [to_cell[d]] * (parts.max() - 1)]
    return domains if label is domains.label else domains._replace(label=label, to_cell=to_cell)


def mean_waves(domains: Domains) -> np.ndarray:
    """(2, domain): the reciprocal basis of each domain's true cell, at the middle one of its nodes."""
    label = domains.label.ravel()
    counts = np.bincount(label + 1, minlength=len(domains.to_cell) + 1)
    middles = np.argsort(label.astype(np.int16 if len(counts) < 2**15 else np.int32), kind="stable")[
        np.cumsum(counts)[:-1] + counts[1:] // 2
    ]
    return np.einsum("dab,db->ad", domains.to_cell, domains.waves.reshape(-1, 2)[middles])


def cell_places(domains: Domains) -> np.ndarray:
    """Each node's place, in the true cell's edges."""
    if (domains.to_cell == np.eye(2)).all():
        return domains.place
    matrices, u, v = np.moveaxis(domains.to_cell[domains.label], (2, 3), (0, 1)), domains.place.real, domains.place.imag
    return matrices[0, 0] * u + matrices[0, 1] * v + 1j * (matrices[1, 0] * u + matrices[1, 1] * v)


def filled(domains: Domains, step: int) -> Domains:
    """With every node in a domain: those in none carry on the nearest."""
    if domains.label.min() >= 0:
        return domains
    nearest = ndimage.distance_transform_edt(domains.label < 0, return_distances=False, return_indices=True)
    (down, right), waves = (np.indices(domains.label.shape) - nearest) * step, domains.waves[*nearest]
    onward = dot(waves, (right - 1j * down)[..., None]) @ [1, 1j]
    return Domains(domains.label[*nearest], domains.place[*nearest] + onward, waves, domains.to_cell)


def cell_waves(domains: Domains) -> np.ndarray:
    """(2, row, col): the local reciprocal basis of the true cell."""
    u, v = np.moveaxis(domains.waves, -1, 0)
    if (domains.to_cell == np.eye(2)).all():
        return np.array([u, v], np.complex64)
    matrices = np.moveaxis(domains.to_cell[domains.label], (-2, -1), (0, 1))
    return (matrices[:, 0] * u + matrices[:, 1] * v).astype(np.complex64)
