"""The short-range steps for one family of planes, which stand in for the model's."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_crystal_sst.analysis.steps._fields import KeptFields, as_defects
from napari_crystal_sst.analysis.steps._short_range import Fields, ShortRange
from napari_crystal_sst.core._grid import local_mean, slope_squared
from napari_crystal_sst.core._interpolation import linear_pixels
from napari_crystal_sst.core._parallel import computed_once
from napari_crystal_sst.core.measures import _fringes, _rotation
from napari_crystal_sst.core.measures._dislocations import Crystal, burgers_vectors, find_dislocations
from napari_crystal_sst.core.measures._grains import spin_of
from napari_crystal_sst.core.measures._order import good_energy
from napari_crystal_sst.core.model._cells import Pixels, block_moments
from napari_crystal_sst.core.model._unfold import cell_pixels
from napari_crystal_sst.core.transform._plan import FWHM

#: The windows that are tried, in periods. The first at which fringes have this many times the speckle is taken.
_WINDOWS, _CLEAR = (1.0, 1.4, 2.0, 2.8, 4.0), 20

_COSINE = np.tile(np.cos(np.linspace(0, 2 * np.pi, 33), dtype=np.float32)[:, None], (1, 1, 33))


@dataclass(frozen=True)
class Fringes(ShortRange):
    def widened(self) -> "Fringes":
        """With the narrowest window that overcomes the noise, unless that is wider than the particles."""
        best = None
        for window in _WINDOWS:
            steps = Fringes(self.image, replace(self.plan, window=window))
            if best is not None and steps._finds_less_than(best):
                break
            best, clarity = steps, (steps.transform.stacked[0] / steps.noise)[steps.ordered]
            if len(clarity) and np.median(clarity) > _CLEAR:
                break
        return best or self

    def _finds_less_than(self, narrower: "Fringes") -> bool:
        """A wider window swells the large particles, so the area alone would hide the loss of the small ones."""
        lost, gained = narrower._patches_beyond(self), self._patches_beyond(narrower)
        return lost > gained or bool(self.ordered.mean() < narrower.ordered.mean())

    def _patches_beyond(self, other: "Fringes") -> int:
        """How many of its patches of fringes the other has no part of."""
        patches, count = ndimage.label(self.ordered)
        nodes = (np.argwhere(other.ordered) * other.plan.step // self.plan.step).clip(0, np.array(patches.shape) - 1)
        return count - int(np.count_nonzero(np.unique(patches[*nodes.T])))

    @computed_once
    def noise(self) -> np.ndarray:
        return _fringes.speckle(self.transform)

    @computed_once
    def ordered(self) -> np.ndarray:
        return _fringes.find_seeds(self.transform)

    @computed_once
    def energy(self) -> np.ndarray:
        return good_energy(self.transform, self.ordered)

    @property
    def has_crystal(self) -> bool:
        return bool(self.ordered.any() and self.crystal.any())

    @computed_once
    def presence(self) -> np.ndarray:
        step, (rows, cols), nodes = self.plan.step, self.image.values.shape, self.ordered.shape
        pixels = np.arange(rows, dtype=float), np.arange(cols, dtype=float)
        wave = cell_pixels(_COSINE, np.zeros(nodes, np.int32), self._fraction, self._basis, step, *pixels)
        varying = self.image.known - linear_pixels(self._mean, pixels[0] / step, pixels[1] / step)
        count, in_phase, _ = block_moments(Pixels(varying * wave, step), *nodes)
        return self._within_valid(_fringes.find_fringes(self.transform, self.ordered, in_phase, count))

    @computed_once
    def _mean(self) -> np.ndarray:
        count, total, _ = block_moments(Pixels(self.image.known, self.plan.step), *self.ordered.shape)
        return local_mean(total / np.maximum(count, 1), count, self.plan.period / self.plan.step)

    @property
    def _fraction(self) -> np.ndarray:
        return self.transform.phases[0].astype(np.complex64)

    @property
    def _basis(self) -> np.ndarray:
        return self.transform.vectors * np.array([1, 1j], np.complex64)[:, None, None]

    def fields(self, is_refined: bool) -> Fields:
        blank = KeptFields.blank(self.plan, self.image.values.shape)._replace(
            cells=_COSINE * np.float32(self.image.scale)
        )
        if not self.has_crystal:
            return blank
        plan, transform, inside = self.plan, self.transform, self.crystal
        waves, errors, sigma = (
            transform.vectors[0],
            _fringes.wave_errors(transform, self.noise),
            np.full(inside.shape, transform.plan.sigma),
        )
        if is_refined:
            waves, errors, sigma = _fringes.smoothed(transform, errors, inside)
        # Past a particle's edge, its fringes go on.
        nearest = ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True)
        waves, errors = waves[*nearest], errors[:, *nearest]
        turn = np.sqrt(slope_squared(np.angle(waves), math.pi)) * plan.sigma / plan.step
        followed, good = waves * np.array([1, 1j], np.complex64)[:, None, None], inside & (turn < 2.5 * plan.blur)
        crystal = Crystal.of(plan, np.moveaxis(followed, 0, -1), np.angle(waves), inside, self._mean, self.presence)
        ends = find_dislocations(self.image.known, crystal, plan, _fringes.may_end(transform))
        bd = np.maximum(*(_rotation.boundary_indicator(transform, self.energy, algorithm) for algorithm in (1, 2)))
        return blank._replace(
            deformation=np.array([waves * plan.period, 0 * waves], np.complex64),
            **dict.fromkeys(("angle", "stacked_angle"), np.angle(waves).astype(np.float32)),
            **dict.fromkeys(("bd", "stacked_bd"), bd),
            spin=spin_of(np.angle(waves), 180),
            errors=errors,
            width=(FWHM * sigma).astype(np.float32),
            presence=self.presence,
            good=good,
            waves=followed,
            defects=as_defects(ends, burgers_vectors(ends, plan)),
            # The model is the wave itself, on the image's local mean.
            fraction=self._fraction,
            basis=self._basis,
            amplitude=2 * np.sqrt(transform.energies[0, 0]),
            background=self._mean.astype(float) * self.image.scale + self.image.offset,
        )
