"""A figure's page, and its way to a file: at a journal's width, with text that stays text."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from napari_crystal_sst._atomic import any_file, atomically
from napari_crystal_sst._errors import InputError
from napari_crystal_sst.export._drawing import DPI
from napari_crystal_sst.views._content import Content
from napari_crystal_sst.views._profile import Line, draw_profile

FORMATS = ("png", "pdf", "svg")
#: In inches: one column and two, which are 89 and 183 mm.
WIDTHS = {1: 3.5, 2: 7.2}
#: The keys of the panels that are no map.
MICROGRAPH, PROFILE = "image", "profile"
_TEXT: Any = {"font.size": 6.5, "axes.linewidth": 0.4, "pdf.fonttype": 42, "svg.fonttype": "none"}
#: A video's width, in pixels.
_SCREEN = 1280
_DRAWING = threading.Lock()


@dataclass(frozen=True)
class Panel:
    key: str  # a map's, or what else it shows
    title: str
    contents: Sequence[Content]  # from the bottom up
    micrograph: Mapping[str, Any] | None = None  # its look, if it lies beneath


@dataclass(frozen=True)
class Page:
    panels: Sequence[Panel]
    columns: int = 2
    crop: tuple[slice, slice] | None = None
    frame: int | None = None  # of a movie; by default the first with crystal
    line: Line | None = None  # of a profile, which is outlined on each map
    has_clock: bool = False  # which names the frame, in place of the caption
    through: tuple[int, ...] | None = None  # of a volume: the voxel where its slices meet


def save(figure_of: Callable[[], Figure], path: Path, overwrite: bool) -> None:
    """Write the figure that a call makes, in the format of the path's ending."""
    ending = path.suffix.removeprefix(".").lower()
    if ending not in FORMATS:
        raise InputError(f"{path.name}: end a figure's name in one of .{', .'.join(FORMATS)}.")
    with atomically(path, overwrite, any_file) as unfinished:
        write(figure_of, unfinished, ending)


def write(figure_of: Callable[[], Figure], path: Path, file_format: str) -> None:
    """In matplotlib's own style, whatever the user's is. It has no way to say so for one figure or one thread."""
    with _DRAWING, style.context(["default", _TEXT]):
        quick: dict[str, Any] = {"pil_kwargs": {"compress_level": 2}} if file_format == "png" else {}
        figure_of().savefig(path, format=file_format, dpi=DPI, **quick)


def pixels_of(figure_of: Callable[[], Figure]) -> np.ndarray:
    """As `write` would draw it, in RGB, and as wide as a screen."""
    with _DRAWING, style.context(["default", _TEXT]):
        canvas = FigureCanvasAgg(figure := figure_of())
        figure.set_dpi(_SCREEN / figure.get_figwidth())
        canvas.draw()
        return np.array(canvas.buffer_rgba())[..., :3]


def profile_figure(table: pd.DataFrame, names: Sequence[str], nm: float | None) -> Figure:
    figure = Figure((WIDTHS[1], 2.4), layout="constrained")
    draw_profile(figure, table, names, nm)
    return figure
