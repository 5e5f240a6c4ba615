"""Dislocations: places where the pixels are better explained by waves that wind round them than by whole ones.

In a Gaussian window of width σ, a wave's envelope is about W + (Wₓ x + Wᵧ y) / σ. A whole wave explains the power |W|².
One that gains n = ±1 cycles round the middle explains 2n Im(W̄ₓ Wᵧ), which no strain, fault or surface can mimic.
A core is the place and the Burgers vector b, with g · b = −n, at which the second most exceeds the first.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from napari_crystal_sst.core._grid import at_points, local_mean, norm, scaled, soft_step, within
from napari_crystal_sst.core._parallel import CORES, helper, in_threads, kernel
from napari_crystal_sst.core.lattice._bravais import FRINGES, dot, handed_basis, linear_map, reciprocal_basis
from napari_crystal_sst.core.measures._evidence import LISTED, confidence
from napari_crystal_sst.core.measures._grains import spin_of
from napari_crystal_sst.core.model._edges import displacement_of
from napari_crystal_sst.core.transform._plan import Plan

#: The window's σ, in periods, which parts the cores of a 20° wall; and the most that noise may widen it to.
_NARROW, _IN_NOISE = 1.1, 1.5
#: In noise, one that reaches past a faded core is tried too, if it is this much wider.
_WIDE, _WIDER = 2.0, 1.3
#: The σ, in windows, over which the lattice round a core is averaged. The core's own field cancels in that.
_AROUND = 1.6
#: The gain that lists a core, in units of the power between the waves there. Dirt and glass give up to 3.
_NEEDED = 9
#: Even noise mimics a core far less than dirt of the same power does, so this share of it is not counted. That is
#: only where it is heavy enough to be all that lies between the waves, as the clear window says, in periods.
_EVEN, _HEAVY = 0.65, (1.1, 2.0)
#: No crystal is quite like the model, so the noise counts as at least this share of the waves' power.
_UNLIKE = 0.02
#: Across a boundary of more than this, the two sides are not one lattice, and a Burgers vector means nothing.
_HIGH_ANGLE = math.radians(22)
#: The share of a core's surroundings that may be no crystal. A surface's own spectrum makes zeros in the waves.
_OUTSIDE = 0.2
#: A climb takes at most so many steps, and ends with one of under so many windows: in the search, and to place a core.
#: Last is the radius, in windows, within which the lattice counts for less: a node on a core has the waves of one side.
_ROUGH, _EXACT = (5, 0.03, 0.0), (15, 0.003, 3.0)

#: `cycles` is n of the two `waves`, as u + iv. `place` is col + i row, and `strength` the gain over those waves' power.
CORE = np.dtype(
    [("place", complex), ("cycles", complex), ("waves", complex, 2), ("strength", float), ("confidence", float)]
)


class Crystal(NamedTuple):
    """What is known round the cores, node by node."""

    waves: np.ndarray  # (row, col, 2): a basis of the followed lattice's
    say: np.ndarray  # each node's weight
    background: np.ndarray
    soundness: np.ndarray  # from 0 to 1: how far a circuit round the node runs through one crystal

    @classmethod
    def of(
        cls,
        plan: Plan,
        waves: np.ndarray,
        angle: np.ndarray,
        say: np.ndarray,
        background: np.ndarray,
        presence: np.ndarray,
    ) -> "Crystal":
        spin, order = spin_of(angle, plan.cell.angle_period), 360 // plan.cell.angle_period
        alike = np.hypot(*(local_mean(part, say, 2 * plan.period / plan.step) for part in (spin.real, spin.imag)))
        turn = 2 / order * np.arccos(np.minimum(alike, 1))
        # A faded core dips the presence too, but not below ½.
        absence = (1 - soft_step(presence, 0.5)) * within(presence <= 0.5, 2)
        outside = local_mean(absence, np.ones_like(say), 1.5 * plan.period / plan.step)
        soundness = soft_step(_HIGH_ANGLE, turn) * soft_step(_OUTSIDE, outside)
        return cls(
            np.ascontiguousarray(waves, complex), say.astype("f4"), background.astype("f4"), soundness.astype("f4")
        )


class _Search(NamedTuple):
    step: int
    sigma: float
    orders: np.ndarray  # (wave, 2): the followed waves
    between: np.ndarray  # (probe, 2): half orders, at which there is only noise
    vectors: np.ndarray  # (vector, 2): the cycles of each Burgers vector that is tried
    steps: int
    least_step: float
    hollow: float

    @classmethod
    def of(cls, plan: Plan, window: float, effort: tuple[int, float, float] = _ROUGH) -> "_Search":
        halves = np.array([(h, k) for h in range(7) for k in range(-6, 7) if (h > 0 or k > 0) and (h % 2 or k % 2)]) / 2
        lengths = abs(halves @ np.array(reciprocal_basis(plan.lattice)))
        is_near = (lengths > 0.65 * abs(plan.waves).min()) & (lengths < 1.2 * abs(plan.waves).max())
        vectors = np.delete(np.mgrid[-1:2, -1:2].reshape(2, -1).T, 4, axis=0).astype(float)
        vectors = vectors[vectors[:, 1] == 0] if plan.cell.kind == FRINGES else vectors
        return cls(plan.step, window * plan.period, plan.survey.orders.astype(float), halves[is_near], vectors, *effort)


def _narrow(plan: Plan) -> float:
    return max(_NARROW, plan.survey.least_window, min(plan.sharp.window, _IN_NOISE))


def weigh_cores(image: np.ndarray, crystal: Crystal, plan: Plan, starts: np.ndarray) -> np.ndarray:
    """Of `CORE`: the best core near each of the `starts`, which are col + i row. The image is NaN where not valid."""
    narrow, wide = _narrow(plan), min(_WIDE * plan.clear_window, _WIDE)
    windows = [narrow, wide] if wide > _WIDER * narrow else [narrow]
    return np.concatenate([_weighed(image, crystal, plan, starts, _Search.of(plan, window)) for window in windows])


def _weighed(image: np.ndarray, crystal: Crystal, plan: Plan, starts: np.ndarray, search: _Search) -> np.ndarray:
    parts = in_threads(lambda some: _climb(image, crystal, search, some), np.array_split(starts, CORES))
    place, cycles, u, v, gain, power, noise = np.concatenate(parts).T
    gain, power, noise = gain.real, power.real + 1e-30, noise.real
    white = plan.packet_noise(search.sigma)
    noise = np.maximum(noise, white) - white * np.interp(plan.clear_window, _HEAVY, (0, _EVEN)) + _UNLIKE * power
    evidence = gain / noise * at_points(crystal.soundness, place / plan.step)
    found = np.zeros(len(starts), CORE)
    found["place"], found["cycles"], found["waves"] = place, cycles, np.c_[u, v]
    found["strength"], found["confidence"] = (gain / power).clip(0, 1), confidence(evidence, _NEEDED)
    return found


def find_dislocations(image: np.ndarray, crystal: Crystal, plan: Plan, suspect: np.ndarray) -> np.ndarray:
    """Of `CORE`: those that are listed, sought from the `suspect` nodes."""
    rows, cols = np.nonzero(suspect & (crystal.soundness > 0.05))
    starts = (plan.step * (cols + 1j * rows))[(rows + cols) % 2 == 0]  # a core is seen from two nodes away
    found = weigh_cores(image, crystal, plan, starts)
    cores = _distinct(found[found["confidence"] >= LISTED], _WIDE * plan.period)
    places = _climb(image, crystal, _Search.of(plan, _narrow(plan), _EXACT), cores["place"].copy())[:, 0]
    is_same = (abs(places - cores["place"]) < plan.period / 4) & (np.minimum(places.real, places.imag) >= 0)
    cores["place"] = np.where(is_same, places, cores["place"])
    return cores


def _distinct(cores: np.ndarray, reach: float) -> np.ndarray:
    """Of two that end the same planes at nearly one place, the weaker is the stronger seen again."""
    a, b = KDTree(np.c_[cores["place"].real, cores["place"].imag]).query_pairs(reach, output_type="ndarray").T
    burgers = displacement_of(cores["cycles"], *cores["waves"].T)
    is_same = dot(burgers[a], burgers[b]) > 0.3 * abs(burgers[a] * burgers[b])
    return np.delete(cores, np.where(cores["confidence"][a] < cores["confidence"][b], a, b)[is_same])


def burgers_vectors(cores: np.ndarray, plan: Plan) -> np.ndarray:
    """In pixels: the vectors of the unstrained lattice, turned as the crystal round each core is."""
    waves = cores["waves"].T
    if plan.cell.kind == FRINGES:  # their spacing is each particle's own
        return displacement_of(cores["cycles"], *waves)
    ideal = handed_basis(plan.lattice, waves)
    turn, cells = linear_map(ideal, waves)[0], plan.cell.area / plan.lattice.area
    return displacement_of(cores["cycles"], *(ideal * turn / abs(turn))) * math.sqrt(cells / round(cells))


@kernel
def _climb(image: np.ndarray, crystal: Crystal, search: _Search, starts: np.ndarray) -> np.ndarray:
    """(start, 7): the place, the cycles, the two waves, the gain, the broken waves' power, and the noise."""
    step, sigma, orders, between, vectors, steps, least_step, hollow = search
    out, seen = np.zeros((len(starts), 7), np.complex128), np.empty((len(orders), 3), np.complex128)
    taps = np.empty((2, 4, 2 * int(3 * sigma) + 2), np.float32)
    for index, start in enumerate(starts):
        place, best, gain = start, 0, 0.0
        i, j = _nearest(crystal.say, place, step)
        u, v, level = crystal.waves[i, j, 0], crystal.waves[i, j, 1], np.float32(crystal.background[i, j])
        for attempt in range(steps):
            u, v = _lattice_around(crystal, place, u, v, step, _AROUND * sigma, hollow * sigma)
            for k in range(len(orders)):
                wave = scaled(u, orders[k, 0]) + scaled(v, orders[k, 1])
                seen[k, 0], seen[k, 1], seen[k, 2] = _envelope(image, level, place, wave, sigma, taps)
            # From afar a broken wave still looks half whole.
            best, gain = 0, -np.inf
            for vector in range(len(vectors)):
                tried = _gain(seen, orders, vectors[vector], 0.5)
                best, gain = (vector, tried) if tried > gain else (best, gain)
            move = _towards_zero(seen, orders, vectors[best])
            if gain <= 0 or norm(move) < least_step**2 or attempt == steps - 1:
                break
            place += scaled(move.conjugate(), sigma / max(abs(move), 1))
        gain, power, noise = _gain(seen, orders, vectors[best], 1.0), 0.0, 0.0
        for k in range(len(orders)):
            if _cycles(orders[k], vectors[best]):
                power += norm(seen[k, 0]) + norm(seen[k, 1]) + norm(seen[k, 2])
        is_in_view = 0 <= place.real <= image.shape[1] - 1 and 0 <= place.imag <= image.shape[0] - 1
        for k in range(len(between) if gain > 0 else 0):
            noise += _noise_at(image, level, place, between[k, 0] * u + between[k, 1] * v, sigma, taps) / len(between)
        out[index, 0], out[index, 1] = place, complex(vectors[best, 0], vectors[best, 1])
        out[index, 2], out[index, 3] = u, v
        out[index, 4], out[index, 5], out[index, 6] = gain * is_in_view, power, noise
    return out


@helper
def _noise_at(image: np.ndarray, level: float, place: complex, wave: complex, sigma: float, taps: np.ndarray) -> float:
    """A reflection of a larger cell may lie at this wave, but that gives W alone."""
    _, along_x, along_y = _envelope(image, level, place, wave, sigma, taps)
    return (norm(along_x) + norm(along_y)) / 2


@helper
def _cycles(order: np.ndarray, vector: np.ndarray) -> float:
    return order[0] * vector[0] + order[1] * vector[1]


@helper
def _gain(seen: np.ndarray, orders: np.ndarray, vector: np.ndarray, whole: float) -> float:
    """The power that a core explains in the waves that it breaks, less this share of what they explain `whole`."""
    gain = 0.0
    for k in range(len(orders)):
        cycles = _cycles(orders[k], vector)
        if abs(cycles) == 1:
            gain += 2 * cycles * (seen[k, 1].conjugate() * seen[k, 2]).imag
        if cycles:
            gain -= whole * norm(seen[k, 0])
    return gain


@helper
def _towards_zero(seen: np.ndarray, orders: np.ndarray, vector: np.ndarray) -> complex:
    """A Gauss-Newton step, as x + iy in windows, to where the broken waves vanish."""
    xx, xy, yy, pull = 1e-30, 0.0, 1e-30, 0j
    for k in range(len(orders)):
        if abs(_cycles(orders[k], vector)) == 1:
            w, x, y = seen[k, 0], seen[k, 1].conjugate(), seen[k, 2].conjugate()
            xx, xy, yy = xx + norm(x), xy + (x * seen[k, 2]).real, yy + norm(y)
            pull -= complex((x * w).real, (y * w).real)
    return scaled(complex(yy * pull.real - xy * pull.imag, xx * pull.imag - xy * pull.real), 1 / (xx * yy - xy * xy))


@helper
def _nearest(nodes: np.ndarray, place: complex, step: int) -> tuple[int, int]:
    row, col = int(place.imag / step + 0.5), int(place.real / step + 0.5)
    return min(max(row, 0), nodes.shape[0] - 1), min(max(col, 0), nodes.shape[1] - 1)


@helper
def _lattice_around(
    crystal: Crystal, place: complex, u: complex, v: complex, step: int, sigma: float, hollow: float
) -> tuple[complex, complex]:
    """The mean of each node's two waves that are most like these, by whatever names it knows them."""
    (i, j), reach = _nearest(crystal.say, place, step), int(2.5 * sigma / step + 0.5)
    total, sum_u, sum_v = 1e-9, scaled(u, 1e-9), scaled(v, 1e-9)
    for m in range(max(i - reach, 0), min(i + reach + 1, crystal.say.shape[0])):
        for n in range(max(j - reach, 0), min(j + reach + 1, crystal.say.shape[1])):
            # Nearly a Gaussian, and cheaper.
            away = norm(complex(n * step, m * step) - place)
            weight = (
                max(1 - away / (2.5 * sigma) ** 2, 0.0) * (away / hollow**2 if away < hollow**2 else 1.0)
            ) ** 2 * crystal.say[m, n]
            if weight > 0:
                a, b = crystal.waves[m, n, 0], crystal.waves[m, n, 1]
                total, sum_u, sum_v = (
                    total + weight,
                    sum_u + scaled(_like(u, a, b), weight),
                    sum_v + scaled(_like(v, a, b), weight),
                )
    return scaled(sum_u, 1 / total), scaled(sum_v, 1 / total)


@helper
def _like(wave: complex, a: complex, b: complex) -> complex:
    """The wave of the lattice (a, b) that is most like this one."""
    per_area = 1 / (a.real * b.imag - a.imag * b.real)
    h, k = (wave.real * b.imag - wave.imag * b.real) * per_area, (a.real * wave.imag - a.imag * wave.real) * per_area
    return scaled(a, np.rint(h)) + scaled(b, np.rint(k))


@helper
def _envelope(
    image: np.ndarray, level: float, place: complex, wave: complex, sigma: float, taps: np.ndarray
) -> tuple[complex, complex, complex]:
    """W, Wₓ and Wᵧ at a place, by least squares over the part of the window that the image holds."""
    top, rows, below = _along(place.imag, -wave.imag, sigma, image.shape[0], taps[0])
    left, cols, right = _along(place.real, wave.real, sigma, image.shape[1], taps[1])
    w, along_x, down, zero = 0j, 0j, 0j, np.float32(0)
    for row in range(rows):
        line, a, b, c, d = image[top + row, left:], zero, zero, zero, zero
        for col in range(cols):
            value = line[col] - level if line[col] == line[col] else zero
            a, b = a + value * taps[1, 0, col], b + value * taps[1, 1, col]
            c, d = c + value * taps[1, 2, col], d + value * taps[1, 3, col]
        plain, sloped = complex(taps[0, 0, row], taps[0, 1, row]), complex(taps[0, 2, row], taps[0, 3, row])
        w, along_x, down = w + complex(a, b) * plain, along_x + complex(c, d) * plain, down + complex(a, b) * sloped
    return w - scaled(along_x, right) - scaled(down, below), along_x, -down


@helper
def _along(middle: float, number: float, sigma: float, length: int, taps: np.ndarray) -> tuple[int, int, float]:
    """Fill in the taps of W and its slope along one axis. Gives their first pixel, their count and their middle."""
    first, end = max(math.ceil(middle - 3 * sigma), 0), min(math.floor(middle + 3 * sigma) + 1, length)
    total, mean, square = 1e-30, 0.0, 0.0
    for k in range(end - first):
        x = (first + k - middle) / sigma
        taps[0, k] = bell = (1 - x * x / 9) ** 3
        total, mean, square = total + bell, mean + bell * x, square + bell * x * x
    mean, variance = mean / total, max(square / total - (mean / total) ** 2, 0.1)
    turn = complex(math.cos(2 * math.pi * number), -math.sin(2 * math.pi * number))
    carrier = scaled(np.exp(-2j * math.pi * number * (first - middle)), 1 / total)
    for k in range(end - first):
        tap, slope = scaled(carrier, taps[0, k]), ((first + k - middle) / sigma - mean) / variance
        taps[0, k], taps[1, k], taps[2, k], taps[3, k] = tap.real, tap.imag, tap.real * slope, tap.imag * slope
        carrier *= turn
    return first, max(end - first, 0), mean
