"""Deformation: Vol, strain and the deformation gradient."""

from typing import Any

from napari_crystal_sst.analysis._result import Analysis
from napari_crystal_sst.analysis._summary import describe, length
from napari_crystal_sst.plugin import _controls
from napari_crystal_sst.plugin._contents import GRADIENT
from napari_crystal_sst.plugin._stage import StagePanel

_MAPS = [("Vol", "vol"), ("εxx", "strain_xx"), ("εyy", "strain_yy"), ("εxy", "strain_xy")]
_MAPS += [("Strain error", "strain_error"), *((f"∇φ {key[-2:]}", key) for key in reversed(GRADIENT))]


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
        return ("strain_xy", "strain_yy", "strain_xx", "vol", self._shown.value), {self._shown.value}

    def _describe(self, found: Analysis) -> str:
        nm, options = found._nm, found.parameters
        against = "the image's mean lattice" if options["reference"] is None else "the mean lattice in the region"
        axes = (
            f"x is turned {options['axes_angle']:g}° counter-clockwise"
            if options["axes_angle"]
            else "x is to the right, y up"
        )
        width = length(2.355 * found.window * found.lattice.plane_spacing, nm)
        lines = [
            "Unit: a fraction; 0.01 is 1 %.",
            f"Sign: strain is positive in tension, Vol in compression; {axes}.",
            f"Reference: {against}, {describe(found.lattice, nm)}.",
            f"Resolution: {width}, the window's full width at half maximum.",
        ]
        return "\n".join(lines + [f"Warning: {text}" for text in found.warnings if "train" in text])
