"""What could be missing from a mean cell: each of its columns, or the one particle that fills it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core.lattice._bravais import Basis, cross, dual, reduce
from napari_crystal_sst.core.lattice._spectrum import squared
from napari_crystal_sst.core.model._cells import harmonics_of, orders_of, tabulate

#: A column has this share of the cell's contrast, and is parted by this share from any higher one.
_FAINTEST, _PARTED = 0.2, 0.08
#: Columns that are parted by this share are more than the knots of a net.
_APART = 0.3
MOST_SITES = 64
#: A cell this skewed plainly has bright columns, or dark ones. A honeycomb of the one is a net of the other.
_PLAINLY = 0.9
#: A column's top is closed in at this share of its height. A net runs on from cell to cell.
_CLOSED_IN = 0.55
#: A site's disc reaches this share of the way to the next site.
_REACH = 0.6
#: In pixels. A smaller disc holds a pixel or two, of whatever shape.
_LEAST_RADIUS = 1.7
CELLS_AROUND = np.add.outer([-1, 0, 1], [-1j, 0, 1j]).ravel()


class Sites(NamedTuple):
    """Each is (cell, site)."""

    places: np.ndarray  # u + iv
    grounds: np.ndarray  # the level that is left without it
    radii: np.ndarray  # in pixels, and 0 past a cell's last site


def find_sites(cells: np.ndarray, bases: np.ndarray) -> Sites:
    """Of (cell, u, v) tables with (2, cell) reciprocal bases."""
    found = [_sites(cell, (u, v)) if cell.any() else [] for cell, u, v in zip(cells, *bases.tolist(), strict=True)]
    table = np.zeros((3, len(cells), max(map(len, found))), complex)
    for index, sites in enumerate(found):
        table[:, index, : len(sites)] = np.reshape(sites, (-1, 3)).T
    return Sites(table[0], table[1].real.copy(), table[2].real.copy())


def _sites(cell: np.ndarray, basis: Basis) -> list[tuple[complex, float, float]]:
    size, harmonics = len(cell) - 1, harmonics_of(cell)
    (h, k), spacing, power = orders_of(size), abs(reduce(dual(basis))[0]), squared(harmonics) + 1e-30
    squared_numbers = squared(h * basis[0] + k * basis[1])
    # Columns of width σ have a mean squared wave number of 1/(2πσ)². Seen through 0.7 σ, they stay apart.
    widths = (
        0.7 / (2 * np.pi * math.sqrt(np.average(squared_numbers, weights=power))),
        0.4 / math.sqrt(abs(cross(*basis))),
    )
    near, afar = tabulate(harmonics * np.exp(-2 * (np.pi * np.reshape(widths, (2, 1, 1))) ** 2 * squared_numbers))[
        :, :-1, :-1
    ]
    low, high, skew = near.min(), near.max(), _skew(cell)
    heights = {1: near - low, -1: high - near}
    is_net = {sign: _spans(height > _CLOSED_IN * (high - low)) for sign, height in heights.items()}
    is_honeycomb = -_PLAINLY < skew < 0  # of bright columns, however poorly they are parted

    sites = []
    for sign, ground in ((1, low), (-1, high)):
        if not is_net[sign] or (sign > 0 and is_honeycomb):
            places, dips = tops(heights[sign], basis, _PARTED)
            places = places[_at(heights[sign], places) >= _FAINTEST * (high - low)]
            discs = [(place, ground, _REACH * _to_nearest(place, places, basis)) for place in places]
            own = [site for site in discs if site[2] > _LEAST_RADIUS]
            # A disc and the two gaps beside it also make three tops, but those lie within a net of the other sign.
            are_columns = len(own) > 3 or (not is_net[-sign] and len(own) > 1 and np.sort(dips)[-2] > _APART)
            if are_columns and sign * skew > 0:
                return own  # then neither the holes between them nor the whole cell is a particle
            sites += own

    # A disc, a ring or a bubble leaves the level of the gaps between them; or darkness, where it only reflects light.
    afar *= np.sign(_skew(afar) + 0.1) if is_net[1] == is_net[-1] else 1 if is_net[-1] else -1
    middle, gaps = complex(*np.unravel_index(afar.argmax(), afar.shape)) / size, near.flat[afar.argmin()]
    for ground in (gaps, low):
        if not any(abs(ground - known) < _FAINTEST * (high - low) and disc > spacing / 2 for _, known, disc in sites):
            sites.append((middle, ground, _REACH * spacing))
    return sites


def _at(picture: np.ndarray, places: np.ndarray) -> np.ndarray:
    return picture[*np.rint(len(picture) * np.array([places.real, places.imag])).astype(int)]


def _spans(part: np.ndarray) -> bool:
    return bool(part.any(0).all() and part.any(1).all())


def _skew(values: np.ndarray) -> float:
    scaled = values / (values.std() or 1)
    return float(np.mean(scaled * scaled * scaled))


def tops(picture: np.ndarray, basis: Basis, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The peaks that stand out, as u + iv, and by what share of the contrast: the dip on the way to a higher one."""
    size, (a, b) = len(picture), dual(basis)
    picture = (picture - picture.min()) / (np.ptp(picture) or 1)
    is_top = (picture == ndimage.maximum_filter(picture, 3, mode="wrap")) & (picture >= least)
    peaks = np.argwhere(is_top)[np.argsort(-picture[is_top], kind="stable")][: 2 * MOST_SITES]
    places, dips = peaks @ [1, 1j] / size, []
    for index, place in enumerate(places):
        apart = places[: index + 1] - place
        ways = ((apart - np.rint(apart))[:, None] + CELLS_AROUND).ravel()
        ways = ways[np.argsort(abs(ways.real * a + ways.imag * b))[1:7]]
        path = size * (place + ways[:, None] * np.linspace(0, 1, 24))
        saddle = ndimage.map_coordinates(picture, [path.real, path.imag], order=1, mode="grid-wrap").min(1).max()
        dips.append(picture[*peaks[index]] - saddle)
    kept = np.union1d([0], np.flatnonzero(np.array(dips) >= least))[:MOST_SITES].astype(int)
    return places[kept], np.array(dips)[kept]


def _to_nearest(place: complex, places: np.ndarray, basis: Basis) -> float:
    (a, b), apart = dual(basis), (places - place - np.rint(places - place))[:, None] + CELLS_AROUND
    return float(np.partition(abs(apart.real * a + apart.imag * b), 1, axis=None)[1])
