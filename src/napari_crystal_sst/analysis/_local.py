"""The stages that look only a few windows away, in order. A tile gives the same as the whole image."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from napari_crystal_sst._errors import InputError, NoLatticeError
from napari_crystal_sst.analysis._options import MOST_WINDOW, Options
from napari_crystal_sst.analysis._source import Prepared
from napari_crystal_sst.core import _deformation, _rotation, _uncertainty
from napari_crystal_sst.core._crystal import Crystal, find_crystal
from napari_crystal_sst.core._dislocations import find_dislocations
from napari_crystal_sst.core._phases import find_phases
from napari_crystal_sst.core._plan import Plan
from napari_crystal_sst.core._spectrum import Band
from napari_crystal_sst.core._squeeze import Transform, synchrosqueeze
from napari_crystal_sst.core._survey import LEAST_WINDOW, Survey, survey
from napari_crystal_sst.core._vacancies import find_vacancies

#: A defect: position in square pixels, and a Burgers vector that is 0 for a vacancy.
DEFECT = np.dtype([("row", float), ("col", float), ("burgers", complex), ("strength", float)])


@dataclass(frozen=True)
class Local:
    """One prepared image under one plan. Each stage runs when it is first asked for."""

    image: Prepared
    plan: Plan

    @cached_property
    def transform(self) -> Transform:
        return synchrosqueeze(self.image.values, self.image.valid, self.plan)

    @cached_property
    def _fit(self) -> tuple[np.ndarray, np.ndarray]:
        return _deformation.fit(self.transform)

    @cached_property
    def crystal(self) -> Crystal:
        found, valid = find_crystal(self.transform, *self._fit), self.image.valid
        if valid is None:
            return found
        rows, cols = (
            np.minimum(np.arange(n) * self.plan.step, m - 1) for n, m in zip(found.mask.shape, valid.shape, strict=True)
        )
        return found._replace(good=found.good & valid[np.ix_(rows, cols)], mask=found.mask & valid[np.ix_(rows, cols)])

    @cached_property
    def _angle(self) -> np.ndarray:
        return _rotation.weighted_angle(self.transform, *self._fit)

    @cached_property
    def _errors(self) -> tuple[np.ndarray, np.ndarray]:
        return _uncertainty.errors(self.transform)

    @cached_property
    def defects(self) -> np.ndarray:
        phases = find_phases(self.transform, self._angle)
        cores, burgers, clarity = find_dislocations(phases, self.crystal.mask)
        cores = cores * self.plan.step
        sites, missing = find_vacancies(self.image.values, phases, *self._fit, self.crystal.mask)
        if len(cores) and len(sites):  # a core has room for an atom too
            apart = KDTree(cores).query(sites)[0] > 3 * self.plan.lattice.spacing
            sites, missing = sites[apart], missing[apart]
        found = np.zeros(len(cores) + len(sites), DEFECT)
        found["row"], found["col"] = np.vstack([cores, sites]).T
        found["burgers"][: len(cores)], found["strength"] = burgers, np.r_[clarity, missing]
        return found

    def field(self, name: str, algorithm: int) -> np.ndarray:
        """One of `FIELDS`."""
        transform = self.transform
        return {
            "angle": lambda: self._angle if algorithm == 2 else transform.angle,
            "bd": lambda: _rotation.boundary_indicator(transform, self.crystal.energy, algorithm),
            "p": lambda: self._fit[0],
            "q": lambda: self._fit[1],
            "mirrored": lambda: transform.mirrored,
            "good": lambda: self.crystal.good,
            "crystal": lambda: self.crystal.mask,
            "angle_error": lambda: self._errors[0],
            "strain_error": lambda: self._errors[1],
            "defects": lambda: self.defects,
        }[name]()


#: What the later stages read: arrays over the nodes, and the list of defects.
FIELDS = ("angle", "bd", "p", "q", "mirrored", "good", "crystal", "angle_error", "strain_error", "defects")


def learn_lattice(image: Prepared, options: Options) -> Survey:
    if not image.scale or (image.valid is not None and not image.valid.any()):
        raise NoLatticeError("The image is blank: its pixels are all the same, or all NaN.")
    return survey(image.values, image.valid, options.lattice, options.band)


def start(image: Prepared, found: Survey, options: Options, shape: tuple[int, int]) -> Local:
    """Choose the plan for an image of `shape`, of which `image` is all or a sample."""
    band = found.band
    if options.band is not None:
        if not options.band[0] < band.wave_number < options.band[1]:
            raise InputError(
                f"The band {options.band[0]:.4g} to {options.band[1]:.4g} leaves out the lattice's wave number, "
                f"{band.wave_number:.4g} cycles per pixel: widen it, or choose another lattice."
            )
        band = Band(*options.band, band.wave_number)
    local = Local(image, Plan(found, _window(found, options.window, shape), band, options.epsilon))
    # The noise alone may ask for a window wider than the grains. Then a narrower one finds more good crystal.
    while options.window is None and local.plan.window > 1.2 and _good(local) <= 0.6 * local.crystal.mask.mean():
        narrower = Local(image, replace(local.plan, window=max(1.0, round(0.75 * local.plan.window, 2))))
        if _good(narrower) <= 1.1 * _good(local):
            break
        local = narrower
    if not local.crystal.mask.any():
        raise NoLatticeError(
            "No part of the image is ordered enough to be a crystal of this lattice: "
            "if it is very noisy try a wider window, and if its grains are tiny a narrower one."
        )
    return local


def _good(local: Local) -> float:
    return float(local.crystal.good.mean())


def _window(found: Survey, given: float | tuple[float, float, float] | None, shape: tuple[int, int]) -> float:
    if given is None:
        return found.window(shape)
    if not isinstance(given, tuple):
        return given
    # The paper's packet is an ellipse of radii d·aᵗ and d·aˢ in cycles per image. Take a circle of that area as 3σ.
    s, t, d = given
    a = math.sqrt(shape[0] * shape[1]) / found.lattice.plane_spacing
    window = 3 * a / (2 * math.pi * d * a ** ((s + t) / 2))
    return round(min(max(window, LEAST_WINDOW), MOST_WINDOW), 2)
