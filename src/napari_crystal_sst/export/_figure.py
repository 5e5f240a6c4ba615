"""Figures: a row or a grid of panels, at a journal's width, with text that stays text."""

import math
import textwrap
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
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
from napari_crystal_sst.analysis.results._outputs import FRAME_TABLE
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.results._summary import corrections, resolution
from napari_crystal_sst.analysis.results._words import describe
from napari_crystal_sst.export._drawing import DPI, Sheet, draw_legend
from napari_crystal_sst.views._content import Content
from napari_crystal_sst.views._profile import draw_profile

FORMATS = ("png", "pdf", "svg")
#: In inches: one column and two, which are 89 and 183 mm.
WIDTHS = {1: 3.5, 2: 7.2}
#: The gap between panels, the room for a title, for a colour bar and for a line of the caption, and the tallest panel.
_GAP, _TITLE, _BAR, _LINE, _TALLEST = 0.1, 0.17, 0.38, 0.095, 4.5
_TEXT: Any = {"font.size": 6.5, "axes.linewidth": 0.4, "pdf.fonttype": 42, "svg.fonttype": "none"}
#: A video's width, in pixels.
_SCREEN = 1280
_DRAWING = threading.Lock()


@dataclass(frozen=True)
class Panel:
    title: str
    contents: Sequence[Content]  # from the bottom up
    micrograph: Mapping[str, Any] | None = None  # its look, if it lies beneath


@dataclass(frozen=True)
class Page:
    panels: Sequence[Panel]
    columns: int = 2
    crop: tuple[slice, slice] | None = None
    frame: int | None = None  # of a movie; by default the first with crystal
    notes: Sequence[str] = ()  # for the caption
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


def profile_figure(table: pd.DataFrame, nm: float | None) -> Figure:
    figure = Figure((WIDTHS[1], 2.4), layout="constrained")
    draw_profile(figure, table, nm)
    return figure


def draw_page(found: PlanarResult, page: Page) -> Figure:
    if page.columns not in WIDTHS:
        raise InputError(f"A figure is 1 or 2 journal columns wide, not {page.columns!r}.")
    (rows, cols), frame, (down, across) = _crop(found, page.crop), _frame(found, page.frame), found.source.geometry.zoom
    aspect, whole = down * (rows.stop - rows.start) / across / (cols.stop - cols.start), WIDTHS[page.columns]
    most = page.columns * (2 if aspect > 0.45 else 1)
    lines = -(-len(page.panels) // most)
    in_line = -(-len(page.panels) // lines)
    pitch = (whole - _GAP) / in_line
    width = min(pitch - _GAP, _TALLEST / aspect)
    caption = textwrap.wrap(_caption(found, None if page.has_clock else frame, page.notes), int(whole * 22))
    bars = max(sum(map(_legend_room, panel.contents)) for panel in page.panels)
    line_height = _TITLE + width * aspect + max(bars, _GAP)
    total = lines * line_height + _LINE * len(caption) + _GAP
    figure = Figure((whole, total))

    def place(left: float, top: float, wide: float, high: float) -> Any:
        return figure.add_axes((left / whole, 1 - (top + high) / total, wide / whole, high / total))

    for index, panel in enumerate(page.panels):
        left = _GAP + index % in_line * pitch + (pitch - _GAP - width) / 2
        top = index // in_line * line_height + _TITLE
        letter = f"{chr(97 + index)}  " if len(page.panels) > 1 else ""
        figure.text(left / whole, 1 - (top - 0.04) / total, letter + panel.title)
        sheet, top = Sheet(place(left, top, width, width * aspect), rows, cols, frame, width), top + width * aspect
        if panel.micrograph is not None:
            sheet.micrograph(found.source.image, dict(panel.micrograph))
        for content in panel.contents:
            if legend := sheet.draw(content):
                draw_legend(place(left + 0.08 * width, top + 0.04, 0.84 * width, 0.07), legend)
                top += _legend_room(content)
        if index == 0:
            sheet.scale_bar(found.options.pixel_size and found.options.pixel_size[1])
        sheet.axes.set(
            xlim=(cols.start - 0.5, cols.stop - 0.5), ylim=(rows.stop - 0.5, rows.start - 0.5), xticks=[], yticks=[]
        )
    if page.has_clock and frame is not None:
        figure.text(1 - _GAP / whole, 1 - (_TITLE - 0.04) / total, _clock(frame, found.options.frame_time), ha="right")
    figure.text(_GAP / whole, 0.06 / total, "\n".join(caption), fontsize=5.5, color="0.3", va="bottom")
    return figure


def _clock(frame: int, frame_time: float | None) -> str:
    if not frame_time:
        return f"frame {frame}"
    return f"{frame * frame_time:.{max(0, 1 - math.floor(math.log10(frame_time)))}f} s"


def _legend_room(content: Content) -> float:
    if content.kind != "image" and content.legend is None:
        return 0
    return max(_BAR, 0.11 * len(content.legend.names) + 0.08) if content.kind == "labels" and content.legend else _BAR


def _crop(found: PlanarResult, crop: tuple[slice, slice] | None) -> tuple[slice, slice]:
    try:
        spans = [
            range(length)[part]
            for part, length in zip(crop or (slice(None),) * 2, found.source.shape[-2:], strict=True)
        ]
        if min(map(len, spans)) >= 8 and all(span.step == 1 for span in spans):
            return slice(spans[0].start, spans[0].stop), slice(spans[1].start, spans[1].stop)
    except (TypeError, ValueError):
        pass
    raise InputError(
        "The figure's crop must hold 8 × 8 pixels of the image or more: give two slices, of rows and columns."
    )


def _frame(found: PlanarResult, frame: int | None) -> int | None:
    if not found.source.is_movie:
        return None
    return int((found.table(FRAME_TABLE)["grains"] > 0).idxmax()) if frame is None else found.source.frame_index(frame)


def _caption(found: PlanarResult, frame: int | None, notes: Iterable[str]) -> str:
    options, cells = found.options, "; ".join(describe(part.lattice, found.nm) for part in found.phases or [found])
    against = "the mean lattice" if options.reference is None else "the reference region"
    turned = f", x turned by {options.axes_angle:g}°" if options.axes_angle else ""
    sentences = [] if frame is None else [f"Frame {frame}."]
    sentences.append(f"Lattice: {cells}.")
    refined = f"Refined, to a resolution of {resolution(found)}."
    sentences.append(refined if options.is_refined else f"Window σ = {found.findings.window:g} × the plane spacing.")
    if not found.is_fringes:
        sentences.append(f"Strain against {against}{turned}: positive in tension, and Vol in compression.")
    return " ".join([*sentences, *notes, *corrections(found)])
