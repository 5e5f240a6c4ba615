"""A scan's correction: the image, the shifts, and their plot."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from napari_crystal_sst._atomic import atomically, files_in
from napari_crystal_sst._micrograph import History, Micrograph
from napari_crystal_sst.analysis.inputs._geometry import Space
from napari_crystal_sst.analysis.inputs._options import Options
from napari_crystal_sst.analysis.results._colours import ACCENT, SECOND
from napari_crystal_sst.analysis.results._outputs import SCAN_FLYBACK, SCAN_SHIFTS, Of, tables_of
from napari_crystal_sst.export._csv import write_csv
from napari_crystal_sst.export._figure import write
from napari_crystal_sst.export._tiff import write_tiff

_FILES = {"corrected.tif", "scan.png", "summary.txt", *(f"{table.file}.csv" for table in tables_of(Of.SCAN))}
_COLOURS = {"x": ACCENT, "y": SECOND}


def export_correction(image: Micrograph, folder: Path, overwrite: bool) -> None:
    with atomically(folder, overwrite, _strangers) as out:
        out.mkdir()
        write_correction(out, image.data, image.history, Options(pixel_size=image.pixel_size))
        for table in tables_of(Of.SCAN):
            write_csv(table.make(image.history), out / f"{table.file}.csv")
        (out / "summary.txt").write_text("\n".join(image.history.sentences) + "\n", "utf-8")


def _strangers(folder: Path) -> list[str] | None:
    return list(set(files_in(folder)) - _FILES) if (folder / f"{SCAN_SHIFTS.file}.csv").is_file() else None


def write_correction(folder: Path, image: Any, history: History, options: Options) -> None:
    write_tiff(folder / "corrected.tif", image, np.float32, Space("tyx", options.pixel_size, options.frame_time))

    def plot() -> Figure:
        figure = Figure((7.2, 4), layout="constrained")
        draw_shifts(figure, history)
        return figure

    write(plot, folder / "scan.png", "png")


def draw_shifts(figure: Figure, history: History) -> None:
    """A series' frames follow one another along the axis, as they did in time."""
    shifts, flyback = SCAN_SHIFTS.make(history), SCAN_FLYBACK.make(history)
    rows, is_series = shifts["row"].max() + 1, shifts["frame"].nunique() > 1
    upper, lower = figure.subplots(2, height_ratios=(3, 2))
    for axis, colour in _COLOURS.items():
        along = shifts["frame"] + shifts["row"] / rows if is_series else shifts["row"]
        upper.plot(along, shifts[f"shift_{axis}"].mask(is_series & (shifts["row"] == 0)), color=colour, linewidth=0.6)
        lower.plot(flyback["col"], flyback[f"shift_{axis}"], color=colour, linewidth=1, label=axis)
    upper.set(xlabel="frame" if is_series else "row", ylabel="shift (px)")
    lower.set(xlabel="column", ylabel="shift (px)")
    lower.legend(ncols=2, frameon=False, labelcolor="linecolor", fontsize=8)
