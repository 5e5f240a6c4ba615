"""The calls that give an `Analysis`."""

import os
from collections.abc import Sequence
from typing import Any

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import LINK
from napari_crystal_sst._progress import Progress, quiet
from napari_crystal_sst.analysis.inputs._options import DEFAULTS, Options
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.results._points import PointsResult
from napari_crystal_sst.analysis.results._volume import VolumeResult
from napari_crystal_sst.api._analysis import Analysis
from napari_crystal_sst.api._outcome import Outcome, run_into
from napari_crystal_sst.api._phases import Phases
from napari_crystal_sst.api._points import PointsAnalysis
from napari_crystal_sst.api._volume import VolumeAnalysis
from napari_crystal_sst.core.lattice._bravais import Lattice


def analyze(
    image: Any,
    *,
    lattice: str | Lattice | tuple[float, float, float] = Options.lattice,
    lattice_region: Any = None,
    algorithm: int = Options.algorithm,
    window: float | tuple[float, float, float] | None = None,
    refine: bool | None = None,
    resolution: float | str | None = None,
    band: tuple[float, float] | None = None,
    epsilon: float = Options.epsilon,
    pixel_size: float | tuple[float, float] | None = None,
    frame_time: float | None = None,
    mask: Any = None,
    reference: Any = None,
    axes_angle: float = Options.axes_angle,
    misorientation: float = Options.misorientation,
    min_grain_size: float = Options.min_grain_size,
    tile_size: int | None = None,
    atoms: bool = Options.atoms,
    columns: str = Options.columns,
    sites: Any = None,
    defect_place: str = Options.defect_place,
    min_strength: float = Options.min_strength,
    min_confidence: float = Options.min_confidence,
    edits: Sequence[Any] = (),
    store: str | os.PathLike[str] | None = None,
    progress: Progress = quiet,
) -> Analysis:
    """Measure the rotation, boundaries, strain, grains and defects of a crystal image.

    Parameters
    ----------
    image
        A `Micrograph`, a napari layer with its calibration, or a numpy,
        dask or zarr array shaped (row, col), or (frame, row, col) for a movie.
        A last axis of 3 or 4 is colour. NaN marks missing pixels.
    lattice
        "auto" finds the lattice. A kind, such as "square", finds a lattice of that kind.
        A `Lattice`, or (a, b, gamma) in pixels and degrees, gives the cell.
        "fringes" follows one family of planes in each grain.
    lattice_region
        Boolean (row, col): learn the lattice from these pixels alone.
    algorithm
        The paper's algorithm for BD, and for Angle when that is not refined:
        1 stacks the waves, 2 follows each and shows more defects.
    window
        The σ of the Gaussian window in lattice periods, from 0.8 (less for a large cell) to 20,
        or the paper's (s, t, d). By default it is chosen from the noise.
    refine
        Refine Angle, Vol and strain from the fitted model: averaged widely where the crystal is uniform, and sharp
        at steps. False gives the paper's maps. By default they are refined unless a `window` is given.
    resolution
        Average Angle, Vol and strain no more widely than this, as a full width at half maximum: in pixels, or as
        "1.5 nm". It is at least 2.4 lattice periods. `Analysis.resolution` says what each place got.
    band
        The paper's [r1, r2] for the lattice's first ring, in cycles per pixel. By default, the feet of its bump.
    epsilon
        The paper's ε: packets with less than this share of the strongest one's energy at a point are ignored.
    pixel_size
        In nm, or (y, x) in nm. By default a `Micrograph`'s own.
    frame_time
        Seconds between frames. By default a `Micrograph`'s own.
    mask
        Boolean (row, col): analyse only these pixels.
    reference
        Boolean (row, col): measure Vol and strain against the mean lattice here. By default, against the image's.
    axes_angle
        Turn the strain's x axis counter-clockwise by this many degrees.
    misorientation
        Neighbours that differ by fewer degrees than this are one grain.
    min_grain_size
        A grain of fewer unit cells than this joins its most similar neighbour.
    tile_size
        Work in tiles of this many pixels. By default, only images of over 4200² pixels are tiled.
    atoms
        Fit the atoms at once, so that `store` holds them. Otherwise they are fitted when first used.
    columns
        Whether the atoms are "bright" or "dark". "auto" tells from the mean cell.
    sites
        The sites whose atoms are listed, as (u, v) in fractions of `Analysis.unit_cell`'s edges, or as rows of
        `Analysis.sites`. By default, all that the mean cell shows and that stand above the noise.
    defect_place
        List the defects "anywhere", only those "inside" grains, or only those on "boundaries".
    min_strength
        List only the defects of at least this strength, from 0 to 1.
    min_confidence
        List only the defects and faults of at least this confidence. 0.9 leaves out the doubtful ones.
    edits
        Corrections by hand, as `Analysis.edits` gives them. Those that do not apply are passed over.
    store
        Write the result to this new OME-Zarr folder, and return it as `load` would.
        An interrupted run resumes when the same call is made again.
    progress
        Called with the share done and a message. An exception raised in it stops the work.

    Returns
    -------
    Analysis

    Raises
    ------
    NoLatticeError
        If the image shows no two-dimensional lattice.
    InputError
        If the image or an option cannot be used.

    Notes
    -----
    Frames and tiles run on dask, and so on the active ``distributed.Client`` if there is one.
    """
    given = locals()
    return Analysis(run_into(store, PlanarSource.of(image, {option: given[option] for option in DEFAULTS}), progress))


def analysis_of(layer: Any) -> Any:
    """The result that a napari layer shows: of an analysed image, volume or Points layer, or any that was made for it.

    Raises
    ------
    InputError
        If the layer shows none.
    """
    link = getattr(layer, "metadata", {}).get(LINK)
    if link is None:
        raise InputError("This layer shows no analysis: press Run in Analyze crystal, or call analyze(layer).")
    return _outcome(getattr(link, "__wrapped__", link).result)


def _outcome(found: Any) -> Outcome:
    if isinstance(found, VolumeResult):
        return VolumeAnalysis(found)
    if isinstance(found, PointsResult):
        return PointsAnalysis(found)
    return Phases(found) if found.phases else Analysis(found)


def load(path: str | os.PathLike[str]) -> Any:
    """Reopen a folder written by `Analysis.save`, by ``analyze(store=...)`` or by napari.

    Returns
    -------
    Analysis, or Phases, VolumeAnalysis or PointsAnalysis if that is what was saved

    Raises
    ------
    InputError
        If the folder is no saved analysis, is unfinished or damaged, or comes from a newer release.
    """
    from napari_crystal_sst.store._load import load_result  # zarr is slow to import

    return _outcome(load_result(path))
