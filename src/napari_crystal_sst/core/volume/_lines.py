"""Dislocation lines: the ridges of Nye's tensor, which is the sum of the waves' windings nearby."""

import math
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_crystal_sst.core._periodic import Periodic
from napari_crystal_sst.core.measures._evidence import LISTED, confidence
from napari_crystal_sst.core.volume._plan import Plan

#: In σ: the radius of the tube in which windings are summed. Lines that are nearer than this are one.
_TUBE = 1.5
#: A line starts where it has this share of the shortest Burgers vector, and goes on while it has so many bonds.
_CLEAR, _FAINTEST = 0.55, 0.27
#: In σ: the length that makes a line, if its Burgers vector is as the lattice has it. Noise makes loops half as long.
_NEEDED = 3.5
#: A measured Burgers vector that is too short misses by this share of what one that is turned does.
_OF_A_SHORTFALL = 0.3
#: The distance between vertices, in bonds.
_STEP = 0.6


class Line(NamedTuple):
    vertices: np.ndarray
    burgers: (
        np.ndarray
    )  # the lattice's own nearest to the measured; the circuit is right-handed about the vertices' order
    in_crystal: np.ndarray  # the same along the crystal's axes
    is_closed: bool
    confidence: float

    @property
    def length(self) -> float:
        return float(np.linalg.norm(np.diff(self.vertices, axis=0), axis=1).sum())

    @property
    def character(self) -> float:
        """The mean angle between the line and its Burgers vector, in degrees: 0 for a screw, and 90 for an edge."""
        steps = np.diff(self.vertices, axis=0)
        across, along = np.linalg.norm(np.cross(steps, self.burgers), axis=1), abs(steps @ self.burgers)
        return float(np.degrees(np.arctan2(across, along)).mean())


class _Vertex(NamedTuple):
    place: np.ndarray
    tangent: np.ndarray
    burgers: np.ndarray
    near: np.ndarray  # the windings that it stands for
    taken: float  # the share of its tube that an earlier line has


class _Nye:
    def __init__(self, windings: np.ndarray, plan: Plan, box: Periodic | None) -> None:
        """In a periodic box the windings are those at home, and a line goes on through a face."""
        self._places, self._originals, self._box = windings["place"].astype(float), np.arange(len(windings)), box
        if box is not None:
            far_corner = np.multiply(plan.voxels, plan.voxel)
            self._places, self._originals = box.images(box.wrapped(self._places), np.zeros(3), far_corner)
        self._steps, self._burgers = (windings[name][self._originals].astype(float) for name in ("step", "burgers"))
        self._tree, self._radius = KDTree(self._places), _TUBE * plan.sigma
        self._along_a_line = 2 * math.gamma(1.25) * self._radius
        self.is_taken = np.zeros(len(windings), bool)

    def apart(self, steps: np.ndarray) -> np.ndarray:
        return steps if self._box is None else self._box.shortest(steps)

    def _weights(self, distances: np.ndarray) -> np.ndarray:
        """Flat on top, since each wave winds round a place of its own."""
        return np.exp(-((distances / self._radius) ** 4)) / self._along_a_line

    def strengths(self) -> np.ndarray:
        """The length of the Burgers vector at each winding."""
        weights = self._tree.sparse_distance_matrix(self._tree, 1.4 * self._radius, output_type="coo_matrix")
        weights.data = self._weights(weights.data)
        tensors, strengths = (
            weights @ (self._burgers[:, :, None] * self._steps[:, None]).reshape(-1, 9),
            np.zeros(len(self.is_taken)),
        )
        np.maximum.at(strengths, self._originals, np.linalg.norm(tensors, axis=1))
        return strengths

    def at(self, place: np.ndarray, before: _Vertex | None) -> _Vertex:
        """On the ridge beside a place."""
        home = place if self._box is None else self._box.wrapped(place)
        near = np.array(self._tree.query_ball_point(home, 1.8 * self._radius), int)
        places, steps, burgers = self._places[near] + (place - home), self._steps[near], self._burgers[near]
        near = self._originals[near]
        for _ in range(2):
            weights = self._weights(np.linalg.norm(places - place, axis=1))
            tensor = (burgers.T * weights) @ steps
            tangent = np.linalg.svd(tensor)[2][0] if before is None else before.burgers @ tensor
            tangent = tangent / (np.linalg.norm(tangent) + 1e-30)
            total = tensor @ tangent
            say = np.maximum(weights * (burgers @ total) * (steps @ tangent), 0) + 1e-30
            offset = say @ (places - place) / (say.sum() + 1e-30)
            place = place + offset - (offset @ tangent) * tangent
        is_own = np.linalg.norm(places - place, axis=1) < self._radius
        return _Vertex(place, tangent, total, near[is_own], say @ self.is_taken[near] / (say.sum() + 1e-30))


def find_lines(
    windings: np.ndarray, plan: Plan, map_at: Callable[[np.ndarray], np.ndarray], box: Periodic | None
) -> list[Line]:
    """The longest first. `map_at` gives, for rows of places, the maps from the crystal's waves to the local ones."""
    if not len(windings):
        return []
    nye, faintest = _Nye(windings, plan, box), _FAINTEST * plan.crystal.lattice.spacing
    clear = _CLEAR * np.linalg.norm(plan.crystal.burgers, axis=1).min()
    strengths, step = nye.strengths(), _STEP * plan.crystal.lattice.spacing
    lines: list[Line] = []
    for start in np.argsort(-strengths)[: np.count_nonzero(strengths > clear)]:
        if nye.is_taken[start] or (first := nye.at(windings["place"][start].astype(float), None)).taken > 0.5:
            continue
        vertices, closing = _trace(nye, first, step, faintest)
        if closing is None:
            back = _trace(nye, first._replace(tangent=-first.tangent, burgers=-first.burgers), step, faintest)[0]
            vertices = [vertex._replace(burgers=-vertex.burgers) for vertex in back[:0:-1]] + vertices
        for vertex in vertices:
            nye.is_taken[vertex.near] = True
        places, measured = (np.array([getattr(vertex, name) for vertex in vertices]) for name in ("place", "burgers"))
        if closing is not None:
            places = np.vstack([places, closing])
        elif box is None:
            places = places.clip(0, (np.array(plan.voxels) - 1) * plan.voxel)
        lines += _by_burgers(places, measured, plan, map_at)
    return sorted((line for line in lines if line.confidence >= LISTED), key=lambda line: -line.length)


def _trace(nye: _Nye, first: _Vertex, step: float, faintest: float) -> tuple[list[_Vertex], np.ndarray | None]:
    """Until the line fades, meets an earlier one, or closes: on its first place, or on a periodic copy of that."""
    vertices, places = [first], first.place[None]
    while True:
        last = vertices[-1]
        vertex = nye.at(last.place + step * last.tangent, last)
        if np.linalg.norm(vertex.burgers) < faintest or vertex.taken > 0.75:
            return vertices, None
        is_back = np.linalg.norm(nye.apart(places - vertex.place), axis=1) < 0.75 * step
        if is_back.any():
            closing = vertex.place + nye.apart(first.place - vertex.place)
            has_crossed = not np.allclose(closing, first.place)
            return vertices, closing if is_back[:2].any() and (has_crossed or len(vertices) > 5) else None
        vertices.append(vertex)
        places = np.vstack([places, vertex.place])


def _by_burgers(
    places: np.ndarray, measured: np.ndarray, plan: Plan, map_at: Callable[[np.ndarray], np.ndarray]
) -> Iterator[Line]:
    """Parted where the Burgers vector changes, as at a junction or where a line splits into partials.

    One that closes has one more of the `places`, which is the first again or a periodic copy of it.
    """
    is_loop = len(places) > len(measured) and bool(np.allclose(places[0], places[-1]))
    mode = "wrap" if len(places) > len(measured) else "nearest"
    maps, known = map_at(places), plan.crystal.burgers
    least = math.ceil(_NEEDED * plan.sigma / (_STEP * plan.crystal.lattice.spacing))
    # In the setting of the first vertex's grain, whichever others the line runs through.
    options = known @ np.linalg.inv(maps[0])
    steady = ndimage.uniform_filter1d(measured, least, axis=0, mode=mode)
    labels = _misfits(steady[:, None], options).argmin(1)
    runs = [[label, len(list(same))] for label, same in groupby(labels)]
    while len(runs) > 1 and (shortest := min(runs, key=lambda run: run[1]))[1] < least:
        at = runs.index(shortest)
        max(runs[max(at - 1, 0) : at] + runs[at + 1 : at + 2], key=lambda run: run[1])[1] += runs.pop(at)[1]
        runs = [[label, sum(run[1] for run in same)] for label, same in groupby(runs, key=lambda run: run[0])]
    places[1:-1] = ndimage.gaussian_filter1d(places, 0.8, axis=0, mode="nearest")[1:-1]
    whole = np.linalg.norm(np.diff(places, axis=0), axis=1).sum() / plan.sigma  # each part rests on all of the line
    if len(places) > len(measured) and not is_loop:  # through a periodic box, and so without end
        whole = max(whole, 2 * _NEEDED)
    for (_, count), end in zip(runs, np.cumsum([count for _, count in runs]), strict=True):
        middle, mean = end - count // 2 - 1, np.median(measured[end - count : end], 0)
        options = known @ np.linalg.inv(maps[middle])
        best = _misfits(mean, options).argmin()
        line = Line(_dense(places[end - count : end + 1], plan), options[best], known[best], False, 0)
        match = max(1 - np.linalg.norm(options[best] - mean) / np.linalg.norm(options[best]), 0)
        sureness = float(confidence(np.array(whole * match**2), _NEEDED))
        yield line._replace(is_closed=is_loop and len(runs) == 1, confidence=sureness)


def _misfits(measured: np.ndarray, options: np.ndarray) -> np.ndarray:
    """The end of a line, or the far side of a small loop, shortens a Burgers vector, and does not turn it."""
    lengths = np.linalg.norm(options, axis=-1)
    along = (measured * options).sum(-1) / lengths
    longer = np.where(along < lengths, _OF_A_SHORTFALL, 1) * (along - lengths)
    return np.where(along > 0, (measured**2).sum(-1) - along**2 + longer**2, np.inf)


def _dense(vertices: np.ndarray, plan: Plan) -> np.ndarray:
    """Evenly spaced."""
    along = np.r_[0, np.linalg.norm(np.diff(vertices, axis=0), axis=1).cumsum()]
    even = np.linspace(0, along[-1], 1 + math.ceil(along[-1] / (_STEP * plan.crystal.lattice.spacing)))
    return np.transpose([np.interp(even, along, part) for part in vertices.T])
