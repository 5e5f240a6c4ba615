"""A movie's figure as a video: each frame's page, with its scale bar, its colour bars and a clock."""

from dataclasses import replace
from fractions import Fraction
from functools import partial
from numbers import Real
from pathlib import Path

import numpy as np

from napari_crystal_sst._atomic import any_file, atomically
from napari_crystal_sst._errors import InputError
from napari_crystal_sst._progress import Progress
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.export._figure import Page, pixels_of
from napari_crystal_sst.export._grid import draw_page
from napari_crystal_sst.formats._video import pyav

#: For each ending: FFmpeg's names for the container, the codec and its pixels, and what keeps the atoms sharp.
_KINDS = {
    ".mp4": ("mp4", "libx264", "yuv420p", {"crf": "18"}),
    ".avi": ("avi", "mjpeg", "yuvj420p", {"qmin": "2", "qmax": "2"}),
}
RATE = 10


def check_video(found: PlanarResult) -> None:
    if not found.source.is_movie:
        raise InputError("One image makes no video: save a figure, or analyse a whole movie.")
    pyav()


def save_video(found: PlanarResult, page: Page, path: Path, rate: float, overwrite: bool, progress: Progress) -> None:
    """`rate` is in frames a second."""
    check_video(found)
    if path.suffix.lower() not in _KINDS:
        raise InputError(f"{path.name}: end a video's name in {' or '.join(_KINDS)}.")
    if not isinstance(rate, Real) or not 0.1 <= rate <= 240:
        raise InputError(f"rate is {rate!r}: give 0.1 to 240 frames a second.")
    (container, codec, pixels, options), count = _KINDS[path.suffix.lower()], found.source.shape[0]
    with atomically(path, overwrite, any_file) as unfinished, pyav().open(str(unfinished), "w", container) as video:
        stream = video.add_stream(codec, Fraction(rate).limit_denominator(1000), options)
        for index in range(count):
            progress(index / count, f"Drawing frame {index + 1} of {count}")
            picture = pixels_of(partial(draw_page, found, replace(page, frame=index, has_clock=True)))
            if not index:
                stream.height, stream.width = (side + side % 2 for side in picture.shape[:2])
                stream.pix_fmt = pixels
            margins = [
                (0, side - own) for side, own in zip((stream.height, stream.width, 3), picture.shape, strict=True)
            ]
            video.mux(stream.encode(pyav().VideoFrame.from_ndarray(np.pad(picture, margins, "edge"), "rgb24")))
        video.mux(stream.encode())
