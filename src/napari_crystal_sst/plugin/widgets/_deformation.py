"""Deformation: Vol, strain and the deformation gradient."""

from typing import Any

from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._outputs import STRAIN_XX, STRAIN_XY, STRAIN_YY, VOL, Stage, offered
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._words import describe, length
from napari_crystal_sst.plugin.layers._contents import GRADIENT
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._stage import StagePanel, map_choices, warnings_about

_MAPS = map_choices(offered(Stage.DEFORMATION)) + [(f"∇φ {key[-2:]}", key) for key in reversed(GRADIENT)]


class DeformationWidget(StagePanel):
    OPTIONS = ("reference", "axes_angle")

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        tip = "The map to show. All are fractions, with no unit: 0.01 is 1 %."
        self._shown = _controls.combo("Show", tip, lambda _: _MAPS, name="show_map")
        self._shown.changed.connect(lambda: self._on_run() if self._found else None)
        self._add(self._form(self._image, *self._option_widgets(), self._shown))
        self._add_run()
        self._add(self._report)
        self._start()

    def _layers_wanted(self) -> tuple[tuple[str, ...], set[str]]:
        return (*(output.name for output in (STRAIN_XY, STRAIN_YY, STRAIN_XX, VOL)), self._shown.value), {
            self._shown.value
        }

    def _describe(self, found: Result) -> str:
        nm, options = found.nm, found.options
        against = "the image's mean lattice" if options.reference is None else "the mean lattice in the region"
        axes = (
            f"x is turned {options.axes_angle:g}° counter-clockwise"
            if options.axes_angle
            else "x is to the right, y up"
        )
        width = length(2.355 * found.findings.window * found.lattice.plane_spacing, nm)
        lines = [
            "Unit: a fraction; 0.01 is 1 %.",
            f"Sign: strain is positive in tension, Vol in compression; {axes}.",
            f"Reference: {against}, {describe(found.lattice, nm)}.",
            f"Resolution: {width}, the window's full width at half maximum.",
        ]
        return "\n".join(lines + warnings_about(found, Topic.STRAIN))
