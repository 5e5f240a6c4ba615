"""The stages that need a whole frame: the reference, Vol and strain, and the grains."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_crystal_sst._lazy import read
from napari_crystal_sst.analysis._options import Options
from napari_crystal_sst.analysis._source import Geometry
from napari_crystal_sst.core import _deformation
from napari_crystal_sst.core._deformation import Reference
from napari_crystal_sst.core._grains import Orientations, find_grains
from napari_crystal_sst.core._grid import label_pixels, linear_pixels, smooth_pixels
from napari_crystal_sst.core._plan import Plan

STRAINS = ("strain_xx", "strain_yy", "strain_xy")
#: Every map of a result. "rotation" is R's angle in (∇φ)⁻¹ = V R, from which the deformation gradient is rebuilt.
MAPS = ("angle", "bd", "vol", *STRAINS, "angle_error", "strain_error", "rotation", "grains")


@dataclass(frozen=True)
class Painter:
    """Turns maps over the nodes into maps over the image's pixels."""

    nodes: Callable[[str], np.ndarray]  # one of MAPS, or "crystal"
    geometry: Geometry
    plan: Plan
    valid: np.ndarray | None = None  # over the square pixels

    def _positions(self, box: tuple[slice, slice]) -> list[np.ndarray]:
        axes = zip(box, self.geometry.shape, self.geometry.zoom, strict=True)
        return [np.arange(*part.indices(length)) * zoom for part, length, zoom in axes]

    def outside(self, box: tuple[slice, slice]) -> np.ndarray | None:
        """The pixels with no crystal, or None if there are none."""
        crystal, (rows, cols) = self.nodes("crystal"), self._positions(box)
        if self.valid is None and crystal.all():
            return None
        outside = smooth_pixels(crystal, rows / self.plan.step, cols / self.plan.step) < 0.5
        if self.valid is not None:
            outside |= ~self.valid[rows.astype(int)][:, cols.astype(int)]
        return outside

    def block(self, name: str, box: tuple[slice, slice]) -> np.ndarray:
        return self.paint(name, box, self.outside(box))

    def paint(self, name: str, box: tuple[slice, slice], outside: np.ndarray | None) -> np.ndarray:
        return self.interpolate(name, self.nodes(name), box, outside)

    def interpolate(
        self, name: str, values: np.ndarray, box: tuple[slice, slice], outside: np.ndarray | None
    ) -> np.ndarray:
        """Any values over the nodes, treated as the map `name` is."""
        rows, cols = (positions / self.plan.step for positions in self._positions(box))
        if name == "grains":
            pixels, blank = label_pixels(values, rows, cols), 0.0
        elif name == "bd":
            pixels, blank = np.minimum(smooth_pixels(values, rows, cols), 1), 1.0
        else:
            period = self.plan.lattice.angle_period if name in ("angle", "rotation") else 0
            pixels, blank = linear_pixels(values, rows, cols, period), np.nan
        if outside is not None:
            np.copyto(pixels, blank, where=outside, casting="unsafe")
        return pixels


class Frame:
    """One image's results over the nodes, each computed when first asked for."""

    def __init__(
        self,
        fields: Callable[[str], np.ndarray],
        plan: Plan,
        geometry: Geometry,
        options: Options,
        reference: Reference | None = None,
        valid: np.ndarray | None = None,
    ) -> None:
        self.plan, self.geometry, self.options, self.valid = plan, geometry, options, valid
        self._fields = fields
        self._cache: dict[str, np.ndarray] = {}
        self.reference = reference or self._find_reference()

    def field(self, name: str) -> np.ndarray:
        if name not in self._cache:
            self._cache[name] = self._fields(name)
        return self._cache[name]

    @property
    def painter(self) -> Painter:
        return Painter(self.nodes, self.geometry, self.plan, self.valid)

    @cached_property
    def trust(self) -> np.ndarray:
        """Each node's weight in a mean: 0 outside good crystal, and 1 once no boundary or edge reaches its window."""
        depth = ndimage.distance_transform_cdt(np.pad(self.field("good"), 1))[1:-1, 1:-1]
        full = (1.5 * self.plan.sigma + 2.5 * self.plan.period) / self.plan.step
        return np.square(np.square(np.minimum(depth / full, 1, dtype=np.float32)))

    def _find_reference(self) -> Reference:
        good, region = self.field("good"), self.options.reference
        if region is not None:
            axes = zip(good.shape, self.geometry.zoom, self.geometry.shape, strict=True)
            rows, cols = (np.minimum(np.rint(np.arange(n) * self.plan.step / z), m - 1).astype(int) for n, z, m in axes)
            region = read(region[rows][:, cols])
        return _deformation.find_reference(*self._map(), self.trust, region, self.plan.lattice.kind)

    def _map(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.field("p"), self.field("q"), self.field("mirrored")

    @cached_property
    def _deformation(self) -> dict[str, np.ndarray]:
        p, q = _deformation.relative(*self._map(), self.reference)
        strains = _deformation.strain(p, q, math.radians(self.options.axes_angle))
        maps = {"vol": _deformation.volume(p, q), "rotation": np.degrees(np.angle(p))}
        return maps | dict(zip(STRAINS, strains, strict=True))

    @property
    def orientations(self) -> Orientations:
        return Orientations(self.plan, *(self.field(name) for name in ("angle", "mirrored", "good", "crystal")))

    @cached_property
    def labels(self) -> np.ndarray:
        """Grains over the nodes; 0 where there is no crystal, or only a lone speck below the least size."""
        return find_grains(self.orientations, math.radians(self.options.misorientation), self.options.min_grain_size)

    @cached_property
    def _grains(self) -> np.ndarray:
        """Labels carried past the crystal's edge, which the painter draws itself, the same for every map."""
        crystal = self.field("crystal")
        if crystal.all() or not crystal.any():
            return self.labels
        return self.labels[*ndimage.distance_transform_edt(~crystal, return_distances=False, return_indices=True)]

    @cached_property
    def _angle(self) -> np.ndarray:
        return np.degrees(self.field("angle"))

    @cached_property
    def _angle_error(self) -> np.ndarray:
        return np.degrees(self.field("angle_error"))

    def nodes(self, name: str) -> np.ndarray:
        """A map over the nodes, in the units that users see."""
        if name in ("angle", "angle_error", "grains"):
            return getattr(self, f"_{name}")
        return self.field(name) if name in ("bd", "strain_error", "crystal") else self._deformation[name]
