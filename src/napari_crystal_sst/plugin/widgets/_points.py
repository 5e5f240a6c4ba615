"""Points: a crystal that is given as a list of places, with the key to their colours."""

from typing import Any

from napari_crystal_sst.analysis.inputs._points import PointsOptions, PointsSource
from napari_crystal_sst.plugin.parts._solid import SolidPanel


class PointsWidget(SolidPanel):
    KINDS, SETTINGS = (PointsSource,), PointsOptions
    OPTIONS = ("lattice", "window", "misorientation", "min_grain_size", "min_confidence")

    def __init__(self, napari_viewer: Any, host: Any = None) -> None:
        super().__init__(napari_viewer, host)
        self._build([], [])
