"""Deformation: Vol, strain and the deformation gradient, against a reference and along chosen axes."""

import re
from typing import Any

import numpy as np
from magicgui.widgets import LineEdit
from napari.layers import Layer

from napari_crystal_sst._errors import InputError
from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._outputs import GRAIN_TABLE, Stage, offered
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.results._summary import resolution
from napari_crystal_sst.analysis.results._words import describe
from napari_crystal_sst.core._grid import wrap
from napari_crystal_sst.core.lattice._bravais import dual
from napari_crystal_sst.plugin.layers import _inputs
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._stage import StagePanel
from napari_crystal_sst.views._catalogue import COMPANIONS, GRADIENT, STRAINS


class DeformationWidget(StagePanel):
    OPTIONS = ("reference", "axes_angle", "refine", "resolution")
    ACTION, TOPICS = "Measure the strain", (Topic.STRAIN, Topic.SCAN)

    def __init__(self, napari_viewer: Any, host: Any = None) -> None:
        super().__init__(napari_viewer, host)
        entries = ((f"∇φ {key[-2:]}", key) for key in GRADIENT)
        self._menu = self._map_menu(lambda: [*STRAINS, *offered(Stage.DEFORMATION)], "The map to show.", *entries)
        self._line: Layer | None = None
        tip = "The planes' Miller indices h and k, along the cell's two edges."
        self._planes = LineEdit(name="planes", value="1 0", tooltip=tip)
        spacing = _controls.button(
            "spacing", "Spacing", "Show the local distance between these planes.", self._on_spacing
        )
        along = (
            _controls.button(
                "along_lattice",
                "the lattice",
                "Turn x to the nearest row of atoms in the largest grain.",
                self._on_lattice,
            ),
            _controls.button(
                "along_line", "a line", "Drag a line on the image, along an interface. x follows it.", self._on_draw
            ),
        )
        reference, turn, *sharpness = self._option_widgets()
        rows = (
            _controls.row(*along, label="x along", name="along"),
            _controls.row(self._planes, spacing, label="Planes", name="planes_row"),
        )
        self._add_form(reference, turn, rows[0], *sharpness, self._menu, rows[1])
        self._add_run()
        self._add(self._report)
        self._start()

    def _layers_wanted(self) -> tuple[tuple[str, ...], set[str]]:
        """The map on view stays if it is one of these."""
        own = [output.name for output in offered(Stage.DEFORMATION)]
        key = str(self._menu.value if self._menu.value in own or ":" in self._menu.value else self._menu.choices[0])
        return (*(strain.name for strain in reversed(STRAINS)), COMPANIONS[STRAINS[0].name]), {key}

    def _on_spacing(self) -> None:
        with self._reporting():
            if not (planes := re.fullmatch(r"\s*(-?\d+)[\s,]+(-?\d+)\s*", self._planes.value)):
                raise InputError(f"Planes is '{self._planes.value}': type two whole numbers, such as 1 0.")
            self._need_session().run(show=[f"spacing:{int(planes[1])},{int(planes[2])}"])

    def _turn_to(self, direction: complex) -> None:
        self._options["axes_angle"].set(round(float(wrap(np.angle(direction, deg=True), 180)), 1))
        self._on_run()

    def _on_lattice(self) -> None:
        with self._reporting():
            if self._found is None or self._found.table(GRAIN_TABLE).empty:
                raise InputError("There is no grain to follow: press Run first.")
            grains = self._found.table(GRAIN_TABLE)
            a, b = dual(tuple(self._found.grain_basis(grains.loc[grains["area"].idxmax()])))
            rows = [row for row in (a, b, a + b, a - b) if abs(row) < 1.1 * abs(b)]
            self._follow(None)
            self._turn_to(max(rows, key=lambda row: abs(row.real / abs(row))))

    def _on_draw(self) -> None:
        self._follow(self._new_shapes("Strain axis", "add_line"))

    def _follow(self, line: Layer | None) -> None:
        if self._line is not None:
            self._line.events.data.disconnect(self._on_line)
        self._line = line
        if line is not None:
            line.events.data.connect(self._on_line)

    def _on_line(self, event: Any) -> None:
        session = self._session
        if session is None or self._line not in session.drawn or str(event.action).endswith("ing"):
            return
        if line := _inputs.last_line(self._line, session.layer):
            down, right = (line[1][1] - line[1][0]) * abs(session.layer.scale[-2:])
            self._turn_to(complex(right, -down))

    def _release(self) -> None:
        super()._release()
        self._follow(None)

    def _describe(self, found: PlanarResult) -> str:
        options = found.options
        against = "the image's mean lattice" if options.reference is None else "the mean lattice in the region"
        axes = (
            f"x is turned {options.axes_angle:g}° counter-clockwise"
            if options.axes_angle
            else "x is to the right, y up"
        )
        cell = "each phase's own" if found.phases else describe(found.lattice, found.nm)
        lines = [
            f"Sign: strain is positive in tension, Vol in compression; {axes}.",
            f"Reference: {against}, {cell}.",
            f"Resolution: {resolution(found)}, as a full width at half maximum.",
        ]
        return "\n".join(["Fringes give their spacing, and no strain.", *lines] if found.is_fringes else lines)
