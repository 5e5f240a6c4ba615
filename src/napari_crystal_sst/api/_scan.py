"""The correction of a scan."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst._progress import Progress, quiet
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.results._outputs import SCAN_FLYBACK, SCAN_SHIFTS
from napari_crystal_sst.core.lattice._bravais import Lattice
from napari_crystal_sst.scan._correct import correct


@dataclass(frozen=True, eq=False, kw_only=True)
class CorrectedMicrograph(Micrograph):
    """What `correct_scan` gives. An analysis of it records the correction.

    Attributes
    ----------
    left_out
        The frames that did not fit.
    warnings
        Sentences on what was not corrected, or may be wrong.
    """

    left_out: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def shifts(self) -> pd.DataFrame:
        """For each `frame` and `row`, how far right and up the probe was from its due place, and the row's brightness.

        `shift_x` and `shift_y` are in that frame's pixels. `tilt` is the rise from a row's middle to its end.
        """
        return SCAN_SHIFTS.make(self.history)

    @property
    def flyback(self) -> pd.DataFrame:
        """`shift_x` and `shift_y` for each `col`."""
        return SCAN_FLYBACK.make(self.history)

    def summary(self) -> str:
        """What was removed and how large it was, with any warnings."""
        return "\n".join(self.history.sentences)

    def export(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a new folder with the image as a TIFF, the shifts as CSV tables and a plot, and the summary."""
        from napari_crystal_sst.export._scan import export_correction  # matplotlib is slow to import

        export_correction(self, Path(folder), overwrite)


def correct_scan(
    image: Any,
    reference: Any = None,
    *,
    turns: Sequence[float] | None = None,
    restore: bool | str | Lattice | tuple[float, float, float] = False,
    average: bool = True,
    progress: Progress = quiet,
) -> CorrectedMicrograph:
    """Take the jitter, drift and flyback out of a scanned image, or register and average several.

    Parameters
    ----------
    image
        A `Micrograph` or an array, whose rows are the scan's lines. Frames of one scene are a movie or a list.
    reference
        Boolean (row, col): crystal that is known to be unstrained. Slow shifts are learnt from it alone.
    turns
        For each frame, the degrees by which its picture is turned counter-clockwise from the first.
    restore
        Undo steady drift too, by giving the lattice its ideal shape (True), that of a kind such as "hexagonal",
        or a cell (a, b, gamma) in pixels and degrees.
    average
        False gives every frame of a movie, registered on the first. One that does not fit the others is NaN.
    progress
        Called with the share done and a message. An exception raised in it stops the work.

    Returns
    -------
    CorrectedMicrograph
        Grey, on the pixels of the first frame, and NaN where the scan did not reach.

    Raises
    ------
    NoLatticeError
        If a single image shows no lattice.
    InputError
        If the image or an option cannot be used, or the frames do not match.
    """
    if isinstance(image, list | tuple) and image and all(isinstance(frame, Micrograph) for frame in image):
        image = stacked(image)
    done = correct(PlanarSource.of(image, {"reference": reference}), turns, restore, progress, average)
    return CorrectedMicrograph(**vars(done.image), left_out=done.left_out, warnings=done.warnings)


def stacked(frames: Sequence[Micrograph]) -> Micrograph:
    if len({(frame.data.shape, frame.pixel_size) for frame in frames}) > 1:
        raise InputError("The frames differ in shape or pixel size: crop or resample them to one.")
    return replace(frames[0], data=np.stack([frame.data for frame in frames]))
