"""What an analysis of a partly corrected image says about its scan."""

from functools import cached_property
from typing import Any

import numpy as np

from napari_crystal_sst._progress import quiet
from napari_crystal_sst.analysis.inputs._options import Options
from napari_crystal_sst.analysis.inputs._pieces import cut
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.results._outputs import MODEL
from napari_crystal_sst.analysis.runs._single_image import ImageResult, analyze_image
from napari_crystal_sst.analysis.steps._scan_errors import ScanErrors
from napari_crystal_sst.analysis.steps._short_range import ShortRange
from napari_crystal_sst.core.lattice._bravais import dual
from napari_crystal_sst.core.model._domains import cell_waves
from napari_crystal_sst.core.scan._raster import Raster


class View:
    """`axis` is 0 for what whole rows share, and 1 for whole columns."""

    def __init__(self, image: np.ndarray, pixel_size: Any, before: "View | None" = None) -> None:
        """With the view `before`, the lattice is not searched for again."""
        source = PlanarSource(image, Options(pixel_size=pixel_size), "")
        found = None
        if before is not None:
            found = ShortRange(cut(image, None, source.geometry).prepared(), before._steps.plan)
        self._found = ImageResult(source, found) if found and found.has_crystal else analyze_image(source, quiet)
        self._frame = self._found.frame
        self.errors = ScanErrors(self._frame)
        self._steps: ShortRange = self._found.steps
        #: Recorded pixels from one node to the next, on each axis.
        self._pitch = self._steps.plan.step / np.array(source.geometry.zoom)
        self.period = self._steps.plan.cell.plane_spacing / source.geometry.zoom[0]
        self.kind = self._steps.plan.cell.kind

    @cached_property
    def model(self) -> np.ndarray:
        return self._found.map(MODEL)

    def _usable(self, reference: np.ndarray | None) -> np.ndarray:
        usable = self.errors.usable
        if reference is None:
            return usable
        axes = zip(usable.shape, self._pitch, reference.shape, strict=True)
        return (
            usable & reference[np.ix_(*(np.minimum(np.rint(np.arange(n) * p), m - 1).astype(int) for n, p, m in axes))]
        )

    def slopes(self, axis: int, reference: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """See `shared_slopes`."""
        return self.errors.slopes(axis, self._usable(reference))

    def shifts(self, slopes: np.ndarray, axis: int, at: np.ndarray) -> np.ndarray:
        """(down, right) at some rows or columns: what undoes these slopes of the displacement."""
        profile = np.cumsum(np.r_[0, slopes[0], slopes, slopes[-1]])
        profile = np.interp(at, self._pitch[axis] * np.arange(-1, len(profile) - 1), profile)
        shifts = np.array([profile.imag, -profile.real]) * self._pitch[:, None] / self._steps.plan.step
        return shifts - np.median(shifts, axis=1, keepdims=True)

    def _waves(self, reference: np.ndarray | None = None) -> np.ndarray:
        """The mean reciprocal basis of the largest stretch of crystal, in cycles per square pixel."""
        domains, usable = self._steps.refined.domains, self._usable(reference)
        usable = usable if usable.any() else self._frame.crystal
        for labels in (self._frame.grains, domains.label):
            usable = usable & (labels == np.bincount(labels[usable]).argmax())
        return cell_waves(domains)[:, usable].mean(1, dtype=complex)

    def edges(self, reference: np.ndarray | None) -> tuple[complex, complex]:
        return dual(tuple(self._waves(reference)))

    def level_planes(self, raster: Raster) -> np.ndarray:
        """(family, row): the phases of the planes that lie so nearly along the rows that a row's mean shows them."""
        waves = (np.mgrid[-4:5, -4:5].reshape(2, -1).T @ self._waves()) * self._steps.plan.step
        down, right = -waves.imag / self._pitch[0], waves.real / self._pitch[1]
        is_level = (abs(right) * raster.shape[1] < 0.8) & (down > 1e-6) & (down < 0.45)
        places = raster.places(raster.shape)[0]
        return np.outer(down[is_level], places[0]) + np.outer(right[is_level], places[1])
