"""Each node's own word on φ, from the residual.

Part of the residual is a displacement, which all orders agree on. The rest is noise, or a motif that has changed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._grid import blur, local_mean, norm, scaled, slope_squared
from napari_crystal_sst.core._parallel import kernel
from napari_crystal_sst.core.lattice._bravais import cross
from napari_crystal_sst.core.lattice._spectrum import squared
from napari_crystal_sst.core.model._blocks import Envelope
from napari_crystal_sst.core.model._domains import Domains, largest
from napari_crystal_sst.core.model._fit import Model
from napari_crystal_sst.core.model._growth import belief
from napari_crystal_sst.core.model._orders import Orders, find_orders
from napari_crystal_sst.core.model._unfold import find_envelope
from napari_crystal_sst.core.model._walls import LocalCells, with_walls

#: A step of up to this many cycles is linear in all of them.
_LINEAR = 0.015
#: A real change of motif turns its orders partly in step, and so shifts φ by more than chance would: in variance.
_IN_STEP = 2.5


@dataclass(frozen=True)
class Measurement:
    """Each node's own word on φ, from its block alone and from all orders at once."""

    place: np.ndarray
    weight: np.ndarray  # one over its variance, in cycles: the geometric mean over two directions
    shape: np.ndarray  # (3, row, col): uu, uv and vv of the inverse covariance, over `weight`
    noise: np.ndarray  # the variance of the white noise that would give as much near the waves
    colour: float  # the usual such variance, over that from one pixel to the next
    #: Gives the false strain that a change of motif may cause, as a standard deviation. Only error bars need it.
    disagreement: Callable[[], np.ndarray]


class Converged(NamedTuple):
    model: Model
    envelope: Envelope
    measured: Measurement


def converge(model: Model) -> Converged:
    """Give each motif its own cell. Then measure, and while that moves much of the crystal far, follow it and repeat.

    Once is enough unless the motif changes: the transform's two waves then put φ elsewhere than all orders do.
    """
    orders = find_orders(model, envelope := find_envelope(model))
    if (domains := _by_motif(model, envelope, orders)) is not model.domains:
        model = replace(model, domains=domains)
        orders = find_orders(model, envelope := find_envelope(model))
    for rounds_left in (2, 1, 0):
        measured = measure(model, envelope, orders)
        shift, say = measured.place - model.domains.place, measured.weight * (model.match > 0.5)
        slow = local_mean(shift.real, say, 1.5) + 1j * local_mean(shift.imag, say, 1.5)
        of_noise = 2 / (4 * np.pi * 1.5**2 * blur(say, 1.5) + 1e-9)
        is_far = squared(slow) > _LINEAR**2 + 6 * of_noise
        if not rounds_left or is_far[say > 0].sum() <= 0.03 * np.sum(say > 0):
            break
        sureness = say / (say + 1 / 0.04**2)
        place = model.domains.place + slow + sureness * (shift - slow)
        model = replace(model, domains=model.domains._replace(place=place))
        orders = find_orders(model, envelope := find_envelope(model))
    return Converged(model, envelope, measured)


def _by_motif(model: Model, envelope: Envelope, orders: Orders) -> Domains:
    """Each domain is parted where its residual keeps Bragg peaks."""
    weight = model.say * model.calm * orders.pixels / np.float32(model.pixels.step**2)
    local = LocalCells(
        orders.residuals,
        orders.amplitudes,
        orders.indices,
        envelope.amplitude,
        weight,
        model.is_seed,
        orders.slow,
        orders.blocks,
    )
    return with_walls(model.domains, local, model.width)


class _Steps(NamedTuple):
    """Each is over the nodes."""

    shift: np.ndarray
    information: np.ndarray  # as `Measurement.weight`, at the usual noise
    shape: np.ndarray
    scatter: np.ndarray  # of the fast part of the residual that is no shift, over the usual
    unexplained: np.ndarray  # (order, row, col): what the shift leaves of each phase, in units of a pixel's noise


def measure(model: Model, envelope: Envelope, orders: Orders) -> Measurement:
    label = model.domains.label
    planes = (
        ((), np.complex128),
        ((), np.float32),
        ((3,), np.float32),
        ((), np.float32),
        (orders.slow.shape[:1], np.float32),
    )
    steps = _Steps(*(np.zeros((*before, *label.shape), dtype) for before, dtype in planes))
    _displace(orders, label, envelope.amplitude, steps)
    moved = model.domains._replace(place=model.domains.place + steps.shift)

    say, freedom = model.say * orders.pixels, max(2 * np.median(np.count_nonzero(orders.amplitudes, axis=1)) - 2, 1)
    loudness = _local_level(steps.scatter, orders.pixels > 0, say, freedom)
    weight = steps.information * belief(model.match) ** 2 / loudness
    weight /= _calibration(moved, weight, steps.shape, say >= 0.5 * say.max())
    # A block that an edge cuts holds part of a cell, in which a motif unlike the model's passes for a shift.
    unlike = squared(orders.slow).sum(0) / ((orders.amplitudes**2).sum(1)[label] * envelope.amplitude**2 + 1e-30)
    weight /= 1 + weight * unlike * (0.7 * (1 - orders.pixels / model.pixels.step**2)) ** 2
    noise = float(np.median(orders.noise))
    disagreement = partial(_disagreement, model, orders, steps, say / loudness, max(freedom / 2 - 1, 1))
    return Measurement(moved.place, weight, steps.shape, noise * loudness, noise / _pixel_noise(model), disagreement)


def _pixel_noise(model: Model) -> float:
    """The variance of the noise from one pixel to the next. A fourth difference leaves next to nothing of the atoms."""
    values, top = model.pixels.values, np.linspace(0, len(model.pixels.values) - 3, 48).astype(int)
    bends = np.diff(values[top] - 2 * values[top + 1] + values[top + 2], 2)
    bends = abs(bends[np.isfinite(bends) & (bends != 0)])
    return (1.4826 * float(np.median(bends)) / 6) ** 2 if len(bends) else 1e-30


def _disagreement(model: Model, orders: Orders, steps: _Steps, weight: np.ndarray, freedom: float) -> np.ndarray:
    """A change of motif turns each order's phase on its own. Some passes for a shift, and the rest shows."""
    worth = orders.amplitudes**2 / orders.noise * (orders.indices**2).sum(-1)
    voices = worth.sum(1) ** 2 / ((worth**2).sum(1) + 1e-300)  # how many orders share the say
    slopes = _unexplained_slopes(steps.unexplained, weight, freedom, model.width)
    cycles_per_node = abs(cross(*np.moveaxis(model.domains.waves, -1, 0))) * model.pixels.step**2
    lever = steps.information / np.maximum(orders.pixels, 1) * cycles_per_node
    lever = np.maximum(lever, 0.05 * local_mean(lever, weight, 3) + 1e-30)
    return np.sqrt(_IN_STEP * slopes / np.maximum(voices - 2, 0.5)[model.domains.label] / lever).astype(np.float32)


@kernel
def _displace(orders: Orders, label: np.ndarray, amplitude: np.ndarray, out: _Steps) -> None:
    """One Gauss-Newton step in each block."""
    residuals, slow, blocks, pixels, indices, amplitudes, noise = orders
    shifts, information, shape, scatter, unexplained = out
    gains = np.empty(len(residuals))
    for i in range(label.shape[0]):
        for j in range(label.shape[1]):
            d, n = label[i, j], pixels[i, j]
            shape[0, i, j], shape[2, i, j] = 1, 1
            if d < 0 or n == 0:
                continue
            uu, uv, vv, pull, fast_pull, fast, used = 1e-9, 0.0, 1e-9, 0j, 0j, 0.0, 0
            for m in range(len(residuals)):
                scale = (amplitudes[d, m] > 0) / math.sqrt(noise[d, m])
                here, usual = scaled(residuals[m, i, j], scale), scaled(slow[m, i, j], scale)
                # A wave has its own amplitude, as where a family of fringes fades, so far as that is beyond the noise.
                own = usual.real * max(1 - 2 / (n * blocks * usual.real**2 + 1e-30), 0.0)
                gains[m] = 2 * np.pi * (amplitude[i, j] * amplitudes[d, m] * scale + own)
                slope = complex(gains[m] * indices[d, m, 0], gains[m] * indices[d, m, 1])
                uu, uv, vv = uu + slope.real**2, uv + slope.real * slope.imag, vv + slope.imag**2
                pull, fast_pull = pull + scaled(slope, here.imag), fast_pull + scaled(slope, (here - usual).imag)
                fast, used = fast + norm(here - usual), used + (scale > 0)
            ridge = 1e-3 * (uu + vv)  # where a single family is left
            uu, vv = uu + ridge, vv + ridge
            determinant = uu * vv - uv * uv
            shift = scaled(complex(vv * pull.real - uv * pull.imag, uu * pull.imag - uv * pull.real), 1 / determinant)
            for m in range(len(residuals)):
                fitted = gains[m] * (indices[d, m, 0] * shift.real + indices[d, m, 1] * shift.imag)
                left = residuals[m, i, j].imag / math.sqrt(noise[d, m]) - fitted
                unexplained[m, i, j] = left * (amplitudes[d, m] > 0)
            u, v, root = fast_pull.real, fast_pull.imag, math.sqrt(determinant)
            fast -= (vv * u * u - 2 * uv * u * v + uu * v * v) / determinant
            shifts[i, j] = scaled(shift, 0.3 / max(largest(shift), 0.3))  # beyond that the step is not linear
            information[i, j], scatter[i, j] = 2 * n * root, 2 * n * max(fast, 0.0) / max(2 * used - 2, 1)
            shape[0, i, j], shape[1, i, j], shape[2, i, j] = uu / root, uv / root, vv / root


def _local_level(scatter: np.ndarray, known: np.ndarray, say: np.ndarray, freedom: float) -> np.ndarray:
    """The noise's power over its usual: a wide mean, or a near one where that is clearly higher."""
    logs = local_mean(np.log(local_mean(scatter, known, 0.6) + np.float32(1e-6)), say, 3.5)
    wide = local_mean(np.minimum(scatter, 5 * np.exp(logs)), say, 3.5) + np.float32(1e-6)
    near = local_mean(scatter, known, 0.55)
    return wide + np.maximum(near - wide * (1 + 3 * math.sqrt(2 / (3.5 * freedom))), 0)


def _calibration(domains: Domains, weight: np.ndarray, shape: np.ndarray, inside: np.ndarray) -> np.ndarray | float:
    """By how much the places scatter more than their weights say, as where the atoms themselves are disordered.

    The second difference along both axes at once is blind to any smooth field, and to steps along the axes.
    """
    bent = domains.place
    for _ in range(2):
        bent = (bent[2:] - 2 * bent[1:-1] + bent[:-2]).T
    bent = bent - np.rint(bent)
    whole = ndimage.minimum_filter(inside & (weight > 0), 3)[1:-1, 1:-1]
    if whole.sum() < 10:
        return 1.0
    uu, uv, vv = shape[:, 1:-1, 1:-1][:, whole]
    u, v = bent[whole].real, bent[whole].imag
    chi2 = (uu * u * u + 2 * uv * u * v + vv * v * v) * weight[1:-1, 1:-1][whole] / 36
    # Each domain has its own cell and noise. One of few nodes leans towards the usual.
    logs, label, count = np.log(chi2 + 1e-9), domains.label[1:-1, 1:-1][whole], len(domains.to_cell)
    own = np.exp(np.bincount(label, logs - logs.mean(), count) / (np.bincount(label, minlength=count) + 100))
    return np.maximum(np.median(chi2) / (2 * math.log(2)) * own, 1).astype(np.float32)[domains.label]


def _unexplained_slopes(unexplained: np.ndarray, weight: np.ndarray, freedom: float, width: float) -> np.ndarray:
    """The squared slope, per node, of what the waves do not agree on, so far as it exceeds the noise's."""
    found = np.zeros(weight.shape, np.float32)
    for sigma in (width, 2.2 * width):
        cover = np.maximum(blur(weight, sigma), np.float32(1e-3 * weight.mean() + 1e-30))
        slopes = np.sum([slope_squared(blur(field * weight, sigma) / cover) for field in unexplained], axis=0)
        # A window that an edge cuts has less data to average, and a shorter lever.
        of_noise = freedom / (8 * np.pi * sigma**4 * cover) / np.maximum(blur(weight > 0, sigma), 0.1)
        ratio = slopes / of_noise
        excess = local_mean(ratio, weight, sigma) - 1 - 3 * math.sqrt(1 / (2 * freedom))
        # The wide window is for gentle changes, and must not spread one that the narrow has found.
        found += np.maximum(np.minimum(excess, 2 * ratio) * of_noise - blur(found, 1.5 * sigma), 0)
    return found
