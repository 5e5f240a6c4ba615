"""Vacancies: sites round which the pixels are better explained by an empty, level ground than by the mean cell.

A site's loss is the share of the way from the one to the other that the pixels have gone, by least squares.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from napari_crystal_sst.core._grid import at_points, blur, connected, local_mean, scaled
from napari_crystal_sst.core._parallel import helper, in_threads, kernel, strips
from napari_crystal_sst.core.measures._evidence import LISTED, confidence
from napari_crystal_sst.core.measures._sites import Sites, find_sites
from napari_crystal_sst.core.model._cells import look_up
from napari_crystal_sst.core.model._domains import advance, largest, off_lattice

#: The squared loss that lists a vacancy, over its variance among like sites nearby. Chance gives it once in 10⁷ sites.
_NEEDED = 27
#: Columns differ by this share of their contrast, however little noise there is.
_UNLIKE = 0.112
#: A loss beyond this counts against a vacancy: far more than the whole column is another atom, or dirt.
_WHOLE = 1.4
#: A column's top is this share of its radius. What stays of it counts so many times against the loss.
_TOP, _SMALLER = 0.2, 2.5
#: A top that has lost this much is gone, however much more the rest has lost.
_TOPLESS = 0.75
#: In cells: the σ over which the losses' scatter is taken, and that by which a flaw unsettles its neighbours.
_NEARBY, _UNSETTLING = 2.5, 1.3
#: The losses' scatter in the midst of a flaw. Beside a surface it is a third of that, which even a whole loss fails.
_ON_A_FLAW = 1.6

#: `place` is col + i row, and `strength` the loss.
SITE = np.dtype([("place", complex), ("strength", float), ("confidence", float)])


class Layout(NamedTuple):
    """Where the model puts its cells, node by node."""

    cells: np.ndarray  # (cell, u, v): tables
    cell: np.ndarray  # the index of the node's own, or −1
    fraction: np.ndarray  # the node's place in it
    basis: np.ndarray  # (2, row, col): its two waves
    amplitude: np.ndarray
    unsettled: np.ndarray  # 1 on a boundary, a core, a fault, a surface or thick dirt, where no site is predicted
    step: int

    @property
    def bases(self) -> np.ndarray:
        """(2, cell): each one's waves at one of its nodes, a settled one if it has any."""
        bases = np.tile([[0.1], [0.1j]], len(self.cells))
        for nodes in (self.cell >= 0, (self.cell >= 0) & (self.unsettled < 0.5)):
            bases[:, self.cell[nodes]] = self.basis[:, nodes]
        return bases


class _Losses(NamedTuple):
    """Each is (site,)."""

    places: np.ndarray
    radii: np.ndarray
    depths: np.ndarray  # the column's mean height above the ground
    loss: np.ndarray
    narrowed: np.ndarray  # by how much less the column's top is lost, beyond the noise: a smaller particle is there
    variance: np.ndarray  # of the loss, were the column there

    @classmethod
    def of(cls, layout: Layout, residual: np.ndarray) -> "_Losses":
        sites, step = find_sites(layout.cells, layout.bases), layout.step
        parts = in_threads(
            lambda rows: _sample(layout, sites, residual, rows.start, rows.stop), strips(len(layout.cell))
        )
        row, col, kind, loss, at_top, depths = np.concatenate(parts).T
        places, kind = col + 1j * row, kind.astype(int)
        cell = max(1 / np.median(abs(layout.bases).min(0)) / step, 1)
        scatter = _scatter(loss, kind, places / step, layout.cell.shape, _NEARBY * cell).clip(_UNLIKE)
        unsettled = local_mean(layout.unsettled, np.ones(layout.cell.shape), _UNSETTLING * cell)
        of_flaws = _ON_A_FLAW * at_points(unsettled, places / step)
        narrowed = loss - at_top
        narrowed -= np.median(narrowed) if len(loss) else 0
        narrowed = np.maximum(narrowed - 2.5 * (np.median(abs(narrowed)) if len(loss) else 0), 0)
        narrowed = np.minimum(narrowed, np.maximum(_TOPLESS - at_top, 0))
        return cls(places, sites.radii.ravel()[kind], depths, loss, narrowed, scatter**2 + of_flaws**2)

    def confidence(self, moved: np.ndarray | float = 0.0) -> np.ndarray:
        """Given the share of each column that has only `moved`, which the noise alone makes about 2σ."""
        missing = np.minimum(self.loss, 2 * _WHOLE - self.loss) - np.maximum(moved - 2 * np.sqrt(self.variance), 0)
        missing -= _SMALLER * self.narrowed
        return confidence(missing.clip(0) ** 2 / self.variance, _NEEDED)

    def weighed(self, chosen: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """Of `SITE`."""
        own = _Losses(*(part[chosen] for part in self))
        found, moved = (
            np.zeros(len(own.loss), SITE),
            [_put_back(residual, *site) for site in zip(*own[:3], strict=True)],
        )
        found["place"], found["strength"], found["confidence"] = (
            own.places,
            own.loss.clip(0, 1),
            own.confidence(np.array(moved)),
        )
        return found


def find_vacancies(layout: Layout, residual: np.ndarray) -> np.ndarray:
    """Of `SITE`: those that are listed."""
    losses = _Losses.of(layout, residual)
    is_likely = losses.confidence() >= LISTED
    found = _one_for_each_hole(losses.weighed(is_likely, residual), losses.radii[is_likely])
    return found[found["confidence"] >= LISTED]


def weigh_site(layout: Layout, residual: np.ndarray, place: complex) -> np.ndarray:
    """One `SITE`, empty or not: the nearest to a place. None if the layout has none."""
    losses = _Losses.of(layout, residual)
    return losses.weighed(np.argsort(abs(losses.places - place))[:1], residual)


def _scatter(loss: np.ndarray, kind: np.ndarray, nodes: np.ndarray, shape: tuple[int, ...], sigma: float) -> np.ndarray:
    """Of each site's loss. Each kind of site has its own, and dirt or a changed motif raises that of all in places."""
    off = np.minimum(abs(loss), abs(loss - 1).clip(0.1))  # from being whole, or from being empty too
    usual = np.bincount(kind, off.clip(0, 0.5))[kind] / np.bincount(kind)[kind] + 0.01
    flat = np.ravel_multi_index(tuple(np.rint([nodes.imag, nodes.real]).astype(int)), shape, mode="clip")
    # A mean of sizes, since the few neighbours that relax round a vacancy would swell a mean of squares.
    total, count = (
        at_points(blur(np.bincount(flat, part, math.prod(shape)).reshape(shape), sigma), nodes)
        for part in (off.clip(0, 1) / usual, None)
    )
    return math.sqrt(math.pi / 2) * usual * np.maximum(total / count, 0.85)


def _put_back(residual: np.ndarray, place: complex, radius: float, depth: float) -> float:
    """The greatest share of a column of this `depth` that stands nearby instead, as on a twin plane."""
    reach = math.ceil(2.5 * radius)
    rows, cols = (np.arange(round(at) - reach, round(at) + reach + 1) for at in (place.imag, place.real))
    near = blur(residual.take(rows, 0, mode="clip").take(cols, 1, mode="clip"), radius / 3)
    return float((near / depth)[abs(cols + 1j * rows[:, None] - place) < 1.3 * radius].max())


def _one_for_each_hole(found: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """A site within another's disc is the same particle."""
    places = found["place"]
    a, b = KDTree(np.c_[places.real, places.imag]).query_pairs(radii.max(initial=0), output_type="ndarray").T
    holes = connected(len(found), np.c_[a, b][abs(places[a] - places[b]) < np.maximum(radii[a], radii[b])])
    return found[[hole[found["confidence"][hole].argmax()] for hole in holes]]


@kernel
def _sample(layout: Layout, sites: Sites, residual: np.ndarray, first: int, last: int) -> np.ndarray:
    """(site, 6): each site's row, column and kind; its loss, and its top's; and its mean height above the ground."""
    step, found = layout.step, [(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)][:0]
    for i in range(first, last):
        for j in range(layout.cell.shape[1]):
            d, u, v = layout.cell[i, j], complex(layout.basis[0, i, j]), complex(layout.basis[1, i, j])
            area = u.real * v.imag - u.imag * v.real
            edge_a, edge_b, amplitude = scaled(-1j * v, 1 / area), scaled(1j * u, 1 / area), layout.amplitude[i, j]
            for site in range(sites.places.shape[1] if d >= 0 and amplitude > 0 else 0):
                off, radius = off_lattice(sites.places[d, site] - layout.fraction[i, j]), sites.radii[d, site]
                for copy in range(9 if radius else 0):
                    at = scaled(edge_a, off.real + copy // 3 - 1) + scaled(edge_b, off.imag + copy % 3 - 1)
                    row, col = i * step - at.imag, j * step + at.real
                    margin = min(row, col, residual.shape[0] - 1 - row, residual.shape[1] - 1 - col)
                    if largest(at) <= step / 2 + 0.25 and margin > radius / 2:
                        loss, depth = _loss(layout.cells, sites, d, site, u, v, residual, row, col, radius)
                        at_top, _ = _loss(
                            layout.cells, sites, d, site, u, v, residual, row, col, max(_TOP * radius, 1.0)
                        )
                        kind = float(d * sites.places.shape[1] + site)
                        found.append((row, col, kind, loss / amplitude, at_top / amplitude, depth * amplitude))
    out = np.empty((len(found), 6))
    for index, values in enumerate(found):
        for part in range(6):
            out[index, part] = values[part]
    return out


@helper
def _loss(
    cells: np.ndarray,
    sites: Sites,
    d: int,
    site: int,
    u: complex,
    v: complex,
    residual: np.ndarray,
    row: float,
    col: float,
    radius: float,
) -> tuple[float, float]:
    """At unit amplitude, over a disc round the site, whose rim counts less."""
    ground, size = sites.grounds[d, site], cells.shape[1] - 1
    shared, own, height, total = 0.0, 1e-30, 0.0, 1e-30
    for m in range(max(math.ceil(row - radius), 0), min(int(row + radius) + 1, residual.shape[0])):
        half = math.sqrt(max(radius**2 - (m - row) ** 2, 0.0))
        for n in range(max(math.ceil(col - half), 0), min(int(col + half) + 1, residual.shape[1])):
            at = scaled(sites.places[d, site] + advance(u, v, m - row, n - col) + (8 + 8j), size)
            column = look_up(cells, d, np.float32(at.real), np.float32(at.imag))[0] - ground
            weight = (half * half - (n - col) ** 2) * column
            shared, own = shared - weight * residual[m, n], own + weight * column
            height, total = height + weight, total + half * half - (n - col) ** 2
    return shared / own, math.copysign(math.sqrt(own / total), height)
