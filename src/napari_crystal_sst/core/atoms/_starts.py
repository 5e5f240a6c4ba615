"""Where the model puts each column: the motif is laid on each domain's cell, and unfolded."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_crystal_sst.core._parallel import kernel
from napari_crystal_sst.core.atoms._motif import Motif, heights_in
from napari_crystal_sst.core.lattice._bravais import Lattice, reciprocal_basis, settings

#: A cell that is this near to a symmetry may have been indexed either way.
_PSEUDO_SYMMETRY = 0.05
#: Ways to lay the motif that match this nearly as well are alike, and the one that turns it least is taken.
_ALIKE = 0.01
#: In σ: a column that is further than this from all sites is on another.
_OTHER_SITE = 2


class Layout(NamedTuple):
    """How the motif lies in each domain's own coordinates, so that a site keeps its number from grain to grain."""

    turns: np.ndarray  # (domain, 2, 2): takes a difference of the motif's places to one of the domain's
    places: np.ndarray  # (domain, site)
    gains: np.ndarray  # (domain,): its cell's contrast, over that of the motif's
    shares: np.ndarray  # (domain, site): a site's height there, over what the gain makes of the motif's


def lay_out(
    motif: Motif, mean_cell: np.ndarray, lattice: Lattice, cells: np.ndarray, bases: np.ndarray, is_mixed: bool = False
) -> Layout:
    """`mean_cell` is the motif's table. `cells` are the domains', and `bases` (domain, 2) their waves.

    If the motif `is_mixed` from those of several domains, each has its own heights.
    """
    size, spectra = len(mean_cell) - 1, fft.rfft2(cells[:, :-1, :-1])
    turns = settings(lattice, reciprocal_basis(lattice), _PSEUDO_SYMMETRY)
    entries, matches, shifts = np.indices((size, size)), [], []
    for turn in turns:
        turned = mean_cell[*np.tensordot(np.linalg.inv(turn).round().astype(int), entries, 1) % size]
        match = fft.irfft2(spectra * fft.rfft2(turned).conj(), (size, size)).reshape(len(cells), -1)
        matches.append(match.max(1) / (np.square(turned).sum() + 1e-30))
        shifts.append(match.argmax(1))
    # Tiles of one grain must agree even where the motif is symmetric.
    apart = abs((turns @ np.array(motif.basis))[:, None] - bases).sum(-1)
    best = np.where(matches >= (1 - _ALIKE) * np.max(matches, 0), apart, np.inf).argmin(0), np.arange(len(cells))
    u, v = np.moveaxis(turns[best[0]] @ [motif.places.real, motif.places.imag], 1, 0)
    down, across = np.divmod(np.array(shifts)[best], size)
    places, gains = u + 1j * v + ((down + 1j * across) / size)[:, None], np.array(matches)[best]
    shares = np.ones(places.shape)
    for d in np.flatnonzero(bases.all(1) & (gains > 0) & is_mixed):
        there = replace(motif, basis=tuple(bases[d]), places=places[d])
        shares[d] = heights_in(cells[d], there) / (gains[d] * motif.heights)
    return Layout(turns[best[0]], places, gains, shares)


def with_sites_of(motif: Motif, mean_cell: np.ndarray, other: Motif, other_cell: np.ndarray, lattice: Lattice) -> Motif:
    """With the sites that only another domain's motif has, where they lie once its cell is laid on the `mean_cell`."""
    laid = lay_out(other, other_cell, lattice, mean_cell[None], np.array([motif.basis]))
    is_new = np.array(
        [abs(motif.in_pixels(motif.around(place))).min() > _OTHER_SITE * motif.sigma for place in laid.places[0]]
    )
    heights = np.r_[motif.heights, other.heights[is_new] * motif.heights[0] / other.heights[0]]
    order = np.argsort(-heights, kind="stable")
    return replace(motif, places=np.r_[motif.places, laid.places[0][is_new]][order], heights=heights[order])


@kernel
def unfold_sites(
    label: np.ndarray, fraction: np.ndarray, basis: np.ndarray, places: np.ndarray, step: int, beyond: float
) -> np.ndarray:
    """(5, start): the row and column of each site near a node that has a label, the site, and that node's two indices.

    Blocks overlap a little, so that none is lost between two. The outermost reach `beyond` the grid, in pixels.
    """
    (rows, cols), found = label.shape, [(0.0, 0.0, 0.0, 0.0, 0.0)][:0]
    for i, j in np.ndindex(rows, cols):
        d, u, v, half = label[i, j], basis[0, i, j], basis[1, i, j], 0.56 * step
        if d < 0:
            continue
        up, down = half + beyond * (i == 0), half + beyond * (i == rows - 1)
        left, right = half + beyond * (j == 0), half + beyond * (j == cols - 1)
        area, corner = u.real * v.imag - u.imag * v.real, math.hypot(max(up, down), max(left, right))
        first, second = -1j * v * (1 / area), 1j * u * (1 / area)
        along_u, along_v = corner * abs(u), corner * abs(v)
        for site in range(places.shape[1]):
            off = places[d, site] - fraction[i, j]
            for a in range(math.ceil(-along_u - off.real), math.floor(along_u - off.real) + 1):
                for b in range(math.ceil(-along_v - off.imag), math.floor(along_v - off.imag) + 1):
                    at = first * (off.real + a) + second * (off.imag + b)
                    if -down <= at.imag <= up and -left <= at.real <= right:
                        found.append((i * step - at.imag, j * step + at.real, float(site), float(i), float(j)))
    out = np.empty((5, len(found)))
    for index, start in enumerate(found):
        for part in range(5):
            out[part, index] = start[part]
    return out


@kernel
def spaced(rows: np.ndarray, cols: np.ndarray, least: float) -> np.ndarray:
    """Which points are `least` or more from every earlier one that is."""
    kept, side = np.zeros(len(rows), np.bool_), least / math.sqrt(2)  # a square then holds one at most
    if not len(rows):
        return kept
    top, left = rows.min() - 2.5 * side, cols.min() - 2.5 * side
    owner = np.full((int((rows.max() - top) / side) + 3, int((cols.max() - left) / side) + 3), -1, np.int32)
    for index in range(len(rows)):
        i, j, kept[index] = int((rows[index] - top) / side), int((cols[index] - left) / side), True
        for m in range(i - 2, i + 3):
            for n in range(j - 2, j + 3):
                other = owner[m, n]
                if other >= 0 and (rows[other] - rows[index]) ** 2 + (cols[other] - cols[index]) ** 2 < least**2:
                    kept[index] = False
        if kept[index]:
            owner[i, j] = index
    return kept
