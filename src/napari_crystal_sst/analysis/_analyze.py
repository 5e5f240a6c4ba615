"""The one call that runs the method."""

import math
import os
from typing import Any

from napari_crystal_sst._lazy import read
from napari_crystal_sst._micrograph import Micrograph, grey_shape
from napari_crystal_sst.analysis._image import ImageAnalysis, local_stages
from napari_crystal_sst.analysis._options import Options
from napari_crystal_sst.analysis._result import Analysis, Progress, quiet
from napari_crystal_sst.analysis._source import LARGE, as_image
from napari_crystal_sst.core._lattice import Lattice


def analyze(
    image: Any,
    *,
    lattice: str | Lattice | tuple[float, float, float] = "auto",
    lattice_region: Any = None,
    algorithm: int = 2,
    window: float | tuple[float, float, float] | None = None,
    band: tuple[float, float] | None = None,
    epsilon: float = 1e-4,
    pixel_size: float | tuple[float, float] | None = None,
    frame_time: float | None = None,
    mask: Any = None,
    reference: Any = None,
    axes_angle: float = 0.0,
    misorientation: float = 5.0,
    min_grain_size: float = 30.0,
    tile_size: int | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: Progress = quiet,
) -> Analysis:
    """Measure the rotation, boundaries, strain, grains and defects of a crystal image.

    Parameters
    ----------
    image
        A `Micrograph`, or a numpy, dask or zarr array shaped (row, col), or (frame, row, col) for a movie.
        A last axis of 3 or 4 is colour. NaN marks missing pixels.
    lattice
        "auto" finds the lattice. A kind, such as "square", finds a lattice of that kind.
        A `Lattice`, or (a, b, gamma) in pixels and degrees, gives the cell.
    lattice_region
        Boolean (row, col): learn the lattice from these pixels alone.
    algorithm
        The paper's algorithm for Angle and BD: 1 stacks the waves, 2 follows each and shows more defects.
    window
        The σ of the Gaussian window in lattice periods, from 0.8 to 20, or the paper's (s, t, d).
        By default it is chosen from the noise.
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
    inputs = unpack(image, {option: given[option] for option in DEFAULTS})
    if store is None:
        return run(*inputs, progress)
    from napari_crystal_sst.io._save import analyze_into

    return analyze_into(store, *inputs, progress)


#: Each option that shapes the result, with its default.
DEFAULTS = {name: value for name, value in (analyze.__kwdefaults__ or {}).items() if name not in ("store", "progress")}


def unpack(image: Any, options: dict[str, Any]) -> tuple[Any, Options, str]:
    """The checked array and options, and the image's name."""
    name, options = "image", DEFAULTS | options
    if isinstance(image, Micrograph):
        options |= {key: getattr(image, key) for key in ("pixel_size", "frame_time") if options[key] is None}
        image, name = image.data, image.name
    checked = Options(**options)
    return as_image(image, checked), checked, name


def run(
    image: Any, options: Options, name: str, progress: Progress, previous: Analysis | None = None, folder: Any = None
) -> Analysis:
    """`folder` is where frames and tiles are kept as they are finished."""
    shape = grey_shape(image.shape)
    if len(shape) == 3:
        from napari_crystal_sst.analysis._movie import MovieAnalysis

        return MovieAnalysis(image, options, name, progress, folder)
    if options.tile_size or math.prod(shape) > LARGE:
        from napari_crystal_sst.analysis._tiled import TiledAnalysis

        return TiledAnalysis(image, options, name, progress, folder, previous)
    image = read(image)
    return ImageAnalysis(image, options, name, local_stages(image, options, progress, previous))


def reanalyze(previous: Analysis, progress: Progress = quiet, **changes: Any) -> Analysis:
    options = Options(**(previous.parameters | changes))
    if not options.differences(previous._options):
        return previous
    return run(as_image(previous.image, options), options, previous._name, progress, previous)
