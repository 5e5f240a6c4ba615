"""What is left when the model is taken from the image, near each of the cell's strong orders."""

import math
from typing import NamedTuple

import numpy as np

from napari_crystal_sst.core._grid import blur
from napari_crystal_sst.core.lattice._spectrum import squared
from napari_crystal_sst.core.model._blocks import Envelope, demodulate
from napari_crystal_sst.core.model._cells import orders_of
from napari_crystal_sst.core.model._domains import mean_waves
from napari_crystal_sst.core.model._fit import Model

#: The orders that are used hold this share of what the cell can tell of a displacement, and are at most this many.
_SHARE, _MOST_ORDERS = 0.97, 20


class Orders(NamedTuple):
    """The residual at each order. Its real part is a change of amplitude, and the rest one of phase."""

    residuals: np.ndarray  # (order, row, col): over each node's block
    slow: np.ndarray  # the same, averaged over some cells
    blocks: float  # how many that average holds
    pixels: np.ndarray  # (row, col): how many of a block's are valid
    indices: np.ndarray  # (domain, order, 2): as multiples of the two followed waves
    amplitudes: np.ndarray  # (domain, order); 0 where a domain needs fewer orders than the others
    noise: np.ndarray  # (domain, order): as the variance of white noise


def find_orders(model: Model, envelope: Envelope) -> Orders:
    orders, harmonics = _strong_orders(model)
    indices, turns = orders @ model.domains.to_cell, np.angle(harmonics) / (2 * np.pi)
    residuals, pixels = demodulate(model.pixels, model.domains, model.cells, envelope, indices, turns)

    slow, blocks = _smoothed(residuals, model.say * pixels, 1.5 * model.width), 4 * np.pi * (1.5 * model.width) ** 2
    inside = model.say * pixels >= 0.5 * (model.say * pixels).max()
    label, count = model.domains.label[inside], len(orders)
    # Each order has its own noise, since that of a support or of dirt falls with the wave number.
    fast = (squared(residuals - slow) * pixels)[:, inside]
    usual = float(np.median(fast[:, :: 1 + len(label) // 3000])) / math.log(2)
    noise = _means(np.minimum(fast, 30 * usual), label, count, usual) + 1e-12
    # An order whose amplitude follows a change of motif has its phase turned by it too, and should count for less.
    fickleness = _means(slow.real[:, inside] ** 2, label, count, 0) * blocks * model.pixels.step**2
    return Orders(residuals, slow, blocks, pixels, indices, abs(harmonics), np.maximum(noise, fickleness))


def _means(values: np.ndarray, label: np.ndarray, count: int, usual: float) -> np.ndarray:
    """(domain, order), from (order, node). A domain of few nodes leans towards the `usual`."""
    sums = np.array([np.bincount(label, part, count) for part in values])
    return ((sums + 20 * usual) / (np.bincount(label, minlength=count) + 20)).T


def _strong_orders(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """(domain, order, 2) and (domain, order): the orders that tell most of a displacement, and their harmonics."""
    h, k = (order.ravel() for order in np.broadcast_arrays(*orders_of(model.table_size)))
    harmonics = model.harmonics.reshape(len(model.harmonics), -1) * ((k > 0) | (h > 0))
    u, v = mean_waves(model.domains)[..., None]
    worth = squared(harmonics * (h * u + k * v))
    best = np.argsort(-worth, axis=1)[:, :_MOST_ORDERS]
    worth = np.take_along_axis(worth, best, 1)
    needed = (np.cumsum(worth, 1) - worth < _SHARE * worth.sum(1, keepdims=True)) | (np.arange(_MOST_ORDERS) < 4)
    best, needed = best[:, needed.any(0)], needed[:, needed.any(0)]
    return np.stack([h[best], k[best]], axis=-1), np.take_along_axis(harmonics, best, 1) * needed


def _smoothed(values: np.ndarray, weight: np.ndarray, sigma: float) -> np.ndarray:
    """`local_mean` of each of some complex fields."""
    out, total = np.empty_like(values), blur(weight, sigma) + np.float32(1e-30)
    for field, result in zip(values, out, strict=True):
        result.real, result.imag = blur(field.real * weight, sigma) / total, blur(field.imag * weight, sigma) / total
    return out
