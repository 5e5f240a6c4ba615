"""One family of planes: where its fringes are, their wave vector, and where one of them ends.

With no second family, a wave is known only up to its sign.
"""

import math

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._grid import blur, clusters, local_mean, on_circles, within, without_small, wrap
from napari_crystal_sst.core.lattice._bravais import dot
from napari_crystal_sst.core.transform._squeeze import Transform

#: Fringes have this many times the second bumps' energy, over more than a window's area. Speckle has about 1.5.
_BEYOND_SPECKLE = 6.5
#: The second bump of speckle has this many times the noise of one packet.
_SECOND_BUMP = 8
#: A patch of fringes covers this many square periods.
_LEAST_AREA = 12
#: A wider average is taken while it stays within this many errors of each narrower one.
_AGREEMENT = 2.3


def speckle(transform: Transform) -> np.ndarray:
    """The energy of the second bumps nearby. Another family of planes counts as speckle too."""
    plan, (first, second) = transform.plan, transform.stacked
    nearby = local_mean(second, transform.coverage**2, 2 * plan.sigma / plan.step)
    return np.maximum(nearby, 1e-5 * first + 1e-4 * plan.survey.power[0])


def find_seeds(transform: Transform, noise: np.ndarray) -> np.ndarray:
    """The nodes at which fringes are beyond doubt."""
    plan = transform.plan
    is_clear = transform.stacked[0] * transform.coverage > _BEYOND_SPECKLE * noise
    return without_small(is_clear, max(3 * plan.sigma**2, _LEAST_AREA * plan.period**2) / plan.step**2)


def find_fringes(transform: Transform, seeds: np.ndarray, in_phase: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Over ½ where there are fringes, which is where they have half of their amplitude.

    The window would swell a small particle. `in_phase` is sharper: the image times the wave, summed over a node's
    `pixels`.
    """
    plan, sigma = transform.plan, transform.plan.sigma / transform.plan.step
    amplitude = local_mean(2 * in_phase / np.maximum(pixels, 1), pixels, max(0.8 * plan.period / plan.step, sigma / 3))
    near, inside = within(seeds, 4 * sigma), seeds
    for _ in range(3):
        usual = local_mean(amplitude, np.square(blur(inside, 1) * inside * amplitude), 2 * sigma)
        share = amplitude / np.maximum(usual, np.float32(1e-15))
        patches, count = ndimage.label((share > 0.5) & near)
        inside = (np.bincount(patches[seeds], minlength=count + 1) > 0)[patches] & (patches > 0)
    inside = without_small(inside, _LEAST_AREA * (plan.period / plan.step) ** 2)
    filled = ~without_small(~inside, 16 * sigma**2)  # where a fringe ends, the amplitude dips
    return np.where(inside, np.minimum(share, 1), np.where(filled, 0.7, share.clip(0, 0.45))).astype(np.float32)


def wave_errors(transform: Transform, noise: np.ndarray) -> np.ndarray:
    """(2, row, col): one standard deviation of the wave's direction, and of its length as a share."""
    plan = transform.plan
    as_white = noise / _SECOND_BUMP * 4 * math.pi * plan.sigma**2
    variance = plan.passband[::-1, :, None] * as_white / (transform.stacked[:1] * transform.coverage**2 + 1e-30)
    return np.minimum(np.sqrt(variance) * plan.period, 0.5).astype(np.float32)


def smoothed(transform: Transform, errors: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The wave averaged as widely as it stays the same (Lepski's rule), its errors, and that width's σ in pixels."""
    plan, waves = transform.plan, transform.vectors[0]
    doubled, weight = waves**2 / (abs(waves) + 1e-20), inside / errors[0] ** 2
    best, best_errors, sigma = doubled, errors, np.full(waves.shape, plan.sigma, np.float32)
    agrees, narrower = inside.copy(), [(doubled, errors)]
    for windows in (1.0, 1.7, 2.8):
        width = windows * plan.sigma / plan.step
        mean = local_mean(doubled.real, weight, width) + 1j * local_mean(doubled.imag, weight, width)
        covered = np.maximum(blur(inside, width), 0.05)
        # The wave is a slope of the phase, whose noise falls with the square of the width. An edge halves that width.
        mean_errors = np.sqrt(1 / np.maximum(local_mean(weight, inside, width), 4)) * errors / errors[0]
        mean_errors = np.minimum(mean_errors / (1 + windows**2) / covered**1.5, errors)
        for other, other_errors in narrower:
            change = np.log((mean + 1e-9) / (other + 1e-9))
            agrees &= np.hypot(change.imag / 2 / other_errors[0], change.real / other_errors[1]) < 2 * _AGREEMENT
        narrower.append((mean, mean_errors))
        best, best_errors = np.where(agrees, mean, best), np.where(agrees, mean_errors, best_errors)
        sigma[agrees] = plan.sigma * math.hypot(1, windows)
    return abs(best) * np.exp(0.5j * np.angle(best)), best_errors.astype(np.float32), sigma


def windings(phases: np.ndarray, waves: np.ndarray, step: float) -> np.ndarray:
    """The cycles gained counter-clockwise round each square of nodes, by the wave as it is at the upper left."""
    corners = np.s_[:-1, :-1], np.s_[1:, :-1], np.s_[1:, 1:], np.s_[:-1, 1:]
    signs = [np.where(dot(waves[corner], waves[corners[0]]) < 0, -1, 1) for corner in corners]
    total = np.zeros(signs[0].shape)
    for start, way in enumerate((-1j, 1, 1j, -1)):
        (one, other), (a, b) = (corners[start], corners[(start + 1) % 4]), (signs[start], signs[(start + 1) % 4])
        expected = dot(a * waves[one] + b * waves[other], way) * step / 2
        total += expected + wrap(b * phases[other] - a * phases[one] - expected, 1)
    return np.rint(total)


def find_ends(transform: Transform, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where fringes end, as (row, col) in nodes; the part of the Burgers vector across them; and a strength."""
    plan, waves = transform.plan, transform.vectors[0]
    cycles = windings(transform.phases[0], waves, plan.step)
    squares, radius = np.argwhere(cycles), (1.5 * plan.sigma + plan.period) / plan.step
    ends = []
    for group in clusters(squares, 1.2 * plan.period / plan.step + 0.5) if len(squares) else ():
        middle = squares[group].mean(0, keepdims=True) + 0.5
        around = on_circles(waves, middle, radius)[0]
        doubled = np.mean((around / abs(around)) ** 2)
        wave = abs(around).mean() * np.exp(0.5j * np.angle(doubled))
        gained = np.sum(cycles[*squares[group].T] * np.sign(dot(waves[*squares[group].T], wave)))
        is_enclosed = on_circles(inside & transform.measured, middle, radius).all()
        if abs(gained) in (1, 2) and is_enclosed and abs(doubled) > 0.65:  # less is a boundary between two grains
            ends.append((*middle[0], -gained / wave.conjugate(), abs(doubled)))
    table = np.array(ends, complex).reshape(-1, 4)
    return table[:, :2].real, table[:, 2], table[:, 3].real
