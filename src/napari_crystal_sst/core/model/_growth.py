"""Carry φ on from the seeds to where the transform's window does not fit: boundaries, cores, surfaces and the edge.

Each node takes the neighbouring lattice that matches its pixels best. That is done in rounds. In each, all nodes at
the front are judged by what the rounds before have settled, so no node comes before another.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from napari_crystal_sst.core._grid import norm, scaled
from napari_crystal_sst.core._parallel import helper, kernel
from napari_crystal_sst.core.model._cells import Pixels, block, in_table, look_up
from napari_crystal_sst.core.model._domains import SLIP, Domains, advance, largest, off_lattice

#: The match that settles a node. It is lowered whenever the fronts halt, so that a good match never comes too late.
_BARS = (0.85, 0.7, 0.55, 0.4)
#: After that the fronts go on for this many rounds whatever they meet, which takes them across a core or a void.
_BLIND_ROUNDS = 3
#: A match that chance gives, and one that is beyond doubt.
_CHANCE, _CERTAIN = 0.3, 0.7
#: Cycles by which a place may stray from where its neighbours put it, as a standard deviation.
_STRAY = 0.07
#: A place is predicted from the nodes within this many steps.
_REACH = 3
#: The share of a change of amplitude that a front takes up in one step: it follows a wedge, and not a surface.
_FOLLOWED = 0.15


class Surroundings(NamedTuple):
    """What the crystal near each node is like. Growth carries these along."""

    amplitude: np.ndarray  # α
    noise: np.ndarray  # the variance of a pixel about the model


def belief(match: Any) -> Any:
    """How far a node's own pixels are to be trusted, from 0 to 1."""
    return np.minimum(np.maximum((match - _CHANCE) / (_CERTAIN - _CHANCE), 0.0), 1.0)


_belief = helper(belief)


def grow(pixels: Pixels, domains: Domains, cells: np.ndarray, near: Surroundings, side: int) -> np.ndarray:
    """In place. Returns each new node's match, over a square of `side` pixels, at the place that was predicted for it.

    That is the honest test: given a free choice of place, the atoms of a glass match tolerably too.
    """
    label = domains.label.ravel()
    offers = Domains(domains.label.copy(), *domains[1:])  # an unsettled node holds its best offer so far
    trust, match = (domains.label >= 0).astype(float), np.full(domains.label.shape, -np.inf, np.float32)

    def settle(nodes: np.ndarray) -> np.ndarray:
        label[nodes], trust.ravel()[nodes] = offers.label.ravel()[nodes], 0.02 + belief(match.ravel()[nodes])
        return _offer(pixels, domains, cells, near, side, nodes, trust, offers.label, match)

    front = _offer(pixels, domains, cells, near, side, np.flatnonzero(label >= 0), trust, offers.label, match)
    for bar in _BARS:
        while (passes := match.ravel()[front] > bar).any():
            front = np.r_[front[~passes], settle(front[passes])]
    for _ in range(_BLIND_ROUNDS):
        front = settle(front)
    return np.where(domains.label >= 0, np.maximum(match, 0), 0)


@kernel
def _offer(
    pixels: Pixels,
    domains: Domains,
    cells: np.ndarray,
    near: Surroundings,
    side: int,
    settled: np.ndarray,
    trust: np.ndarray,
    offered: np.ndarray,
    matches: np.ndarray,
) -> np.ndarray:
    """Try each newly `settled` node's lattice on its free neighbours. Returns those that had no offer before."""
    label, place, waves, to_cell = domains
    (rows, cols), reached, count = label.shape, np.empty(4 * len(settled), np.int64), 0
    for node in settled:
        i, j = node // cols, node % cols
        d, usual, noise = label[i, j], near.amplitude[i, j], near.noise[i, j]
        for down, right in ((0, 1), (1, 0), (0, -1), (-1, 0)):
            m, n = i + down, j + right
            if not (0 <= m < rows and 0 <= n < cols) or label[m, n] >= 0:
                continue
            straight_on = place[i, j] + advance(waves[i, j, 0], waves[i, j, 1], down, right) * pixels.step
            if offered[m, n] == d and largest(off_lattice(place[m, n] - straight_on)) < SLIP:  # the same offer
                continue
            guess = straight_on, waves[i, j, 0], waves[i, j, 1]
            at, u, v = local_plane(domains, trust, m, n, d, guess, pixels.step, _REACH)
            match, amplitude, correction = _try(pixels, to_cell, cells, m, n, d, at, u, v, usual, noise, side)
            reached[count], count = m * cols + n, count + (offered[m, n] < 0)
            if offered[m, n] < 0 or match > matches[m, n]:
                offered[m, n], matches[m, n], near.noise[m, n] = d, match, noise
                place[m, n], waves[m, n, 0], waves[m, n, 1] = at + _belief(match) * correction, u, v
                near.amplitude[m, n] = usual + _FOLLOWED * _belief(match) * (amplitude - usual)
    return reached[:count]


@helper
def local_plane(
    domains: Domains,
    trust: np.ndarray,
    i: int,
    j: int,
    d: int,
    guess: tuple[complex, complex, complex],
    step: int,
    reach: int,
) -> tuple[complex, complex, complex]:
    """Improve a guess at a node's place and waves: fit a plane to the domain's nodes nearby that agree with it."""
    label, place, (at, u, v) = domains.label, domains.place, guess
    per_row, per_col = advance(u, v, step, 0), advance(u, v, 0, step)
    total, y, x, yy, xy, xx = 1e-3, 0.0, 0.0, 0.0, 0.0, 0.0
    off, off_y, off_x = 0j, 0j, 0j
    for m in range(max(i - reach, 0), min(i + reach + 1, label.shape[0])):
        for n in range(max(j - reach, 0), min(j + reach + 1, label.shape[1])):
            if label[m, n] != d:
                continue
            down, right = float(m - i), float(n - j)
            slip = off_lattice(place[m, n] - at - down * per_row - right * per_col)
            w = trust[m, n] * max(1 - norm(slip) / 0.09, 0.0) / max(down * down + right * right, 1.0)
            total, y, x = total + w, y + w * down, x + w * right
            yy, xy, xx = yy + w * down * down, xy + w * down * right, xx + w * right * right
            off, off_y, off_x = off + w * slip, off_y + w * down * slip, off_x + w * right * slip
    inertia = 1.5  # of the waves, which a few nodes in a line must not swing
    yy, xy, xx = yy - y * y / total + inertia, xy - x * y / total, xx - x * x / total + inertia
    off_y, off_x = off_y - off * (y / total), off_x - off * (x / total)
    tilt_y, tilt_x = (
        (xx * off_y - xy * off_x) * (1 / (xx * yy - xy * xy)),
        (yy * off_x - xy * off_y) * (1 / (xx * yy - xy * xy)),
    )
    at += (off - y * tilt_y - x * tilt_x) * (1 / total)
    return at, u + complex(tilt_x.real, -tilt_y.real) * (1 / step), v + complex(tilt_x.imag, -tilt_y.imag) * (1 / step)


@helper
def _try(
    pixels: Pixels,
    to_cell: np.ndarray,
    cells: np.ndarray,
    i: int,
    j: int,
    d: int,
    at: complex,
    u: complex,
    v: complex,
    usual: float,
    noise: float,
    side: int,
) -> tuple[Any, Any, complex]:
    """How well a cell matches round a node, its amplitude there, and the change of place that would improve it."""
    start, down, right = in_table(cells, to_cell, d, at, u, v)
    top, bottom, left, end = block(pixels, i, j, side)
    zero = np.float32(0)
    n, f, s, a, b, ff, ss, fs = zero, zero, zero, zero, zero, zero, zero, zero
    aa, ab, bb, fa, fb, sa, sb = zero, zero, zero, zero, zero, zero, zero
    for row in range(top, bottom):
        here = start + scaled(down, row - i * pixels.step) + scaled(right, left - j * pixels.step)
        x, y = np.float32(here.real), np.float32(here.imag)
        for col in range(left, end):
            value = pixels.values[np.uint32(row), np.uint32(col)]
            if value == value:
                model, slope_a, slope_b = look_up(cells, d, x, y)
                n, f, s, a, b = n + np.float32(1), f + value, s + model, a + slope_a, b + slope_b
                ff, ss, fs = ff + value * value, ss + model * model, fs + value * model
                aa, ab, bb = aa + slope_a * slope_a, ab + slope_a * slope_b, bb + slope_b * slope_b
                fa, fb, sa, sb = fa + value * slope_a, fb + value * slope_b, sa + model * slope_a, sb + model * slope_b
            x, y = x + np.float32(right.real), y + np.float32(right.imag)
    if n < 0.1 * side * side:  # too little to judge by
        return _CHANCE, usual, 0j
    variance, cell_variance, covariance = ff - f * f / n, ss - s * s / n + 1e-20, fs - f * s / n
    amplitude = covariance / cell_variance
    match = match_of(amplitude, usual, variance, cell_variance, noise, n)

    # One Gauss-Newton step along the table's axes, held back where the residual is large.
    per_cycle = (cells.shape[1] - 1) * math.sqrt(
        abs(to_cell[d, 0, 0] * to_cell[d, 1, 1] - to_cell[d, 0, 1] * to_cell[d, 1, 0])
    )
    prior = 2 * max(variance - amplitude * covariance, 1e-6 * variance) / n / (usual * _STRAY * per_cycle) ** 2 + 1e-20
    pull_a, pull_b = fa - f * a / n - amplitude * (sa - s * a / n), fb - f * b / n - amplitude * (sb - s * b / n)
    stiff_a, stiff_ab, stiff_b = aa - a * a / n + prior, ab - a * b / n, bb - b * b / n + prior
    scale = 1 / ((stiff_a * stiff_b - stiff_ab**2) * max(amplitude, usual) * (cells.shape[1] - 1))
    along_a, along_b = (stiff_b * pull_a - stiff_ab * pull_b) * scale, (stiff_a * pull_b - stiff_ab * pull_a) * scale
    area = to_cell[d, 0, 0] * to_cell[d, 1, 1] - to_cell[d, 0, 1] * to_cell[d, 1, 0]
    correction = complex(
        to_cell[d, 1, 1] * along_a - to_cell[d, 0, 1] * along_b, to_cell[d, 0, 0] * along_b - to_cell[d, 1, 0] * along_a
    ) * (1 / area)
    return match, min(amplitude, 2 * usual), correction * (SLIP / max(largest(correction), SLIP))


@helper
def match_of(amplitude: Any, usual: Any, variance: Any, cell_variance: Any, noise: Any, count: Any) -> Any:
    """1 where the image is the cell at its usual amplitude, and 0 in vacuum, in another grain, and under thick dirt.

    It is the lesser of the amplitude over the usual, and the correlation with what the noise does not explain.
    """
    structure = np.maximum(variance - noise * (count + 4 * np.sqrt(count)), 0) / cell_variance
    return amplitude / np.maximum(usual, np.sqrt(structure))
