"""The steps that need a whole frame: the reference, Vol and strain, and the grains."""

import math
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_crystal_sst._lazy import read
from napari_crystal_sst.analysis.inputs._geometry import Geometry
from napari_crystal_sst.analysis.inputs._options import Options
from napari_crystal_sst.analysis.steps._short_range import Fields
from napari_crystal_sst.core.measures import _deformation
from napari_crystal_sst.core.measures._deformation import Reference, Strain
from napari_crystal_sst.core.measures._grains import Orientations, find_grains
from napari_crystal_sst.core.transform._plan import Plan


class Frame:
    """One image's results over the nodes, in the units that users see. Each is computed when first asked for."""

    def __init__(
        self,
        fields: Fields,
        plan: Plan,
        geometry: Geometry,
        options: Options,
        reference: Reference | None = None,
        labels: np.ndarray | None = None,
    ) -> None:
        """A movie's frames are given their common `reference`, and later their lasting `labels`."""
        self.fields, self.plan, self.geometry, self.options = fields, plan, geometry, options
        self.reference = reference or self._find_reference()
        if labels is not None:
            self.labels = labels

    @cached_property
    def trust(self) -> np.ndarray:
        """Each node's weight in a mean: 0 outside good crystal, and 1 once no boundary or edge reaches its window."""
        depth = ndimage.distance_transform_cdt(np.pad(self.fields.good, 1))[1:-1, 1:-1]
        full = (1.5 * self.plan.sigma + 2.5 * self.plan.period) / self.plan.step
        return np.square(np.square(np.minimum(depth / full, 1, dtype=np.float32)))

    def _find_reference(self) -> Reference:
        region = self.options.reference
        if region is not None:
            axes = zip(self.trust.shape, self.geometry.zoom, self.geometry.shape, strict=True)
            rows, cols = (np.minimum(np.rint(np.arange(n) * self.plan.step / z), m - 1).astype(int) for n, z, m in axes)
            region = read(region[rows][:, cols])
        p, q = self.fields.deformation
        return _deformation.find_reference(p, q, self.fields.mirrored, self.trust, region, self.plan.lattice.kind)

    @cached_property
    def _relative(self) -> tuple[np.ndarray, np.ndarray]:
        p, q = self.fields.deformation
        return _deformation.relative(p, q, self.fields.mirrored, self.reference)

    @cached_property
    def vol(self) -> np.ndarray:
        return _deformation.volume(*self._relative)

    @cached_property
    def strain(self) -> Strain:
        return _deformation.strain(*self._relative, math.radians(self.options.axes_angle))

    @cached_property
    def polar_angle(self) -> np.ndarray:
        """R's angle in (∇φ)⁻¹ = V R."""
        return np.degrees(np.angle(self._relative[0]))

    @property
    def _orientation(self) -> np.ndarray:
        return self.fields.angle if self.options.algorithm == 2 else self.fields.stacked_angle

    @cached_property
    def angle(self) -> np.ndarray:
        return np.degrees(self._orientation)

    @property
    def bd(self) -> np.ndarray:
        return self.fields.bd if self.options.algorithm == 2 else self.fields.stacked_bd

    @cached_property
    def angle_error(self) -> np.ndarray:
        return np.degrees(self.fields.errors[0])

    @property
    def strain_error(self) -> np.ndarray:
        return self.fields.errors[1]

    @property
    def orientations(self) -> Orientations:
        return Orientations(self.plan, self._orientation, self.fields.mirrored, self.fields.good, self.fields.crystal)

    @cached_property
    def labels(self) -> np.ndarray:
        """The grains; 0 where there is no crystal, or only a lone speck below the least size."""
        return find_grains(self.orientations, math.radians(self.options.misorientation), self.options.min_grain_size)

    @cached_property
    def grains(self) -> np.ndarray:
        """The labels carried past the crystal's edge, which is drawn on the pixels, the same for every map."""
        crystal = self.fields.crystal
        if crystal.all() or not crystal.any():
            return self.labels
        return self.labels[*ndimage.distance_transform_edt(~crystal, return_distances=False, return_indices=True)]
