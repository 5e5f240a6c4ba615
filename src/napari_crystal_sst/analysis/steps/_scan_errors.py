"""What a frame says of its scan. The warning and the correction both go by this."""

from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_crystal_sst.analysis.steps._whole_frame import Frame
from napari_crystal_sst.core._grid import within
from napari_crystal_sst.core.measures._displacement import edge_changes
from napari_crystal_sst.core.model._checks import jitter
from napari_crystal_sst.core.scan import _profiles

#: Across an interface, the mean brightness changes by this share of the lattice's rms contrast,
#: or the contrast, or the share of it that the mean cell explains, by these.
_BRIGHTER, _STRONGER, _UNLIKE = 0.3, 0.2, 0.16
#: The flyback is this many times the columns' other bands. Less may be only the first of those.
_STANDS_OUT = 4


class ScanErrors:
    """`axis` is 0 for what whole rows share, and 1 for whole columns. Slopes are in pixels from node to node."""

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._cell = frame.plan.whole_cell

    @cached_property
    def jitter(self) -> np.ndarray:
        """The rms shift from line to line, of the rows and of the columns, in pixels; 0 where it tells of no scan."""
        return jitter(self._frame.fields.checks)

    @cached_property
    def usable(self) -> np.ndarray:
        """A boundary along the rows has strain of its own, which is no more the scan's than an interface's is."""
        grains = self._frame.grains
        boundaries = ndimage.maximum_filter(grains, 3) != ndimage.minimum_filter(grains, 3)
        return self._frame.fields.good & self._frame.crystal & ~within(boundaries, 4 * self._cell)

    def slopes(self, axis: int, usable: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """See `shared_slopes`."""
        frame, slopes = self._frame, self._frame.displacement_slopes
        # A turn of the lattice shears both axes alike, and a scan only one. So the other axis tells the turn.
        turn = 1j * slopes[0].real if axis else slopes[1].imag
        fields = (
            edge_changes(slopes, frame.fields.slips)[axis],
            turn,
            frame.grains,
            self.usable if usable is None else usable,
        )
        return _profiles.shared_slopes(*(field.T if axis else field for field in fields))

    def has_interface(self, axis: int) -> bool:
        """Whether the brightness or the motif changes abruptly across lines of this axis."""
        fields, crystal = self._frame.fields, self._frame.crystal
        contrast = np.median((fields.amplitude * fields.cells.std((1, 2))[fields.cell])[crystal])
        looks = [
            (fields.background, _BRIGHTER * contrast),
            (np.log(np.maximum(fields.amplitude, 1e-3)), _STRONGER),
            (fields.explained, _UNLIKE * np.median(fields.explained[crystal])),
        ]
        usable, reach = ~within(~crystal, 2.5 * self._cell), round(3.5 * self._cell)
        return usable.shape[axis] > reach and any(
            _profiles.has_step(values.T if axis else values, usable.T if axis else usable, reach, least)
            for values, least in looks
        )

    def false_strain(self) -> dict[str, np.ndarray]:
        """Line by line, of the "rows", the "columns" and the "flyback": those that can only be the scan's."""
        found, is_scanned = {}, bool(self.jitter.any())
        for axis, lines in enumerate(("rows", "columns")):
            slopes, variance = self.slopes(axis)
            if not _profiles.is_plain(slopes, variance, is_scanned):
                continue
            strain, variance = slopes / self._frame.plan.step, variance / self._frame.plan.step**2
            flyback = _profiles.flyback_part(strain, variance)
            if axis == 1 and abs(flyback).max() > _STANDS_OUT * np.std(strain - flyback):
                found["flyback"], strain = flyback, strain - flyback
            bands = _profiles.significant(strain, variance)[np.isfinite(variance[0])]
            if (is_scanned or _profiles.are_bands(bands)) and not self.has_interface(axis):
                found[lines] = bands
        return found
