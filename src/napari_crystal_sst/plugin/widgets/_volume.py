"""Volume: a crystal in three dimensions, with the key to its orientations' colours."""

from typing import Any

from napari_crystal_sst._micrograph import as_micrograph
from napari_crystal_sst.analysis.inputs._volume import VolumeOptions, VolumeSource
from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._outputs import ORIENTATION, offered
from napari_crystal_sst.analysis.results._volume import VolumeResult
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._plot import Plot
from napari_crystal_sst.plugin.parts._stage import StagePanel
from napari_crystal_sst.views._poles import draw_key
from napari_crystal_sst.views._volume import lines

_KEY_HEIGHT = 135


class VolumeWidget(StagePanel):
    KINDS, SETTINGS = (VolumeSource,), VolumeOptions
    OPTIONS = ("lattice", "window", "misorientation", "min_grain_size", "min_confidence", "mask", "reference")
    TOPICS = tuple(Topic)

    def __init__(self, napari_viewer: Any, host: Any = None) -> None:
        super().__init__(napari_viewer, host)
        about = VolumeOptions.declared()["voxel_size"]
        self._voxel_size = _controls.typed(
            "voxel_size", about.label, "z  y  x  (uncalibrated)", f"{about.help} It sets the layer's scale."
        )
        self._known_size: Any = None  # the layer's, so that an untouched control never overrides it
        self._voxel_size.widgets[0].native.editingFinished.connect(self._on_voxel_size)
        tip = "A place's colour says which direction of the crystal lies along this axis."
        self._axis = _controls.combo("Colour along", tip, lambda _: ["z", "y", "x"], name="colour_axis")
        self._axis.changed.connect(self._on_axis)
        self._key = Plot(self._viewer, _KEY_HEIGHT, "The colours of the orientations, and of the dislocation lines.")
        shown = (
            [] if host is not None else [self._map_menu(offered, "The map that colours the volume.", ("No map", ""))]
        )
        self._add_form(*shown, *self._voxel_size.widgets, self._axis)
        if host is None:
            self._add_run()
        atoms = _controls.button("show_atoms", "Atoms", "Locate every atom, and show them as balls.", self._on_atoms)
        turn = _controls.button(
            "turn", "Slices or 3D", "Switch the view, as the button under the layers does.", self._on_turn
        )
        self._add(self._report, self._key, _controls.row(turn, atoms, name="views"))
        self._add_folded(*self._option_widgets())
        if host is not None:
            self._add_status()
        self._start()

    def _on_run(self) -> None:
        with self._reporting():
            if self._of_layer is not None and self._of_layer.layer.ndim == 3:
                self._of_layer.set_kind(VolumeSource)
            self._apply_voxel_size()
            super()._on_run()

    def _launch(self) -> None:
        session = self._need_session()
        session.run(first=not session.stack.maps)

    def _apply_voxel_size(self) -> bool:
        """Says whether that has changed."""
        session, size = self._need_session(), VolumeOptions(voxel_size=self._voxel_size.get()).voxel_size
        if size == self._known_size:
            return False
        self._known_size = size
        session.set_pixel_size(size)
        return True

    def _on_voxel_size(self) -> None:
        with self._reporting():
            if self._session is not None and self._apply_voxel_size() and self._session.stack.layers:
                self._session.run()

    def _on_axis(self, axis: str) -> None:
        if self._session is not None and not self._syncing:
            self._session.variants |= dict.fromkeys((ORIENTATION.name, "atoms"), axis)
            if self._session.whole is not None:
                self._session.run(show=[ORIENTATION.name])

    def _on_atoms(self) -> None:
        with self._reporting():
            self._need_session().run(show=["atoms"])

    def _on_turn(self) -> None:
        self._viewer.dims.ndisplay = 5 - self._viewer.dims.ndisplay

    def _refresh(self) -> None:
        self._key.hide()
        if self._session is not None:
            self._known_size = as_micrograph(self._session.layer).voxel_size
            self._voxel_size.set(self._known_size)
            with self._axis.changed.blocked():
                self._axis.value = self._session.variants.get(ORIENTATION.name) or "z"
        super()._refresh()

    def _describe(self, found: VolumeResult) -> str:
        self._key.figure.clear()
        drawn = lines(found)
        key, *beside = self._key.figure.subplots(1, 1 + (drawn is not None), squeeze=False)[0]
        draw_key(key, found.crystal.is_hexagonal)
        if drawn is not None and drawn.legend is not None:
            swatches = [beside[0].plot([], [], color=colour, linewidth=3)[0] for colour in drawn.legend.colours]
            beside[0].legend(
                swatches, drawn.legend.names, title=drawn.legend.title, loc="center", frameon=False, labelspacing=0.1
            )
            beside[0].set_axis_off()
        self._key.finish()
        summary = self._need_session().summary.splitlines()
        return "\n".join(line for line in summary if not line.startswith("Warning"))
