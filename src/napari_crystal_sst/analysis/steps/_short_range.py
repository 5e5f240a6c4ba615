"""The steps that look only a few windows away, in order. A tile gives the same as the whole image."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from napari_crystal_sst.analysis.inputs._pieces import Prepared
from napari_crystal_sst.core._grid import node_pixels
from napari_crystal_sst.core.measures import _deformation, _rotation, _uncertainty
from napari_crystal_sst.core.measures._crystal import Crystal, find_crystal
from napari_crystal_sst.core.measures._dislocations import find_dislocations
from napari_crystal_sst.core.measures._vacancies import find_vacancies
from napari_crystal_sst.core.transform._amplitudes import find_amplitudes
from napari_crystal_sst.core.transform._plan import Plan
from napari_crystal_sst.core.transform._squeeze import Transform, synchrosqueeze

#: A defect: position in square pixels, and a Burgers vector that is 0 for a vacancy.
DEFECT = np.dtype([("row", float), ("col", float), ("burgers", complex), ("strength", float)])


@dataclass(frozen=True)
class ShortRange:
    """One prepared image under one plan. Each step runs when it is first asked for."""

    image: Prepared
    plan: Plan

    @cached_property
    def transform(self) -> Transform:
        return synchrosqueeze(self.image.values, self.image.valid, self.plan)

    @cached_property
    def deformation(self) -> np.ndarray:
        return np.array(_deformation.fit(self.transform))

    @cached_property
    def extent(self) -> Crystal:
        found, valid = find_crystal(self.transform, *self.deformation), self.image.valid
        if valid is None:
            return found
        valid = valid[np.ix_(*node_pixels(valid.shape, found.mask.shape, self.plan.step))]
        return found._replace(good=found.good & valid, mask=found.mask & valid)

    @property
    def good(self) -> np.ndarray:
        return self.extent.good

    @property
    def crystal(self) -> np.ndarray:
        return self.extent.mask

    @property
    def mirrored(self) -> np.ndarray:
        return self.transform.mirrored

    @cached_property
    def angle(self) -> np.ndarray:
        return _rotation.weighted_angle(self.transform, *self.deformation)

    @property
    def stacked_angle(self) -> np.ndarray:
        return self.transform.angle

    @cached_property
    def bd(self) -> np.ndarray:
        return _rotation.boundary_indicator(self.transform, self.extent.energy, algorithm=2)

    @cached_property
    def stacked_bd(self) -> np.ndarray:
        return _rotation.boundary_indicator(self.transform, self.extent.energy, algorithm=1)

    @cached_property
    def errors(self) -> np.ndarray:
        return np.array(_uncertainty.errors(self.transform))

    @cached_property
    def defects(self) -> np.ndarray:
        amplitudes = find_amplitudes(self.transform, self.angle)
        cores, burgers, clarity = find_dislocations(amplitudes, self.crystal)
        cores = cores * self.plan.step
        p, q = self.deformation
        sites, missing = find_vacancies(self.image.values, amplitudes, p, q, self.crystal)
        if len(cores) and len(sites):  # a core has room for an atom too
            apart = KDTree(cores).query(sites)[0] > 3 * self.plan.lattice.spacing
            sites, missing = sites[apart], missing[apart]
        found = np.zeros(len(cores) + len(sites), DEFECT)
        found["row"], found["col"] = np.vstack([cores, sites]).T
        found["burgers"][: len(cores)], found["strength"] = burgers, np.r_[clarity, missing]
        return found


class KeptFields(NamedTuple):
    """What later steps read of `ShortRange`, kept without the image. Each array ends in (row, col) of the nodes."""

    deformation: np.ndarray  # p and q: see `core.measures._deformation`
    good: np.ndarray
    crystal: np.ndarray
    mirrored: np.ndarray
    angle: np.ndarray  # by Algorithm 2, as is `bd`
    stacked_angle: np.ndarray  # by Algorithm 1
    bd: np.ndarray
    stacked_bd: np.ndarray
    errors: np.ndarray  # of Angle and of strain
    defects: np.ndarray  # a list of DEFECT

    @classmethod
    def of(cls, fields: "Fields") -> "KeptFields":
        return cls(*(getattr(fields, name) for name in cls._fields))


Fields = ShortRange | KeptFields
