"""∇φ from the nodes' own places: sharp at steps, and quiet where the crystal is uniform.

Polynomials are fitted in overlapping discs of many sizes. Each disc takes the degree that its data call for, and says
how far it may be wrong: by its noise, and by the misfit that the next degrees reveal. A node averages the discs that
cover it, by those errors. So a disc that straddles a step has no say, and the wide ones on either side reach up to it.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._grid import local_mean, norm, scaled
from napari_crystal_sst.core._interpolation import linear_pixels
from napari_crystal_sst.core._parallel import CORES, helper, in_threads, kernel, strips
from napari_crystal_sst.core.model._domains import Domains, advance, largest, off_lattice
from napari_crystal_sst.core.model._measurement import Measurement
from napari_crystal_sst.core.model._polynomials import (
    Fit,
    add_row,
    along_row,
    at_point,
    choose_degree,
    clear,
    misfit,
    new_fit,
    orthonormalise,
)

#: Each disc's radius, and the distance between discs of that radius, in nodes.
_DISCS = ((2, 2), (3, 2), (5, 3), (8, 4), (12, 6), (18, 12))
#: Tiles that start on multiples of this many nodes have the same discs.
DISC_PERIOD = 12
#: A node that is further than this from a disc's plane, in cycles, or whose waves differ by more, is not its crystal.
_OTHER_PLACE, _OTHER_WAVES = 0.25, 0.2
#: Where much of the crystal nearby is uniform, a bend is likely a step, and a curved fit counts this many times over.
#: Where none of it is, bends are the rule, though a small disc may not show its own.
_RELUCTANCE, _EAGERNESS = 10, 0.4
#: A disc's say is halved where its squared distance from the smaller discs' estimate is this many of their variances.
_DISSENT = 16
#: Averaging the discs leaves about this share of their variances' harmonic mean, as measured on known fields.
_AVERAGED = 0.22
#: They flatten a curved field by about this times its Laplacian and their squared width, as measured too.
_FLATTENING = 0.025

_SAY, _U, _V, _UX, _UY, _VX, _VY, _SQUARES, _VARIANCE, _PRECISION, _NODES = range(11)
_PARTS = 11


class Refined(NamedTuple):
    domains: Domains
    #: Gives that of each component of either wave, for a `Measurement.shape` of 1. Only error bars need it.
    variance: Callable[[], np.ndarray]
    width: np.ndarray  # in pixels: the full width at half maximum of a Gaussian window that is as wide as the discs


class Relaxed(NamedTuple):
    """The crystal with a known field taken out round each of some points. Discs near a point are fitted to that."""

    domains: Domains  # with the field
    relaxed: Domains  # without it; each point's surroundings are domains of their own
    distance: np.ndarray  # to the nearest point, in nodes
    doubt: np.ndarray  # the variance of the field's slope


class _Data(NamedTuple):
    label: np.ndarray
    place: np.ndarray
    waves: np.ndarray
    shift: np.ndarray  # the measured place, less `place`
    weight: np.ndarray
    shape: np.ndarray
    step: int


def refine(domains: Domains, measured: Measurement, step: int, cores: Relaxed | None = None) -> Refined:
    def data_of(start: Domains) -> _Data:
        shift = measured.place - domains.place
        return _Data(*start[:3], shift - np.rint(shift), measured.weight, measured.shape, step)

    domains, distance = (
        (domains, np.full(domains.label.shape, np.inf)) if cores is None else (cores.domains, cores.distance)
    )
    data = data_of(domains)
    relaxed, reluctance = data if cores is None else data_of(cores.relaxed), _reluctance(data)
    sums = np.zeros((CORES, *domains.label.shape, _PARTS))
    pilot = np.zeros(sums.shape[1:])

    is_gaining = np.ones(distance.shape, bool)

    def add_discs(radius: int, thread: int) -> None:
        disc, fit = _new_disc(radius), new_fit()
        _add_discs(data, reluctance, clear_of_cores[thread], radius, disc, fit, pilot, sums[thread])
        _add_discs(relaxed, reluctance, near_cores[thread], radius, disc, fit, pilot, sums[thread])

    for radius, stride in _DISCS:
        rows, cols = (_centres(length, stride) for length in distance.shape)
        down, across = np.nonzero(is_gaining[np.ix_(rows, cols)])
        if not len(down):
            break
        centres = np.c_[rows[down], cols[across]]
        sees_core = distance[*centres.T] < max(radius + 4, 9)
        clear_of_cores, near_cores = (np.array_split(centres[some], CORES) for some in (~sees_core, sees_core))
        in_threads(partial(add_discs, radius), range(CORES))
        before = pilot[..., _SAY].copy()
        in_threads(lambda rows: _average(sums, rows.start, rows.stop, pilot), strips(len(pilot)))
        # Where these discs added little, they did not fit, and wider ones will not either.
        is_gaining = pilot[..., _SAY] > 1.5 * before

    place = domains.place + pilot[..., _U : _V + 1].view(complex)[..., 0]
    waves = domains.waves + pilot[..., _UX : _VY + 1].view(complex)
    width = 0.66 * np.maximum(pilot[..., _NODES], 3)
    variance = partial(_variance, pilot, waves, width, measured.shape, 0 if cores is None else cores.doubt)
    return Refined(domains._replace(place=place, waves=waves), variance, step * width)


def _variance(
    means: np.ndarray, waves: np.ndarray, width: np.ndarray, shape: np.ndarray, of_cores: np.ndarray | float
) -> np.ndarray:
    """From the `means` of the discs' words."""
    say, _, _, ux, uy, vx, vy, squares, variance, precision, _ = np.moveaxis(means, -1, 0)
    is_known = say > 0
    of_noise = _AVERAGED / (precision + ~is_known)
    # Where the discs differ by more than their noise, as on a step, that is the error.
    spread = (squares - ux**2 - uy**2 - vx**2 - vy**2) / (2 * (shape[0] + shape[2]))
    of_steps = np.maximum(spread - 0.8 * variance, 0)
    # A disc that flattened a field by much more than its noise would have shown its misfit.
    of_bends = np.minimum(_flattened(waves, width), 16 * of_noise)
    variance = local_mean(of_noise + of_steps + of_bends, is_known, 0.7) + of_cores
    return np.where(is_known, variance, (0.03 * abs(waves[..., 0])) ** 2)


def _flattened(waves: np.ndarray, width: np.ndarray) -> np.ndarray:
    """The squared error that smoothing leaves in the waves' slopes. `width` is in nodes."""
    parts = [waves[..., 0].real, waves[..., 0].imag, waves[..., 1].real, waves[..., 1].imag]
    whole = np.ones(width.shape, np.float32)
    bends = np.sum(
        [ndimage.laplace(local_mean(part - part.mean(), whole, 1.2), mode="nearest") ** 2 for part in parts], axis=0
    )
    return (_FLATTENING * width**2) ** 2 * bends


def _centres(length: int, stride: int) -> np.ndarray:
    return np.minimum(np.arange(stride // 2, length + stride // 2, stride), length - 1)


def _reluctance(data: _Data) -> np.ndarray:
    radius, stride = 8, 12
    rows, cols = (_centres(length, stride) for length in data.label.shape)
    misfits = np.zeros((len(rows), len(cols)))
    _plane_misfits(data, rows, cols, radius, _new_disc(radius), new_fit(), misfits)
    flat = np.pad(local_mean(misfits < 3, misfits > 0, 0.75), (0, 1), "edge")
    down, across = (np.arange(length) / stride - 0.5 for length in data.label.shape)
    share = linear_pixels(flat, down, across)
    return _EAGERNESS * (_RELUCTANCE / _EAGERNESS) ** np.clip((share - 0.05) / 0.35, 0, 1)


@kernel
def _plane_misfits(
    data: _Data, rows: np.ndarray, cols: np.ndarray, radius: int, disc: "_Disc", fit: Fit, out: np.ndarray
) -> None:
    """Each disc's misfit to a plane, if it can be fitted."""
    for a in range(len(rows)):
        for b in range(len(cols)):
            i, j = rows[a], cols[b]
            if _fit_disc(data, i, j, radius, disc, fit):
                out[a, b] = misfit(fit, 1, data.shape[0, i, j], data.shape[1, i, j], data.shape[2, i, j])


class _Disc(NamedTuple):
    """Room for one disc after another: row by row, the nodes that belong to its crystal."""

    counts: np.ndarray
    cols: np.ndarray
    off_plane: np.ndarray  # their places, less the plane through the disc's middle
    xs: np.ndarray  # of the row in hand, as are the weights and the data
    weights: np.ndarray
    data: np.ndarray


def _new_disc(radius: int) -> _Disc:
    side = 2 * radius + 1
    square = side, side
    return _Disc(
        np.empty(side, np.int64),
        np.empty(square, np.int64),
        np.empty(square, np.complex128),
        np.empty(side),
        np.empty(side),
        np.empty(side, np.complex128),
    )


@helper
def _fit_disc(data: _Data, i: int, j: int, radius: int, disc: _Disc, fit: Fit) -> int:
    """Returns the number of nodes that have a say in it, or 0 if they are too few."""
    label, place, waves, shift, weight, _, step = data
    counts, cols, off_plane, xs, weights, values = disc
    d, u, v, unit, total = label[i, j], waves[i, j, 0], waves[i, j, 1], 1 / (radius + 0.5), 0
    if d < 0:
        return 0
    per_row, per_col, unlike = advance(u, v, step, 0), advance(u, v, 0, step), _OTHER_WAVES**2 * (norm(u) + norm(v))
    clear(fit.moments)
    clear(fit.products)
    for k in range(len(counts)):
        counts[k] = 0
    for down in range(max(-radius, -i), min(radius + 1, label.shape[0] - i)):
        m, row, y, count = np.uint32(i + down), np.uint32(down + radius), -down * unit, np.uint32(0)
        half, start = int(math.sqrt(1 - y * y) / unit), place[i, j] + scaled(per_row, down)
        for col in range(max(j - half, 0), min(j + half + 1, label.shape[1])):
            n = np.uint32(col)  # an index with no sign needs no check
            off = off_lattice(place[m, n] - start - scaled(per_col, col - j))
            cols[row, count], xs[count], off_plane[row, count] = col, (col - j) * unit, off
            weights[count], values[count] = weight[m, n], off + shift[m, n]
            belongs = (label[m, n] == d) & (largest(off) < _OTHER_PLACE)
            belongs &= norm(waves[m, n, 0] - u) + norm(waves[m, n, 1] - v) < unlike
            count, total = np.uint32(count + belongs), total + (belongs & (weight[m, n] > 0))
        counts[row] = count
        add_row(fit, y, xs, weights, values, count)
    if total < max(4, 0.7 * radius * radius):
        return 0
    orthonormalise(fit)
    return total


@kernel
def _add_discs(
    data: _Data,
    reluctance: np.ndarray,
    centres: np.ndarray,
    radius: int,
    disc: _Disc,
    fit: Fit,
    pilot: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each disc's word to its nodes' `sums`, as changes of their places and waves."""
    waves, shape = data.waves, data.shape
    counts, members, off_plane, _, _, _ = disc
    unit = 1 / (radius + 0.5)
    per_pixel = unit / data.step
    rim = 1.6 if radius < 10 else 1.02  # small discs must reach up to a step, and wide ones leave no outline
    for index in range(len(centres)):
        i, j = centres[index, 0], centres[index, 1]
        nodes = _fit_disc(data, i, j, radius, disc, fit)
        if not nodes:
            continue
        factor = choose_degree(fit, shape[0, i, j], shape[1, i, j], shape[2, i, j], np.float64(reluctance[i, j]))
        side, middle_u, middle_v = math.sqrt(nodes), waves[i, j, 0], waves[i, j, 1]
        for row in range(2 * radius + 1):
            m, y = np.uint32(i + row - radius), (radius - row) * unit
            polynomials = along_row(fit, y)
            for k in range(counts[row]):
                n, x = np.uint32(members[row, k]), (members[row, k] - j) * unit
                value, along_x, along_y, variance = at_point(polynomials, x)
                u = middle_u - waves[m, n, 0] + scaled(complex(along_x.real, along_y.real), per_pixel)
                v = middle_v - waves[m, n, 1] + scaled(complex(along_x.imag, along_y.imag), per_pixel)
                apart = norm(u - complex(pilot[m, n, _UX], pilot[m, n, _UY]))
                apart += norm(v - complex(pilot[m, n, _VX], pilot[m, n, _VY]))
                dissent = apart / (_DISSENT * pilot[m, n, _VARIANCE]) if pilot[m, n, _SAY] else 0.0
                value, variance = value - off_plane[row, k], variance * per_pixel**2
                say = (rim - x * x - y * y) / (variance * math.sqrt(variance) * factor * (1 + dissent**2))
                words = (
                    1.0,
                    value.real,
                    value.imag,
                    u.real,
                    u.imag,
                    v.real,
                    v.imag,
                    norm(u) + norm(v),
                    variance,
                    1 / variance,
                    side,
                )
                for part in range(_PARTS):
                    sums[m, n, part] += say * words[part]


@kernel
def _average(sums: np.ndarray, first: int, last: int, out: np.ndarray) -> None:
    """Join the threads' sums, and divide them by their weight."""
    for i in range(first, last):
        for j in range(out.shape[1]):
            say = 0.0
            for thread in range(len(sums)):
                say += sums[thread, i, j, _SAY]
            if say != out[i, j, _SAY]:
                for part in range(_PARTS):
                    total = 0.0
                    for thread in range(len(sums)):
                        total += sums[thread, i, j, part]
                    out[i, j, part] = total * (1 / say)
                out[i, j, _SAY] = say
