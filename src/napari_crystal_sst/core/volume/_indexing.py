"""Which turn of the lattice explains most of a few measured waves."""

from typing import Any, NamedTuple

import numpy as np

from napari_crystal_sst.core._parallel import helper, kernel
from napari_crystal_sst.core.volume._rotations import over
from napari_crystal_sst.core.volume._structures import Crystal

#: So many of a place's bumps are weighed, and pairs of the first few suggest the turns.
BUMPS, _LEADING = 14, 5
#: A bump counts for a wave up to this far from it, over the shell's radius.
_REACH = 0.17
#: A pair of bumps may be a pair of waves if their cosines, and their ratios of length, differ by less than this.
_ALIKE = 0.14
#: The weight of the rigid lattice in the fit. It decides what no wave does.
_RIGID = 0.01


class Template(NamedTuple):
    """The first shell, with a radius of 1."""

    waves: np.ndarray
    amplitudes: np.ndarray
    frames: np.ndarray  # of each pair of waves that symmetry leaves distinct
    pairs: np.ndarray  # its cosine, and its two lengths

    @classmethod
    def of(cls, crystal: Crystal) -> "Template":
        waves = crystal.waves[crystal.in_first_shell] / crystal.radius
        both = np.vstack([waves, -waves])
        images = np.linalg.norm((both @ crystal.group.as_matrix())[:, :, None] - both, axis=-1).argmin(-1)
        orbits = (images[:, :, None] * len(both) + images[:, None]).min(0)
        one, other = (both[index] for index in np.divmod(np.unique(orbits), len(both)))
        lengths = np.linalg.norm([one, other], axis=-1)
        cosines = (one * other).sum(1) / lengths.prod(0)
        cross = abs(cosines) < 0.99
        one, other = one[cross] / lengths[0, cross, None], other[cross] / lengths[1, cross, None]
        frames = np.stack([one + other, one - other, np.cross(one + other, one - other)], 1)
        frames /= np.linalg.norm(frames, axis=-1, keepdims=True)
        parts = waves, crystal.amplitudes[crystal.in_first_shell], frames, np.c_[cosines, lengths.T][cross]
        return cls(*(np.ascontiguousarray(part, np.float32) for part in parts))


class Indexed(NamedTuple):
    maps: np.ndarray  # (place, 3, 3): from the template's waves to the measured ones
    energies: np.ndarray  # (place, wave): of the bump on each
    others: np.ndarray  # the energy of as many of the strongest bumps that are on none


def index(bumps: np.ndarray, template: Template) -> Indexed:
    """`bumps` is (place, bump, 4): a wave vector over the shell's radius, and its energy; the strongest first."""
    count, f4 = len(bumps), np.float32
    found = Indexed(np.empty((count, 3, 3), f4), np.zeros((count, len(template.waves)), f4), np.zeros(count, f4))
    _index(np.ascontiguousarray(bumps, f4), *template, *found)
    return found


@kernel
def _index(
    bumps: np.ndarray,
    waves: np.ndarray,
    amplitudes: np.ndarray,
    frames: np.ndarray,
    pairs: np.ndarray,
    maps: np.ndarray,
    energies: np.ndarray,
    others: np.ndarray,
) -> None:
    work = np.empty((5, 3, 3), np.float32)
    frame, trial, best, above, below = work[0], work[1], work[2], work[3], work[4]
    near, on = np.empty((2, bumps.shape[1]), np.float32), np.empty((2, bumps.shape[1]), np.int32)
    for n in range(len(bumps)):
        own, most = bumps[n], np.float32(0)
        for a in range(3):
            for b in range(3):
                best[a, b] = a == b
        for m in range(len(own)):
            near[1, m], on[1, m] = 0, 1
        for j in range(1, _LEADING):
            for i in range(j):
                if own[j, 3] <= 0 or min(near[1, i], near[1, j]) > 0.5:  # the best so far has both
                    continue
                cosine, first, second = _frame(own[i], own[j], frame)
                for p in range(len(pairs)):
                    one, other = first / pairs[p, 1], second / pairs[p, 2]
                    if abs(cosine - pairs[p, 0]) < _ALIKE and abs(one - other) < _ALIKE:
                        _laid(frame, frames[p], (one + other) / 2, trial)
                        score = _match(own, waves, amplitudes, trial, near[0], on[0])
                        if score > most:
                            most = score
                            _laid(frame, frames[p], (one + other) / 2, best)
                            for m in range(len(own)):
                                near[1, m], on[1, m] = near[0, m], on[0, m]
        _moments(own, waves, best, near[1], on[1], above, below)
        over(above, below, trial, maps[n])
        left = len(waves)
        for m in range(len(own)):
            share = min(2 * near[1, m], np.float32(1))
            energies[n, abs(on[1, m]) - 1] += share * own[m, 3]
            others[n] += (1 - share) * own[m, 3] if left > 0 else 0
            left -= 1 if share < 0.5 else 0


@helper
def _frame(u: np.ndarray, v: np.ndarray, out: np.ndarray) -> tuple[float, float, float]:
    """Rows along the sum and the difference of two directions, and across both. And their cosine and lengths."""
    first, second = np.sqrt(u[0] ** 2 + u[1] ** 2 + u[2] ** 2), np.sqrt(v[0] ** 2 + v[1] ** 2 + v[2] ** 2)
    cosine = (u[0] * v[0] + u[1] * v[1] + u[2] * v[2]) / (first * second)
    for a in range(3):
        out[0, a] = (u[a] / first + v[a] / second) / np.sqrt(2 + 2 * cosine)
        out[1, a] = (u[a] / first - v[a] / second) / np.sqrt(2 - 2 * cosine)
    for a in range(3):
        out[2, a] = out[0, (a + 1) % 3] * out[1, (a + 2) % 3] - out[0, (a + 2) % 3] * out[1, (a + 1) % 3]
    return cosine, first, second


@helper
def _laid(measured: np.ndarray, ideal: np.ndarray, scale: float, out: np.ndarray) -> None:
    """The map that lays one frame on another."""
    for a in range(3):
        for b in range(3):
            out[a, b] = scale * (
                measured[0, a] * ideal[0, b] + measured[1, a] * ideal[1, b] + measured[2, a] * ideal[2, b]
            )


@helper
def _match(
    bumps: np.ndarray, waves: np.ndarray, amplitudes: np.ndarray, turn: np.ndarray, near: np.ndarray, on: np.ndarray
) -> Any:
    """The amplitude that a turn explains. For each bump: how `near` it is, from 0 to 1, and `on` which ±(wave + 1)."""
    score = np.float32(0)
    for m in range(len(bumps)):
        near[m], on[m] = 0, 1
    for w in range(len(waves)):
        z = turn[0, 0] * waves[w, 0] + turn[0, 1] * waves[w, 1] + turn[0, 2] * waves[w, 2]
        y = turn[1, 0] * waves[w, 0] + turn[1, 1] * waves[w, 1] + turn[1, 2] * waves[w, 2]
        x = turn[2, 0] * waves[w, 0] + turn[2, 1] * waves[w, 1] + turn[2, 2] * waves[w, 2]
        own, most = z * z + y * y + x * x, np.float32(0)
        for m in range(len(bumps)):
            along = z * bumps[m, 0] + y * bumps[m, 1] + x * bumps[m, 2]
            apart = own + bumps[m, 0] ** 2 + bumps[m, 1] ** 2 + bumps[m, 2] ** 2 - 2 * abs(along)
            if apart < _REACH**2:
                near[m], on[m] = 1 - apart / _REACH**2, w + 1 if along > 0 else -w - 1
                most = max(most, near[m] * np.sqrt(bumps[m, 3]))
        score += amplitudes[w] * most
    return score


@helper
def _moments(
    bumps: np.ndarray,
    waves: np.ndarray,
    rigid: np.ndarray,
    near: np.ndarray,
    on: np.ndarray,
    above: np.ndarray,
    below: np.ndarray,
) -> None:
    """Of the least squares from the waves to their bumps."""
    for a in range(3):
        for b in range(3):
            above[a, b], below[a, b] = _RIGID * rigid[a, b], _RIGID * (a == b)
    for m in range(len(bumps)):
        if near[m] > 0:
            weight, w, sign = near[m] * bumps[m, 3] / bumps[0, 3], abs(on[m]) - 1, 1 if on[m] > 0 else -1
            for a in range(3):
                for b in range(3):
                    above[a, b] += weight * sign * bumps[m, a] * waves[w, b]
                    below[a, b] += weight * waves[w, a] * waves[w, b]
