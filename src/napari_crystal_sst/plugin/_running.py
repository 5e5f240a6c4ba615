"""A session's runs, as its worker sees them. They touch no layer and no widget."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_crystal_sst._progress import Progress, part_of
from napari_crystal_sst.analysis._run import check_applied, run
from napari_crystal_sst.analysis.inputs._fingerprint import fingerprint
from napari_crystal_sst.analysis.inputs._options import Options
from napari_crystal_sst.analysis.inputs._source import PlanarSource, Source
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._summary import summary
from napari_crystal_sst.analysis.runs._movie import Series
from napari_crystal_sst.views._catalogue import CHOSEN, content_of_phase, first_view
from napari_crystal_sst.views._content import Content


@dataclass(frozen=True)
class Order:
    """All that a run needs, as it was read from the window."""

    source: Callable[[], Source]
    frame: int | None  # of a movie, if only that is wanted
    phase: int
    keys: list[str]  # of the layers that are wanted
    variants: dict[str, str]  # what those with a choice show
    wants_first_view: bool
    highlight: Content | None  # of a table's row, if that still holds


@dataclass(frozen=True)
class Outcome:
    whole: Result
    phase: int
    contents: dict[str, Content | None]
    first_view: dict[str, bool]
    summary: str
    frame: int | None  # of a movie, if only that was analysed
    series: tuple[Options, Series] | None
    checksum: str | None


def of_phase(whole: Result, phase: int) -> Result:
    """From 1, or all of them."""
    return whole.phases[phase - 1] if 0 < phase <= len(whole.phases) else whole


def _checksum(data: Any) -> str | None:
    """None where reading all the pixels would take long."""
    return fingerprint(data) if isinstance(data, np.ndarray) and data.nbytes <= 2**27 else None


class Runner:
    """It keeps what the next run can use of the last."""

    def __init__(self, previous: Result | None = None) -> None:
        self._previous = previous  # the last of the whole layer, which a live frame does not displace
        self._checksum: str | None = None
        self._series: tuple[Options, Series] | None = None

    def keep(self, outcome: Outcome) -> None:
        self._series = outcome.series
        if outcome.frame is None:
            self._previous, self._checksum = outcome.whole, outcome.checksum

    def carry_out(self, order: Order, progress: Progress) -> Outcome:
        checksum = _checksum((source := order.source()).image)
        whole, series = self._analyze(source, checksum, order.frame, part_of(progress, 0, 0.8))
        phase = order.phase if order.phase <= len(whole.phases) else 0
        view = first_view(of_phase(whole, phase)) if order.wants_first_view else {}
        contents, keys = {}, dict.fromkeys([*view, *order.keys])
        for index, key in enumerate(keys):
            progress(0.8 + 0.2 * index / len(keys), "Drawing the maps")
            variant = order.variants.get(key, "")
            contents[key] = order.highlight if key == CHOSEN else content_of_phase(whole, phase, key, variant)
        text = summary(of_phase(whole, phase))
        return Outcome(whole, phase, contents, view, text, order.frame if series else None, series, checksum)

    def _analyze(
        self, source: Source, checksum: str | None, frame: int | None, progress: Progress
    ) -> tuple[Result, tuple[Options, Series] | None]:
        """The result, and the series that it is one frame of, if it is."""
        # Pixels can be edited in place, of which napari says nothing.
        previous, series = self._previous if self._checksum in (None, checksum) else None, self._series
        if (
            frame is None
            or not isinstance(source, PlanarSource)
            or source.all_phases
            or (previous is not None and not source.options.differences(previous.options))
        ):
            found = run(source, progress, previous)
            if isinstance(previous, PlanarResult):
                check_applied(found, previous)
            return found, None
        if series is None or source.options.differences(series[0]):
            progress(0, "Finding the lattice")
            series = source.options, Series.of(source)[0]
        return series[1].preview(source, frame), series
