"""A lattice that may be a phase."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from napari_crystal_sst._errors import NoLatticeError
from napari_crystal_sst.analysis.inputs._options import Options
from napari_crystal_sst.analysis.inputs._pieces import Prepared
from napari_crystal_sst.analysis.steps._planning import start
from napari_crystal_sst.analysis.steps._short_range import ShortRange
from napari_crystal_sst.core._grid import block_mean, blur, local_mean, within
from napari_crystal_sst.core._interpolation import linear_pixels
from napari_crystal_sst.core.lattice._bravais import ELASTIC, Lattice, from_reciprocal, indices, median_cell
from napari_crystal_sst.core.lattice._survey import surveys
from napari_crystal_sst.core.measures import _deformation
from napari_crystal_sst.core.model._domains import cell_waves
from napari_crystal_sst.core.model._unfold import residual_pixels

#: A phase covers this share of the image. It is sought in a little less, since its rim is left to its neighbours.
LEAST_SHARE, SOUGHT = 0.02, 0.012
#: Cells that are this much alike are one.
SAME_CELL = 0.05
#: A lattice fits poorly where it explains under this share of its usual.
_POORLY = 0.85
#: What a lattice's match is docked where another explains the image better. Close to their interface it may yet win.
_FOR_LOSING = 0.3


@dataclass(frozen=True)
class Candidate:
    """A lattice, and where it fits the image."""

    steps: ShortRange
    lattice: Lattice
    nodes: np.ndarray  # at which it is
    others: np.ndarray | None = None  # for a sheet: the other sheets' part of the prepared image

    @classmethod
    def of(cls, steps: ShortRange, others: np.ndarray | None = None) -> "Candidate":
        return cls(steps, steps.plan.cell, steps.crystal, others)

    def on_grid(self, values: np.ndarray, step: int) -> np.ndarray:
        """Values at its own nodes, on a grid of this step."""
        return self._resampled(values, self.steps.plan.step, step)

    def _resampled(self, values: np.ndarray, own: int, step: int, first: float = 0) -> np.ndarray:
        """`values` stand `own` pixels apart, from pixel `first` on."""
        places = (np.arange(-(-(n - 1) // step) + 1) * step - first for n in self.steps.image.values.shape)
        rows, cols = ((at / own).clip(0, n - 1) for at, n in zip(places, values.shape, strict=True))
        return linear_pixels(values, rows, cols)

    def without(self, lost: np.ndarray, step: int) -> Self:
        """`lost` is on a grid of this step."""
        return replace(self, nodes=self.nodes & (self._resampled(lost, step, self.steps.plan.step) < 0.5))

    def unexplained(self, step: int, sigma: float) -> np.ndarray:
        """The share of the image's variance that its model leaves, within about `sigma` pixels."""
        size, (left, whole) = self.steps.plan.step, self._variances
        share = blur(left, sigma / size) / np.maximum(blur(whole, sigma / size), np.float32(1e-20))
        return self._resampled(share, size, step, (size - 1) / 2)

    def poor(self, usual: np.ndarray) -> np.ndarray:
        """The nodes at which it explains clearly less of the image than at the `usual` ones."""
        explained = 1 - self.unexplained(self.steps.plan.step, 1.5 * self.steps.plan.period)
        return explained < _POORLY * np.quantile(explained[usual], 0.75)

    def broad(self, nodes: np.ndarray) -> np.ndarray:
        """Those of its own among these nodes, less the strips that are no wider than a boundary."""
        own, radius = self.nodes & nodes, 2.5 * self.steps.plan.period / self.steps.plan.step
        return within(~within(~own, radius), radius) & own

    @cached_property
    def _variances(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the residual and of the image, in blocks, and 0 where it has no crystal."""
        (model, envelope, _), image, size = self.steps.converged, self.steps.image.values, self.steps.plan.step
        residual = residual_pixels(model, model.domains, envelope, self.steps.crystal)
        mean, cover = block_mean(image, size), block_mean((residual != 0).astype(np.float32), size)
        level = local_mean(mean, cover, 1.2 * model.width)
        return block_mean(residual**2, size), cover * (block_mean(image**2, size) - mean**2 + (mean - level) ** 2)

    def claim(self, step: int) -> np.ndarray:
        """Over ½ where it is."""
        return self.on_grid(np.where(self.nodes, self.steps.presence, np.minimum(self.steps.presence, 0.3)), step)

    def match(self, step: int) -> np.ndarray:
        """1 where its model is the image, and 0 where it is nothing like it."""
        has_lost = self.steps.crystal & ~self.nodes
        return self.on_grid(self.steps.model.match.clip(0, 1) - _FOR_LOSING * has_lost, step)

    def strain(self, step: int) -> np.ndarray:
        """How far it is from its own cell, as a share of what is elastic. Each lattice can follow a like one a way."""
        p, q = _deformation.against(self.lattice, self.waves)
        size = local_mean(abs(abs(p) - 1) + abs(q), self.steps.model.say, 1)
        return self.on_grid(np.minimum(size / ELASTIC, 1), step)

    @cached_property
    def waves(self) -> np.ndarray:
        """(2, row, col): the reciprocal basis of its cell."""
        return cell_waves(self.steps.grown)

    @cached_property
    def measured(self) -> Lattice:
        """Its median cell. A lattice that was learnt from a narrow region can be some percent off."""
        return from_reciprocal(median_cell(*self.waves[:, self.nodes]), self.lattice.kind)

    def waves_at(self, nodes: Iterable[np.ndarray], step: int) -> np.ndarray:
        """At these rows and columns of a grid of this step."""
        axes = zip(nodes, self.nodes.shape, strict=True)
        return self.waves[:, *(np.rint(at * step / self.steps.plan.step).clip(0, n - 1).astype(int) for at, n in axes)]


def try_lattice(
    image: Prepared, region: np.ndarray | None, lattice: str | Lattice, unlike: Lattice | None = None
) -> ShortRange | None:
    """The steps for the lattice that a region shows, on all of the image. None if that is not `unlike` a given one."""
    values = image.values if region is None else (image.values - image.values[region].mean()) * region
    try:
        found = surveys(values, region, lattice, None)[0]
        if unlike is not None and are_alike(found.cell, unlike):
            return None
        return start(image, found, Options(), (len(values), values.shape[1]))
    except NoLatticeError:
        return None


def are_alike(one: Lattice, other: Lattice) -> bool:
    """Going by the sides of the triangles that their cells' edges span."""
    sides = [(x.a, x.b, abs(x.a + x.b * np.exp(1j * math.radians(x.gamma)))) for x in (one, other)]
    return bool(abs(np.log(np.divide(sides[0], sides[1]))).max() < SAME_CELL)


def offsets(waves: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Of two waves from the lattice of a reciprocal basis, over their lengths: along each, and across it."""
    orders = np.rint(indices(waves, tuple(basis)))
    return (waves - orders[..., 0] * basis[0] - orders[..., 1] * basis[1]) / waves


def miss(waves: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The greater of those."""
    return abs(offsets(waves, basis)).max(0)
