"""Dislocations, from the winding of each wave's phase: round a core, gⱼ · b = −nⱼ."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from napari_crystal_sst.core._grid import on_circles, wrap
from napari_crystal_sst.core.lattice._bravais import dot, dual, reciprocal_basis
from napari_crystal_sst.core.transform._amplitudes import Amplitudes, turn_across

#: Past about 15° the cores of a boundary overlap, and it has no separate dislocations (Read and Shockley).
_LOW_ANGLE = np.radians(17)
#: The singularities of one core lie within this many lattice spacings.
_CORE = 5
#: A circuit must keep this much of the waves all round. One that crosses a stacking fault keeps up to 0.44.
#: With a third wave the windings must also agree, which those along a fault seldom do.
_CLEAR, _CLEAR_WITH_THREE = 0.47, 0.33
#: The Burgers vectors that a core may have, in cell edges: none, then the shortest.
_BURGERS = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, -1), (-1, 1), (1, 1), (-1, -1)])


class _Renaming:
    """Which wave becomes which, and whether reversed, when the orientation wraps by whole symmetry turns."""

    def __init__(self, waves: np.ndarray, symmetry: float) -> None:
        self._symmetry = symmetry
        turned = np.exp(-1j * symmetry * np.arange(round(2 * np.pi / symmetry)))[:, None] * waves
        nearest = abs(turned[..., None] - np.concatenate([waves, -waves])).argmin(2)
        self._wave, self._sign = nearest % len(waves), np.where(nearest < len(waves), 1, -1)

    def __call__(self, odd: np.ndarray, angle: np.ndarray, target: np.ndarray) -> np.ndarray:
        """`odd`, (wave, ...), under the names that orientation `target` gives. It changes sign with its wave."""
        turns = np.rint((angle - target) / self._symmetry).astype(int) % len(self._wave)
        where: Any = np.nonzero(turns)
        renamed = odd.copy()
        renamed[:, *where] = odd[self._wave[turns[where]].T, *where] * self._sign[turns[where]].T
        return renamed


@dataclass
class _Core:
    places: list[complex]  # of its singularities, as col + i row in nodes
    charges: np.ndarray  # winding number of each wave
    angle: float  # the orientation that names the waves
    mirrored: bool


def find_dislocations(amplitudes: Amplitudes, crystal: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cores as (row, col) in nodes, Burgers vectors in pixels, and strengths."""
    plan = amplitudes.plan
    rename = _Renaming(plan.waves[amplitudes.followed], plan.symmetry)
    allowed = -_BURGERS @ plan.survey.orders[amplitudes.followed].T
    spacing = plan.lattice.spacing / plan.step
    winding, smoothness = _windings(amplitudes, rename)
    cores = _group(
        _singularities(amplitudes, winding, crystal, rename), allowed, rename, spacing, amplitudes.sigma / plan.step
    )
    matches = [(core, match[0]) for core in cores if len(match := np.flatnonzero((allowed == core.charges).all(1)))]
    cores, which = [core for core, match in matches if match], [match for _, match in matches if match]
    if not cores:
        return np.empty((0, 2)), np.empty(0, complex), np.empty(0)

    middles = np.array([np.mean(core.places) for core in cores])
    extents = np.array([abs(np.array(core.places) - middle).max() for core, middle in zip(cores, middles, strict=True)])
    centres = np.c_[middles.imag, middles.real]
    strength, keep = _circuits(amplitudes, smoothness, centres, extents)
    # The lattice's own rotation cancels round a core, which leaves that of the crystal it sits in.
    angle = np.array([core.angle for core in cores])
    angle += wrap(on_circles(amplitudes.angle, centres, extents + 3 * spacing) - angle[:, None], plan.symmetry).mean(1)
    burgers = _BURGERS[which] @ np.array(dual(reciprocal_basis(plan.lattice)))
    burgers = np.where([core.mirrored for core in cores], burgers.conj(), burgers) * np.exp(1j * angle)
    return centres[keep], burgers[keep], strength[keep]


def _windings(amplitudes: Amplitudes, rename: _Renaming) -> tuple[np.ndarray, np.ndarray]:
    """Each wave's turns round each cell of the grid, and how much of the waves is left between a node and the next."""
    plan, angle, phase = amplitudes.plan, amplitudes.angle, np.angle(amplitudes.values)
    slip = np.zeros(angle.shape, np.float32)

    def advance(start: tuple[slice, slice], end: tuple[slice, slice], step: complex) -> np.ndarray:
        """Phase gained along each edge of the grid, which may be several turns."""
        expected = (2 * np.pi * dot(step, amplitudes.vectors)).astype(np.float32)
        mean = (expected[:, *start] + rename(expected[:, *end], angle[end], angle[start])) / 2
        unexpected = wrap(rename(phase[:, *end], angle[end], angle[start]) - phase[:, *start] - mean, 2 * np.pi)
        for side in (start, end):
            np.maximum(slip[side], abs(unexpected).max(0), out=slip[side])
        return mean + unexpected

    head, tail, whole = slice(None, -1), slice(1, None), slice(None)
    right = advance((whole, head), (whole, tail), plan.step)
    down = advance((head, whole), (tail, whole), -1j * plan.step)
    corner = angle[head, head]
    circuit = down[:, :, head] + rename(right[:, tail], angle[tail, head], corner)
    circuit -= rename(down[:, :, tail], angle[head, tail], corner) + right[:, head]
    return np.rint(circuit / (2 * np.pi)).astype(int), np.cos(slip / 2)


def _singularities(amplitudes: Amplitudes, winding: np.ndarray, crystal: np.ndarray, rename: _Renaming) -> list[_Core]:
    """A core for each zero of a wave that lies inside crystal, and not on a high-angle boundary."""
    plan, angle = amplitudes.plan, amplitudes.angle
    corner = angle[:-1, :-1]
    inside = crystal & (amplitudes.coverage > 0.5)
    wave, row, col = np.nonzero(winding * (inside[:-1, :-1] & inside[1:, 1:]))
    centres, radius = np.c_[row, col] + 0.5, 3 * plan.period / plan.step
    keep = (turn_across(amplitudes, centres, radius) < _LOW_ANGLE) & (
        on_circles(crystal, centres, radius).mean(1) > 0.9
    )
    keep &= (on_circles(amplitudes.mirrored, centres, radius) == amplitudes.mirrored[row, col, None]).mean(1) > 0.9
    wave, row, col = wave[keep], row[keep], col[keep]

    # The zero lies towards the corners where the wave is weakest.
    rows, cols = row + np.array([[0], [0], [1], [1]]), col + np.array([[0], [1], [0], [1]])
    amplitude = abs(rename(abs(amplitudes.values[:, rows, cols]), angle[rows, cols], corner[row, col]))
    pull = 1 / (amplitude[wave, :, np.arange(len(wave))].T ** 2 + 1e-30)
    places = ((cols + 1j * rows) * pull).sum(0) / pull.sum(0)
    charges = np.eye(len(winding), dtype=int)[wave] * winding[wave, row, col, None]
    return [
        _Core([place], charge, float(corner[i, j]), bool(amplitudes.mirrored[i, j]))
        for place, charge, i, j in zip(places, charges, row, col, strict=True)
    ]


def _group(cores: list[_Core], allowed: np.ndarray, rename: _Renaming, spacing: float, sigma: float) -> list[_Core]:
    """Join singularities, the nearest first, until their windings are those of a lattice vector."""
    if len(cores) < 2:
        return cores
    places = np.array([core.places[0] for core in cores])
    pairs = KDTree(np.c_[places.real, places.imag]).query_pairs(
        max(_CORE * spacing, 2.5 * sigma), output_type="ndarray"
    )
    distances = abs(places[pairs[:, 0]] - places[pairs[:, 1]])
    order = np.argsort(distances, kind="stable")
    whole = {tuple(charges) for charges in allowed}
    owner = list(range(len(cores)))

    def root(i: int) -> int:
        while owner[i] != i:
            i = owner[i]
        return i

    # Noise makes singularities in opposite pairs; cancel those before they can join a real core.
    for cancelling in (True, False):
        for (i, j), distance in zip(pairs[order].tolist(), distances[order], strict=True):
            if cancelling and distance > 2.5 * sigma:
                break
            a, b = cores[root(i)], cores[root(j)]
            if a is b or not (a.charges.any() and b.charges.any()):
                continue
            unfinished = tuple(a.charges) not in whole and tuple(b.charges) not in whole
            if not (cancelling or unfinished or distance < spacing):
                continue
            charges = a.charges + rename(b.charges[:, None], np.array([b.angle]), np.array([a.angle]))[:, 0]
            if (not charges.any()) if cancelling else ((charges == allowed) | (charges == 0)).all(1).any():
                a.places, a.charges, owner[root(j)] = a.places + b.places, charges, root(i)
    return [core for i, core in enumerate(cores) if owner[i] == i]


def _circuits(
    amplitudes: Amplitudes, smoothness: np.ndarray, centres: np.ndarray, extents: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How well a Burgers circuit can be drawn: the weakest point on the best of a few circles, over their usual.

    A stacking fault or an interface cancels a wave along a line and scatters singularities on it; no circle avoids it.
    Returns that strength, and whether it marks a dislocation.
    """
    plan = amplitudes.plan
    power = plan.survey.power[amplitudes.followed].astype(np.float32)
    weakest = (abs(amplitudes.values) / np.sqrt(power)[:, None, None]).min(0) * smoothness
    radii = amplitudes.sigma / plan.step * np.array([1.3, 2, 3])
    circles = np.array([on_circles(weakest, centres, extents + radius, 96) for radius in radii])
    usual = np.median(circles[-1], axis=1)
    strength, noise = np.minimum(circles.min(2).max(0) / usual, 1), np.sqrt(amplitudes.noise / power.min()) / usual
    # Noise alone lowers the weakest point, on a fault as elsewhere.
    least = (_CLEAR if len(power) == 2 else _CLEAR_WITH_THREE) - 0.4 * noise
    # In a wall of dislocations the neighbours block the circuits. But the lattice turns there, as at no fault.
    wall = turn_across(amplitudes, centres, extents + (2 * plan.sigma + 3 * plan.period) / plan.step) > np.radians(4)
    # By an edge, some of a core's singularities may be out of view.
    wall &= (on_circles(amplitudes.coverage, centres, extents + 3 * plan.period / plan.step) > 0.5).all(1)
    return strength, (noise < 0.6) & ((strength > least) | wall)
