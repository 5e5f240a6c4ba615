"""Rotation and boundaries: Angle, BD and the maps behind them."""

from typing import Any

from magicgui.widgets import SpinBox

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import grey_shape
from napari_crystal_sst.analysis.inputs._geometry import is_large
from napari_crystal_sst.analysis.results._outputs import ANGLE_ERROR, Of, maps_of
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.runs._single_image import ImageResult
from napari_crystal_sst.plugin.layers import _inputs
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._stage import StagePanel

_OF_WAVES = {output.name: f"{output.title} of one wave" for output in maps_of(Of.WAVES)}
_EXTRAS = [("nothing", ""), (ANGLE_ERROR.title, ANGLE_ERROR.name), *((title, key) for key, title in _OF_WAVES.items())]


class RotationWidget(StagePanel):
    OPTIONS = ("algorithm",)
    ACTION = "Show Angle and BD"

    def __init__(self, napari_viewer: Any, host: Any = None) -> None:
        super().__init__(napari_viewer, host)
        tip = "One more map. Angles are in degrees; TE₁ and TE₂ are in units of good crystal's energy."
        self._extra = _controls.combo("Also add", tip, lambda _: _EXTRAS, name="extra")
        self._wave = SpinBox(name="wave", label="Wave", min=0, max=2)
        self._wave.tooltip = "Which wave, counted from 0, the shortest first. Algorithm 1 stacks them all."
        self._add_form(*self._option_widgets(), self._extra, self._wave)
        self._add_run()
        self._add(self._report)
        self._start()

    def _layers_wanted(self) -> tuple[tuple[str, ...], set[str]]:
        extra, stacked = self._extra.value, self._options["algorithm"].get() == 1
        if not extra:
            return ("angle", "bd"), {"angle"}
        if extra.startswith("wave_") and stacked:
            raise InputError("Algorithm 1 stacks the waves, and has no map for each: choose Algorithm 2.")
        session = self._need_session()
        shape = grey_shape(_inputs.full_data(session.layer).shape)
        if extra in _OF_WAVES and (len(shape) > 2 or is_large(shape)):
            raise InputError("These maps are made for a single image of up to 4200² pixels: crop one out first.")
        key = f"{extra}:{0 if stacked else self._wave.value}" if extra in _OF_WAVES else extra
        return ("angle", "bd", key), {key}

    def _describe(self, found: PlanarResult) -> str:
        if isinstance(found, ImageResult):
            self._wave.max = len(found.steps.plan.waves) - 1
        axis = "a mirror axis" if found.lattice.kind == "centered_rectangular" else "the normal of the widest planes"
        return (
            f"Angle is the direction of {axis}, counter-clockwise from x, modulo {found.lattice.angle_period}°.\n"
            "BD is about 0.25 in good crystal, and rises towards 1 at boundaries and defects."
        )
