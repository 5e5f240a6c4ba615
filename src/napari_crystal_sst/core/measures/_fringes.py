"""One family of planes: where its fringes are, their wave vector, and where one of them ends.

With no second family, a wave is known only up to its sign.
"""

import math

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._grid import blur, local_mean, within, without_small, wrap
from napari_crystal_sst.core.lattice._bravais import dot
from napari_crystal_sst.core.transform._plan import FWHM
from napari_crystal_sst.core.transform._squeeze import Transform

#: The σ, in windows, over which the first bump's lead is averaged. Only the wider one shows short, bent fringes.
_ITSELF, _NEIGHBOURHOOD = 0.7, 2.5
#: At a seed itself the first bump is over three times the second, or it is only beside a particle.
_LEADS = 0.53
#: That lead is 0.2 in speckle, and at most 0.34, in a window of one period. In wider ones it is less.
_BEYOND_SPECKLE = 0.38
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


def find_seeds(transform: Transform) -> np.ndarray:
    """Where one direction leads the next, by a share of their energy, further than it does in speckle."""
    plan, (first, second) = transform.plan, transform.stacked
    lead = (first - second) / (first + second + np.float32(1e-3 * plan.survey.power[0]))
    weight, sigma = transform.coverage**2 * transform.measured, plan.sigma / plan.step
    itself, around = (local_mean(lead, weight, width * sigma) for width in (_ITSELF, _NEIGHBOURHOOD))
    seeds = transform.measured & (itself > _LEADS) & (around > _BEYOND_SPECKLE / math.sqrt(plan.window))
    return without_small(seeds, 2 * math.pi * sigma**2)  # one window's area is one draw of the speckle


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
        if FWHM * plan.sigma * math.hypot(1, windows) > plan.resolution:
            break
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


def may_end(transform: Transform) -> np.ndarray:
    """The nodes beside a square round which the phase winds."""
    winds = windings(transform.phases[0], transform.vectors[0], transform.plan.step) != 0
    return within(np.pad(winds, (0, 1)), 1)
