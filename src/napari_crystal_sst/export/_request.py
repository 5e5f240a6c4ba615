"""What an export is to hold, beside the result's own outputs."""

import json
from dataclasses import asdict, dataclass
from typing import Any

from napari_crystal_sst._errors import InputError
from napari_crystal_sst.analysis.results._planar import planar
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.export._figure import FORMATS, PROFILE
from napari_crystal_sst.export._panels import check_panels, check_profile
from napari_crystal_sst.formats._video import pyav
from napari_crystal_sst.views._profile import Line

VIDEO = "movie.mp4"


@dataclass(frozen=True)
class Request:
    """It is checked as far as it can be without a result."""

    figure: str = "png"
    spacings: tuple[tuple[int, int], ...] = ()
    panels: tuple[str, ...] | None = None  # of the overview, as are the `columns`
    columns: int = 2
    frame: int | None = None  # of a movie: the one that is drawn and profiled
    line: Line | None = None  # of a profile; the overview shows it if that is among its `panels`
    video: bool = False  # of a movie's `panels`

    def __post_init__(self) -> None:
        if self.figure not in FORMATS:
            raise InputError(f"figure is {self.figure!r}: give one of {', '.join(FORMATS)}.")
        if self.panels is not None:
            check_panels(self.panels)
            check_profile(self.panels, self.line)
        if self.video:
            pyav()

    @property
    def shown_line(self) -> Line | None:
        return self.line if PROFILE in (self.panels or ()) else None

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
            line = {"profile": [*self.line.ends, self.line.width], "frame": given["frame"]}
            files[f"overview.{self.figure}"] |= line if self.shown_line else {}
            files |= dict.fromkeys(("profile.csv", f"profile.{self.figure}"), line)
        return files | ({VIDEO: {"panels": given["panels"]}} if self.video else {})
