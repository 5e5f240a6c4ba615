"""The figure of an image or of a movie's frame: a row or a grid of panels."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_crystal_sst._errors import InputError
from napari_crystal_sst.analysis.results._outputs import FRAME_TABLE
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.export import _caption
from napari_crystal_sst.export._drawing import Sheet, draw_legend
from napari_crystal_sst.export._figure import PROFILE, WIDTHS, Page, Panel
from napari_crystal_sst.views._content import Content
from napari_crystal_sst.views._profile import draw_profile

#: In inches: the gap between panels, the room for a title and for a colour bar, and the tallest panel.
_GAP, _TITLE, _BAR, _TALLEST = 0.1, 0.2, 0.38, 4.5
#: The room for a plot's labels at its left and beneath it, and its least height with them.
_Y_LABELS, _X_LABELS, _LEAST_PLOT = 0.42, 0.36, 1.5


def draw_page(found: PlanarResult, page: Page) -> Figure:
    if page.columns not in WIDTHS:
        raise InputError(f"A figure is 1 or 2 journal columns wide, not {page.columns!r}.")
    (rows, cols), frame, zoom = _crop(found, page.crop), _frame(found, page.frame), found.source.geometry.zoom
    outline = [page.line.outline(zoom)] if page.line else []
    # A video's caption must hold for all its frames.
    seen = rows, cols, None if page.has_clock else frame
    panels = [
        panel if panel.key == PROFILE else replace(panel, contents=_within([*panel.contents, *outline], *seen))
        for panel in page.panels
    ]
    aspect, whole = zoom[0] * (rows.stop - rows.start) / zoom[1] / (cols.stop - cols.start), WIDTHS[page.columns]
    most = page.columns * (2 if aspect > 0.45 else 1)
    lines = -(-len(panels) // most)
    in_line = -(-len(panels) // lines)
    pitch = (whole - _GAP) / in_line
    width = min(pitch - _GAP, _TALLEST / aspect)
    caption = _caption.wrapped(_caption.of_a_plane(found, panels, page.line, seen[2]), whole)
    heights = [_height(panel, width * aspect) for panel in panels]
    tops = np.cumsum([0, *(_TITLE + max(heights[first : first + in_line]) for first in range(0, len(panels), in_line))])
    total = tops[-1] + _caption.LINE * len(caption) + _GAP
    figure = Figure((whole, total))

    def place(left: float, top: float, wide: float, high: float) -> Axes:
        return figure.add_axes((left / whole, 1 - (top + high) / total, wide / whole, high / total))

    first_picture = next((panel for panel in panels if panel.key != PROFILE), None)
    for index, panel in enumerate(panels):
        left, top = _GAP + index % in_line * pitch + (pitch - _GAP - width) / 2, tops[index // in_line] + _TITLE
        _caption.draw_title(figure, left, top, index if len(panels) > 1 else None, panel.title)
        if panel.key == PROFILE and page.line:
            spare = pitch * (-len(panels) % in_line) if panel is panels[-1] else 0  # the rest of the last row
            box = {"left": (left + _Y_LABELS) / whole, "right": (left + width + spare) / whole, "top": 1 - top / total}
            box |= {"bottom": 1 - (top + heights[index] - _X_LABELS) / total, "hspace": 0.1}
            names = page.line.plotted(found)
            draw_profile(figure, page.line.table(found, names, frame), names, found.nm, **box)
            continue
        sheet, top = Sheet(place(left, top, width, width * aspect), rows, cols, frame, width), top + width * aspect
        if panel.micrograph is not None:
            sheet.micrograph(found.source.image, dict(panel.micrograph))
        for content in sorted(panel.contents, key=lambda content: bool(content.inset)):  # insets take what is left
            if legend := sheet.draw(content):
                draw_legend(place(left + 0.08 * width, top + 0.04, 0.84 * width, 0.07), legend)
                top += _legend_room(content)
        if panel is first_picture:
            sheet.scale_bar(found.options.pixel_size and found.options.pixel_size[1], may_leave=not page.has_clock)
        sheet.axes.set(
            xlim=(cols.start - 0.5, cols.stop - 0.5), ylim=(rows.stop - 0.5, rows.start - 0.5), xticks=[], yticks=[]
        )
    if page.has_clock and frame is not None:
        figure.text(1 - _GAP / whole, 1 - (_TITLE - 0.04) / total, _clock(frame, found.options.frame_time), ha="right")
    _caption.draw_caption(figure, _GAP, caption)
    return figure


def _within(contents: Sequence[Content], rows: slice, cols: slice, frame: int | None) -> list[Content]:
    """Without the marks of which none is in view."""

    def shows(content: Content) -> bool:
        if content.is_map or content.inset or content.kind == "tracks":
            return True
        if content.kind == "shapes":
            low, high = (np.array([end(path[:, -2:], 0) for path in content.data]) for end in (np.min, np.max))
        else:
            places = content.data[:, 0] if content.kind == "vectors" else content.data
            low = high = places[places[:, 0] == frame, -2:] if frame is not None else places[:, -2:]
        return bool(((high >= (rows.start - 1, cols.start - 1)) & (low <= (rows.stop, cols.stop))).all(1).any())

    return list(filter(shows, contents))


def _height(panel: Panel, of_a_picture: float) -> float:
    if panel.key == PROFILE:
        return max(of_a_picture + _X_LABELS, _LEAST_PLOT)
    return of_a_picture + max(sum(map(_legend_room, panel.contents)), _GAP)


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
