"""The fit, step by step: seed domains in the transform's ordered nodes, fold their cells, grow them, and join them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_crystal_sst.core._grid import blur, local_mean
from napari_crystal_sst.core.model._cells import Comparison, Pixels, block_moments, compare, fold, table_size, tabulate
from napari_crystal_sst.core.model._domains import Domains, keep_only, seed_domains
from napari_crystal_sst.core.model._edges import Edges, find_edges
from napari_crystal_sst.core.model._growth import Surroundings, grow, match_of
from napari_crystal_sst.core.model._joining import join
from napari_crystal_sst.core.model._supercell import choose_origins, find_supercells
from napari_crystal_sst.core.model._variants import with_variants
from napari_crystal_sst.core.transform._squeeze import Transform

#: A seed has at least this many nodes, and must match its own cell this well.
_LEAST_SEED, _FIRM = 3, 0.7
#: A seed of under this share of the usual is a splinter of a boundary, unless it has this many nodes.
_SPLINTER, _SOUND_SEED = 0.02, 12
#: A seed that is this much less steady than its surroundings, as a whole, lies along a fault. The window blends the
#: two sides there into a sheared lattice, which two rows of atoms match.
_TROUGH = 0.92
#: A node that matches this well has a say in its domain's cell.
MATCHED = 0.6
#: A cell that is folded from this many cells is good enough to grow with, even in the heaviest noise.
_ENOUGH = 800
#: The noise that is tolerated in the match while growing, and when deciding where the crystal ends.
_GROWING_NOISE, _DECIDING_NOISE = 0.25, 0.11


@dataclass(frozen=True)
class Model:
    pixels: Pixels
    domains: Domains
    is_seed: np.ndarray  # φ is the transform's here, and owes nothing to a cell
    seen: np.ndarray  # the share of each node's block that is valid
    shows_cell: np.ndarray  # where the image tells the true cell from the followed lattice
    match: np.ndarray  # see `match_of`; averaged as widely as the noise demands
    contrast: np.ndarray  # the power of any structure, lattice or not, over that of the crystal nearby
    background: np.ndarray  # the local mean of the image
    calm: np.ndarray  # 1 in ordinary crystal, and small in dirt
    width: float  # in nodes, the σ of an average that takes in a whole cell
    table_size: int

    @cached_property
    def edges(self) -> Edges:
        return find_edges(self.domains, self.pixels.step)

    @cached_property
    def say(self) -> np.ndarray:
        """Each node's weight in a local mean."""
        return np.square(np.square(np.clip(self.match / 0.8, 0.03, 1))) * (self.domains.label >= 0)

    @cached_property
    def harmonics(self) -> np.ndarray:
        """(domain, h, k): each domain's mean cell."""
        weight = self.calm * _inwards(self.match > MATCHED)
        return fold(self.pixels, self.domains, weight, self.background, self.table_size)

    @cached_property
    def cells(self) -> np.ndarray:
        return tabulate(self.harmonics)


def fit_model(image: np.ndarray, transform: Transform, prominence: np.ndarray) -> Model | None:
    """None where there is no crystal. The image is NaN where it is not valid. `find_seeds` gives the `prominence`."""
    plan, ordered = transform.plan, prominence > 0
    pixels = Pixels(image, plan.step)
    cell, size = plan.survey.cell, table_size(plan.survey.cell)
    width = plan.whole_cell
    domains = seed_domains(transform, ordered, _LEAST_SEED)
    if not len(domains.to_cell):
        return None
    moments = block_moments(pixels, *ordered.shape)
    background, calm = _background(moments, domains.label >= 0, width)
    shows_cell = np.ones(ordered.shape, bool)
    if plan.survey.is_supercell:
        domains = with_variants(pixels, domains, calm * (domains.label >= 0), background, plan)
        domains, nucleus = find_supercells(pixels, domains, calm, background, cell)
        if not len(domains.to_cell):
            return None
        harmonics = fold(pixels, domains, calm * nucleus, background, size)
        shows_cell = choose_origins(pixels, domains, harmonics, 2 * width)

    seeds = domains.label >= 0
    inner = calm * _inwards(seeds)
    harmonics = fold(pixels, domains, inner * _some_of(domains, _ENOUGH * width**2), background, size)
    compared = compare(pixels, domains, harmonics)
    near = _surroundings(compared, inner, 2 * width)
    noise = _match_noise(compared, near, seeds)
    deciding = max(0.55, noise / _DECIDING_NOISE / math.sqrt(4 * math.pi))
    seed_match = _match(compared, near, deciding)
    is_firm = (seed_match > _FIRM) & (_mean_of_each(domains, prominence) > _TROUGH)
    domains, kept = keep_only(domains, is_firm, _least_seed(domains))
    if not kept.any():
        return None
    seeds, harmonics = domains.label >= 0, harmonics[kept]

    side = np.clip(noise / _GROWING_NOISE * plan.step, 1.3 * plan.period, 5 * plan.step)
    grown = grow(pixels, domains, tabulate(harmonics), near, 2 * round(side / 2 - 0.5) + 1)
    # Growth has averaged over its square already.
    further = math.sqrt(max(deciding**2 - (side / plan.step) ** 2 / 12, 0.1))
    match = np.where(seeds, seed_match, local_mean(np.where(seeds, seed_match, grown), moments[0], further))
    domains = join(domains, harmonics, match > MATCHED, plan)
    seen, contrast = moments[0] / plan.step**2, _contrast(moments, near, seeds, deciding)
    return Model(
        pixels, domains, seeds, seen, shows_cell, match * (domains.label >= 0), contrast, background, calm, width, size
    )


def _mean_of_each(domains: Domains, values: np.ndarray) -> np.ndarray:
    """At each node, the mean over its domain."""
    labels = domains.label.ravel() + 1
    return (np.bincount(labels, values.ravel()) / np.maximum(np.bincount(labels), 1))[domains.label + 1]


def _least_seed(domains: Domains) -> int:
    sizes = np.bincount(domains.label.ravel() + 1)[1:]
    return int(np.clip(_SPLINTER * np.average(sizes, weights=sizes), _LEAST_SEED, _SOUND_SEED))


def _background(moments: np.ndarray, crystal: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """The local mean; and a weight that is 1 in ordinary crystal, and small where dirt varies more than that does."""
    count, total, squares = (blur(moment, width) for moment in moments)
    mean = total / (count + np.float32(1e-20))
    variance = np.maximum(squares / (count + np.float32(1e-20)) - mean**2, np.float32(1e-20))
    return mean, np.minimum(2 * np.median(variance[crystal]) / variance, 1) ** 2


def _some_of(domains: Domains, most: float) -> np.ndarray:
    """About `most` nodes of each domain, in whole rows."""
    every = np.ceil(np.bincount(domains.label.ravel() + 1) / most).astype(np.int32)[domains.label + 1]
    return np.arange(len(every), dtype=np.int32)[:, None] % np.maximum(every, 1) == 0


def _inwards(nodes: np.ndarray) -> np.ndarray:
    """A weight that rises from the rim of these nodes. A hard rim would leak each harmonic into the others."""
    return nodes * blur(nodes.astype(np.float32), 1.2) ** 3


def _surroundings(compared: Comparison, weight: np.ndarray, width: float) -> Surroundings:
    weight = weight.astype(np.float32)
    count, variance, cell_variance, covariance = (
        blur(weight * part, width) + np.float32(1e-6) * np.mean(weight * part)
        for part in (compared.pixels, compared.variance, compared.cell_variance, compared.covariance)
    )
    amplitude = np.maximum(covariance / (cell_variance + np.float32(1e-30)), np.float32(0.02))
    return Surroundings(amplitude, np.maximum(variance - amplitude * covariance, 0) / (count + np.float32(1e-30)))


def _match_noise(compared: Comparison, near: Surroundings, crystal: np.ndarray) -> float:
    """The scatter of the match of a single block."""
    usual = np.median(compared.cell_variance[crystal]) + np.float32(1e-30)
    off = (compared.covariance / near.amplitude - compared.cell_variance)[crystal] / usual
    return 1.48 * float(np.median(abs(off))) if len(off) else 1.0


def _match(compared: Comparison, near: Surroundings, width: float) -> np.ndarray:
    blocks = np.float32(4 * math.pi * width**2)  # how many independent ones the average holds
    count, variance, cell_variance, covariance = (
        blocks * blur(part, width) + np.float32(1e-20)
        for part in (compared.pixels, compared.variance, compared.cell_variance, compared.covariance)
    )
    in_numpy = match_of.py_func  # type: ignore[attr-defined]
    return in_numpy(covariance / cell_variance, near.amplitude, variance, cell_variance, near.noise, count)


def _contrast(moments: np.ndarray, near: Surroundings, seeds: np.ndarray, width: float) -> np.ndarray:
    count, total, squares = moments
    variance = (squares - total**2 / np.maximum(count, 1)) / np.maximum(count - 1, 1)
    usual = local_mean(variance, seeds, 5) - near.noise
    return (local_mean(variance, count, width) - near.noise) / np.maximum(usual, np.float32(1e-20))
