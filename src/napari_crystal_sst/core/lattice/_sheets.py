"""Lattices that lie on top of one another: find them in the spectrum, and take the image apart into them."""

import math
from collections.abc import Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.interpolate import BSpline

from napari_crystal_sst.core._grid import block_mean, blur
from napari_crystal_sst.core._interpolation import linear_pixels
from napari_crystal_sst.core._parallel import in_threads
from napari_crystal_sst.core.lattice._bravais import Basis, cross, indices, reduce
from napari_crystal_sst.core.lattice._indexing import index_peaks
from napari_crystal_sst.core.lattice._patches import CERTAIN, Peaks
from napari_crystal_sst.core.lattice._reflections import clear_peaks
from napari_crystal_sst.core.lattice._spectrum import local_wave, project, squared, taper

#: The middle of the image is searched, up to this many pixels across, for up to this many lattices.
_VIEW, _MOST_LATTICES, _MOST_WAVES = 1024, 4, 24
#: Two waves are told apart if they beat this often across the view.
BEATS = 2.2
#: A wave's amplitude is a spline with knots this many beats apart, which is too stiff to follow its neighbour.
_KNOTS = 1.25
#: Side by side, two lattices share their border at half of their amplitudes. Stacked, both have more than this.
_TOGETHER = 0.68
#: A fit stands in full where the image holds this share of its amplitude.
_SHOWN = 0.6
#: The cells of two sheets differ in area by less than this factor.
_UNLIKE = 6


class Sheet(NamedTuple):
    basis: Basis  # reciprocal, as it lies in the image
    waves: np.ndarray  # the strongest first


def stacked_sheets(image: np.ndarray) -> Iterator[list[Sheet]]:
    """Sets of lattices whose waves show in the same places. A wide view parts close waves, and strain blurs it."""
    view = image[tuple(slice(max((n - _VIEW) // 2, 0), (n + _VIEW) // 2) for n in image.shape)]
    for parts in (1, 3):
        shape = [fft.prev_fast_len(n // parts, real=True) for n in view.shape]
        if min(shape) < 48:
            continue
        lattices = _lattices(
            *clear_peaks(_mean_power(view, shape, parts), tuple(shape), 1 / min(shape)), 1 / min(shape)
        )
        pairs = [
            (a, b) for a, b in combinations(range(len(lattices)), 2) if _are_stacked(view, lattices[a], lattices[b])
        ]
        if pairs:
            yield [lattices[index] for index in np.unique(pairs)]


def _mean_power(view: np.ndarray, shape: list[int], parts: int) -> np.ndarray:
    window = np.outer(*(taper(n, 0.2) for n in shape))
    pieces = (view[i * shape[0] :, j * shape[1] :][: shape[0], : shape[1]] for i, j in product(range(parts), repeat=2))
    return np.mean([squared(fft.rfft2((piece - piece.mean()) * window)) for piece in pieces], axis=0)


def _lattices(waves: np.ndarray, power: np.ndarray, resolution: float) -> list[Sheet]:
    """Index the strongest peaks, then those that are left, and so on."""
    waves, power = waves[np.argsort(-power)], -np.sort(-power)
    found: list[Sheet] = []
    left = np.ones(len(waves), bool)
    while len(found) < _MOST_LATTICES and left.sum() >= 2 and power[left][0] > 0.003 * power[0]:
        strongest = waves[None, left][:, :12], power[None, left][:, :12]
        bases, weight = index_peaks(Peaks(*strongest, np.full(strongest[0].shape, CERTAIN)), resolution)
        if weight[0] <= 0:
            break
        basis = reduce((complex(bases[0, 0]), complex(bases[0, 1])))
        orders = np.rint(indices(waves, basis))
        is_own = abs(waves - orders @ np.array(basis)) < resolution * (0.5 + 0.15 * abs(orders).sum(1))
        if not (is_own & left).any():
            break
        # The peaks of electrical hum index each other too, far out.
        is_comparable = not found or 1 / _UNLIKE < abs(cross(*basis) / cross(*found[0].basis)) < _UNLIKE
        if (
            is_comparable
            and np.sum(is_own & left) >= 3
            and not any(_is_related(basis, other.basis, resolution) for other in found)
        ):
            found.append(_sheet(basis, orders[is_own & (power > 5e-4 * power[is_own & left].max())]))
        left &= ~is_own
    return found


def _sheet(basis: Basis, orders: np.ndarray) -> Sheet:
    """With its shortest waves even if they were not seen: of two close peaks, each may pass for the other's streak."""
    seen = list(dict.fromkeys(map(tuple, orders.tolist())))[:_MOST_WAVES]
    unseen = [(h, k) for h, k in ((1, 0), (0, 1), (1, 1)) if (h, k) not in seen and (-h, -k) not in seen]
    return Sheet(basis, np.array(seen + unseen) @ np.array(basis))


def _is_related(basis: Basis, other: Basis, resolution: float) -> bool:
    """Whether one is the other, as near as can be told, or a superstructure of it."""
    fine, coarse = sorted((basis, other), key=lambda pair: abs(cross(*pair)))
    waves = np.array(coarse)
    # Where the first orders of two sheets are one peak, their higher ones may be two, and pass for a smaller cell.
    leeway = 0.9 * BEATS * resolution + 0.07 * abs(waves) * (abs(cross(*coarse) / cross(*fine)) > 1.7)
    return bool((abs(waves - np.rint(indices(waves, fine)) @ np.array(fine)) < leeway).all())


def _are_stacked(view: np.ndarray, one: Sheet, other: Sheet) -> bool:
    """Going by the two strong waves of each that lie furthest from any other."""
    every = np.r_[one.waves, other.waves]
    waves = np.concatenate([sheet.waves[np.argsort(-_gaps(sheet.waves[:3], every))[:2]] for sheet in (one, other)])
    gap = _gaps(waves, every).min()
    if gap * min(view.shape) < BEATS:
        return False
    sigma = min(max(0.36 / gap, 2 / abs(waves).min()), min(view.shape) / 4)
    amplitudes = in_threads(lambda wave: abs(local_wave(view, wave, sigma, math.ceil(sigma))), waves)
    return bool(
        np.min([amplitude / np.quantile(amplitude, 0.995) for amplitude in amplitudes], axis=0).max() > _TOGETHER
    )


def _gaps(waves: np.ndarray, every: np.ndarray) -> np.ndarray:
    """From each wave to the nearest other one, or to zero."""
    return np.sort(abs(waves[:, None] - np.r_[every, -every, 0]))[:, 1]


def separate(image: np.ndarray, valid: np.ndarray | None, sheets: list[Sheet], sweeps: int = 4) -> np.ndarray:
    """(sheet, row, col): the part of the image that repeats with each, by fitting the waves to it in turn."""
    every = np.concatenate([sheet.waves for sheet in sheets])
    gaps = np.maximum(_gaps(every, every), 1 / max(image.shape))
    owners = np.repeat(np.arange(len(sheets)), [len(sheet.waves) for sheet in sheets])
    splines = [
        [
            _spline(length, number, max(_KNOTS / gap, 3 / abs(every).min()))
            for length, number in zip(image.shape, (-wave.imag, wave.real), strict=True)
        ]
        for wave, gap in zip(every, gaps, strict=True)
    ]
    parts, residual = np.zeros((len(sheets), *image.shape), np.float32), image.copy()
    for _, index in product(range(sweeps), range(len(sheets))):
        own = [axes for axes, owner in zip(splines, owners, strict=True) if owner == index]
        # A sheet's own waves are far apart, and so are fitted together.
        left = np.hstack([down.basis @ project(down.fit, residual, across.fit) for down, across in own])
        right = np.hstack([across.basis for _, across in own])
        change = 2 * (np.hstack([left.real, -left.imag]) @ np.hstack([right.real, right.imag]).T)
        parts[index] += change
        residual -= change if valid is None else change * valid
    return parts


def where_shown(image: np.ndarray, fitted: np.ndarray, period: int) -> np.ndarray:
    """1 where the image shows what `separate` has fitted, and 0 where its stiff splines only ring on past an edge."""
    shared, own = (blur(block_mean(fitted * values, period), 1.2) for values in (image, fitted))
    shown = np.clip(shared / np.maximum(own, np.float32(1e-30)) / _SHOWN, 0, 1)
    rows, cols = ((np.arange(length) + 0.5) / period - 0.5 for length in image.shape)
    return linear_pixels(shown, rows, cols)


class _Spline(NamedTuple):
    """Along one axis, times a wave."""

    basis: np.ndarray  # (pixel, knot)
    fit: np.ndarray  # (knot, pixel): least squares, with a little stiffness to hold its ends


def _spline(length: int, number: float, spacing: float) -> _Spline:
    spans = max(1, math.floor(length / spacing))
    knots = np.arange(-2, spans + 3) * length / spans
    basis = BSpline.design_matrix(np.arange(length) + 0.5, knots, 2).toarray()
    bends = np.diff(np.eye(basis.shape[1]), 2, axis=0)
    fit = np.linalg.solve(basis.T @ basis + 0.02 * length / spans * bends.T @ bends, basis.T)
    carrier = np.exp(2j * np.pi * number * np.arange(length))
    return _Spline((basis * carrier[:, None]).astype(np.complex64), (fit * carrier.conj()).astype(np.complex64))
