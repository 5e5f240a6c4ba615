"""Deformation: Vol, strain and the deformation gradient."""

from typing import Any

from magicgui.widgets import SpinBox

from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._outputs import STRAIN_XX, STRAIN_XY, STRAIN_YY, VOL, Stage, offered
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._summary import resolution
from napari_crystal_sst.analysis.results._words import describe
from napari_crystal_sst.plugin.layers._contents import GRADIENT
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._stage import StagePanel, map_choices, warnings_about

_MAPS = map_choices(offered(Stage.DEFORMATION)) + [(f"∇φ {key[-2:]}", key) for key in reversed(GRADIENT)]
_MAPS += [("Spacing of planes", "spacing")]


class DeformationWidget(StagePanel):
    OPTIONS = ("reference", "axes_angle", "refine")

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        tip = "The map to show. Vol and strain are fractions: 0.01 is 1 %. Displacements and spacings are in pixels."
        self._shown = _controls.combo("Show", tip, lambda _: _MAPS, name="show_map")
        self._shown.changed.connect(lambda: self._on_run() if self._found else None)
        tip = "For the spacing: the planes' Miller index along the cell's {} edge."
        self._planes = [
            SpinBox(name=name, min=-20, max=20, value=value, tooltip=tip.format(edge))
            for name, value, edge in (("h", 1, "first"), ("k", 0, "second"))
        ]
        planes = _controls.row(*self._planes, label="Planes h k", name="planes")
        self._add(self._form(self._image, *self._option_widgets(), self._shown, planes))
        planes.visible = False
        self._shown.changed.connect(lambda key: setattr(planes, "visible", key == "spacing"))
        self._add_run()
        self._add(self._report)
        self._start()

    def _layers_wanted(self) -> tuple[tuple[str, ...], set[str]]:
        key = self._shown.value
        if key == "spacing":
            key = "spacing:{},{}".format(*(index.value for index in self._planes))
        return (*(output.name for output in (STRAIN_XY, STRAIN_YY, STRAIN_XX, VOL)), key), {key}

    def _describe(self, found: Result) -> str:
        nm, options = found.nm, found.options
        against = "the image's mean lattice" if options.reference is None else "the mean lattice in the region"
        axes = (
            f"x is turned {options.axes_angle:g}° counter-clockwise"
            if options.axes_angle
            else "x is to the right, y up"
        )
        lines = [
            "Unit: a fraction; 0.01 is 1 %.",
            f"Sign: strain is positive in tension, Vol in compression; {axes}.",
            f"Reference: {against}, {describe(found.lattice, nm)}.",
            f"Resolution: {resolution(found)}, as a full width at half maximum.",
        ]
        return "\n".join(lines + warnings_about(found, Topic.STRAIN, Topic.SCAN))
