"""What an export is to hold, beside the result's own outputs."""

import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst.analysis.results._planar import planar
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.export._figure import FORMATS
from napari_crystal_sst.export._panels import check_panels
from napari_crystal_sst.formats._video import pyav
from napari_crystal_sst.views._profile import checked_line

VIDEO = "movie.mp4"


@dataclass(frozen=True)
class Request:
    """It is checked as far as it can be without a result."""

    figure: str = "png"
    spacings: tuple[tuple[int, int], ...] = ()
    panels: tuple[str, ...] | None = None  # of the overview, as are the `columns`
    columns: int = 2
    frame: int | None = None  # of a movie: the one that is drawn and profiled
    line: tuple[float, ...] | None = None  # a profile's two (row, col), and perhaps its width
    video: bool = False  # of a movie's `panels`

    def __post_init__(self) -> None:
        if self.figure not in FORMATS:
            raise InputError(f"figure is {self.figure!r}: give one of {', '.join(FORMATS)}.")
        if self.panels is not None:
            check_panels(self.panels)
        if self.video:
            pyav()
        if self.line is not None:
            checked_line(*self.ends_and_width)

    @property
    def ends_and_width(self) -> tuple[np.ndarray, float]:
        assert self.line is not None
        return np.reshape(self.line[:4], (2, 2)), (*self.line, 1)[4]

    def check(self, found: Result) -> None:
        found.source.frame_index(self.frame)
        if self.panels is not None:
            check_panels(self.panels, found)
        for planes in self.spacings:
            planar(found, "A map of spacings").check_planes(*planes)
        if self.line is not None:
            planar(found, "A profile")

    @property
    def files(self) -> dict[str, Any]:
        """Those that it adds, each with what its content depends on, as JSON."""
        given = json.loads(json.dumps(asdict(self), default=int))
        files: dict[str, Any] = {f"spacing_{h}_{k}.tif": {} for h, k in self.spacings}
        files[f"overview.{self.figure}"] = {name: given[name] for name in ("panels", "columns", "frame")}
        if self.line is not None:
            line = {"profile": [*given["line"], 1][:5], "frame": given["frame"]}
            files |= dict.fromkeys(("profile.csv", f"profile.{self.figure}"), line)
        return files | ({VIDEO: {"panels": given["panels"]}} if self.video else {})
