"""Vacancies: sites of the mean cell at which the residual takes the whole column away."""

import math

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_crystal_sst.core._grid import blur, connected, scaled
from napari_crystal_sst.core._parallel import kernel
from napari_crystal_sst.core.lattice._bravais import cross
from napari_crystal_sst.core.lattice._spectrum import squared
from napari_crystal_sst.core.model._cells import Pixels, orders_of, tabulate
from napari_crystal_sst.core.model._domains import Domains, cell_places, cell_waves, largest, mean_waves, off_lattice
from napari_crystal_sst.core.model._fit import Model
from napari_crystal_sst.core.model._unfold import Envelope

#: A column is missing if this much of its contrast is; much more than all of it is a different atom.
_MISSING = 0.7, 1.7
#: And by this many times the scatter among its like nearby, so that chance hardly does it among a million sites.
_SIGNIFICANCE = 5.2
#: A site has at least this share of the cell's contrast.
_FAINTEST = 0.2
#: A cell this skewed plainly has bright columns, or dark ones. A honeycomb of the one is a net of the other.
_PLAINLY = 0.9


def find_vacancies(
    model: Model, refined: Domains, envelope: Envelope, residual: np.ndarray, settled: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Sites as (row, col) in pixels, and the share of each column's contrast that is missing.

    Only the `settled` nodes are searched, since on a boundary or a surface the model predicts no site.
    """
    if not settled.any():
        return np.empty((0, 2)), np.empty(0)
    domains, step = refined._replace(label=np.where(settled, refined.label, np.int32(-1))), model.pixels.step
    places, contrasts, is_gap, sigma = _sites(model)
    row, col, kind, mean = _sample_sites(
        model.pixels, domains, cell_places(domains), cell_waves(domains), places, residual, sigma
    )
    kind, node = (
        kind.astype(int),
        np.minimum(np.rint(np.array([row, col]) / step).astype(int).T, np.array(settled.shape) - 1).T,
    )
    loss = -mean / (contrasts.ravel()[kind] * np.maximum(envelope.amplitude[*node], 1e-6))

    # Each kind of site has its own scatter, and dirt or a changed motif raises that of all kinds in places.
    clipped = np.minimum(abs(loss), 0.5)
    usual = 1.25 * np.bincount(kind, clipped) / np.maximum(np.bincount(kind), 1) + 0.01
    flat, ordinary = np.ravel_multi_index(tuple(node), settled.shape), loss < _MISSING[0]
    squares, count = (
        np.bincount(flat, part * ordinary, settled.size).reshape(settled.shape)
        for part in ((loss / usual[kind]) ** 2, 1)
    )
    nearby = np.sqrt(blur(squares, 2.5 * model.width) / (blur(count, 2.5 * model.width) + 1e-9))
    scatter = usual[kind] * np.maximum(nearby[*node], 0.8)
    least = np.maximum(_MISSING[0], _SIGNIFICANCE * scatter)
    # A broad column has several tops, of which one must pass the whole test.
    missing = np.flatnonzero((loss > 0.75 * least) & (loss < _MISSING[1]))
    spacing, sites = math.sqrt(1 / abs(cross(*mean_waves(model.domains)[:, 0]))), (col + 1j * row)[missing]
    found = []
    for group in _holes(sites, mean[missing], residual, spacing):
        is_filled_gap = len(group) == 1 and is_gap.ravel()[kind[missing[group[0]]]]
        site, best = sites[group].mean(), missing[group[(loss / least)[missing[group]].argmax()]]
        if (
            loss[best] > least[best]
            and not is_filled_gap
            and not _has_moved(residual, site, mean[best], scatter[best] / loss[best], sigma)
        ):
            found.append((site.imag, site.real, min(loss[best], 1)))
    table = np.array(found).reshape(-1, 3)
    return table[:, :2], table[:, 2]


def _holes(sites: np.ndarray, depths: np.ndarray, residual: np.ndarray, reach: float) -> list[np.ndarray]:
    """Group the sites, which are col + i row, that lie in one hollow of the residual: the tops of one broad column."""
    a, b = KDTree(np.c_[sites.real, sites.imag]).query_pairs(0.8 * reach, output_type="ndarray").T
    halfway = (sites[a] + sites[b]) / 2
    between = ndimage.map_coordinates(residual, [halfway.imag, halfway.real], order=1)
    is_one = between * np.sign(depths[a]) > 0.6 * np.minimum(abs(depths[a]), abs(depths[b]))
    return connected(len(sites), np.c_[a, b][is_one & (depths[a] * depths[b] > 0)])


def _has_moved(residual: np.ndarray, site: complex, depth: float, scatter: float, sigma: float) -> bool:
    """Whether the column stands nearby instead, as on a twin plane. `scatter` is a share of the `depth`."""
    reach = math.ceil(7 * sigma)
    row, col = round(site.imag), round(site.real)
    near = residual[max(row - reach, 0) : row + reach + 1, max(col - reach, 0) : col + reach + 1]
    return bool((blur(near, sigma) / -depth).max() > 0.5 + 2.5 * scatter)


def _sites(model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """(domain, site): places in the cell, NaN past a domain's last, signed contrasts, and which are gaps.

    Also the σ that sees them. A gap is a knot in the thin net between broad discs or bubbles.
    """
    domains, size = model.domains, model.table_size
    u, v = mean_waves(domains)[..., None, None]
    h, k = orders_of(size)
    squared_numbers, power = abs(h * u + k * v) ** 2, squared(model.harmonics)
    # Columns of width σ have a mean squared wave number of 1/(2πσ)². A window of 0.7 σ keeps neighbours apart.
    # In the heaviest noise no harmonic is left, and the lowest order stands in.
    mean_square = max((power * squared_numbers).sum() / (power.sum() + 1e-30), squared_numbers[:, 0, 1].min() / 4)
    sigma = max(0.7 / (2 * np.pi * math.sqrt(mean_square)), 0.6)
    seen = tabulate(model.harmonics * np.exp(-2 * (np.pi * sigma) ** 2 * squared_numbers))[:, :-1, :-1]
    low, high = seen.min((1, 2), keepdims=True), seen.max((1, 2), keepdims=True)
    skew = (model.cells**3).mean((1, 2), keepdims=True) / (model.cells.std((1, 2), keepdims=True) ** 3 + 1e-30)
    is_peak = (seen == ndimage.maximum_filter(seen, (1, 5, 5), mode="wrap")) & (skew > -_PLAINLY)
    is_pit = (seen == ndimage.minimum_filter(seen, (1, 5, 5), mode="wrap")) & (skew < _PLAINLY)
    contrast = np.where(is_peak, seen - low, 0) - np.where(is_pit, high - seen, 0)
    contrast = (contrast * (abs(contrast) > _FAINTEST * (high - low))).reshape(len(seen), -1)
    best = np.argsort(-abs(contrast), axis=1)[:, : np.clip(np.count_nonzero(contrast, axis=1).max(), 1, 40)]
    contrast = np.take_along_axis(contrast, best, 1)
    places = np.where(contrast != 0, (best // size + 1j * (best % size)) / size, np.nan)
    # A column's top is closed in at half its height, and a net's runs on from cell to cell.
    nets = _spans(np.where(skew > 0, seen - low, high - seen) > 0.55 * (high - low))
    return places, contrast, nets[:, None] & (np.sign(contrast) == np.sign(skew[:, 0])), sigma


def _spans(tops: np.ndarray) -> np.ndarray:
    """For each domain, whether this part of its cell reaches right across it both ways."""
    return np.logical_and(*(np.all(np.any(tops, axis), 1) for axis in (1, 2)))


@kernel
def _sample_sites(
    pixels: Pixels,
    domains: Domains,
    fraction: np.ndarray,
    basis: np.ndarray,
    places: np.ndarray,
    residual: np.ndarray,
    sigma: float,
) -> np.ndarray:
    """(4, site): each site's row, column and kind, and the residual's Gaussian mean there."""
    image, label, step, reach = pixels.values, domains.label, pixels.step, math.ceil(1.8 * sigma)
    found = [(0.0, 0.0, 0.0, 0.0)][:0]
    taps = np.exp(-0.5 * (np.arange(16 * (reach + 2)) / (16 * sigma)) ** 2)
    for i, j in np.ndindex(label.shape):
        d, u, v = label[i, j], basis[0, i, j], basis[1, i, j]
        if d < 0:
            continue
        area = u.real * v.imag - u.imag * v.real
        first, second = scaled(-1j * v, 1 / area), scaled(1j * u, 1 / area)
        for site in range(places.shape[1]):
            off = off_lattice(places[d, site] - fraction[i, j])
            for a in range(-1, 2):
                for b in range(-1, 2):
                    at = scaled(first, off.real + a) + scaled(second, off.imag + b)
                    row, col = i * step - at.imag, j * step + at.real
                    top, left = int(row + 0.5) - reach, int(col + 0.5) - reach
                    in_view = 0 <= top < image.shape[0] - 2 * reach and 0 <= left < image.shape[1] - 2 * reach
                    if not (largest(at) <= step / 2 + 0.25 and in_view):
                        continue
                    total, weights = 0.0, 0.0
                    for m in range(top, top + 2 * reach + 1):
                        for n in range(left, left + 2 * reach + 1):
                            weight = taps[int(16 * abs(m - row) + 0.5)] * taps[int(16 * abs(n - col) + 0.5)]
                            total, weights = total + weight * residual[m, n], weights + weight
                    found.append((row, col, float(d * places.shape[1] + site), total / weights))
    out = np.empty((4, len(found)))
    for index, (row, col, kind, mean) in enumerate(found):
        out[0, index], out[1, index], out[2, index], out[3, index] = row, col, kind, mean
    return out
