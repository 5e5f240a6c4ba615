"""Volume: a crystal in three dimensions, with the key to its orientations' colours."""

from typing import Any

from napari_crystal_sst._micrograph import as_micrograph
from napari_crystal_sst.analysis.inputs._volume import VolumeOptions, VolumeSource
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._solid import SolidPanel


class VolumeWidget(SolidPanel):
    KINDS, SETTINGS = (VolumeSource,), VolumeOptions
    OPTIONS = ("lattice", "window", "misorientation", "min_grain_size", "min_confidence", "mask", "reference")

    def __init__(self, napari_viewer: Any, host: Any = None) -> None:
        super().__init__(napari_viewer, host)
        about = VolumeOptions.declared()["voxel_size"]
        self._voxel_size = _controls.typed(
            "voxel_size", about.label, "z  y  x  (uncalibrated)", f"{about.help} It sets the layer's scale."
        )
        self._known_size: Any = None  # the layer's, so that an untouched control never overrides it
        self._voxel_size.widgets[0].native.editingFinished.connect(self._on_voxel_size)
        atoms = _controls.button("show_atoms", "Atoms", "Locate every atom, and show them as balls.", self._on_atoms)
        self._build(self._voxel_size.widgets, [atoms])

    def _on_run(self) -> None:
        with self._reporting():
            if self._of_layer is not None and self._of_layer.layer.ndim == 3:
                self._of_layer.set_kind(VolumeSource)
            self._apply_voxel_size()
            super()._on_run()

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

    def _on_atoms(self) -> None:
        with self._reporting():
            self._need_session().run(show=["atoms"])

    def _refresh(self) -> None:
        if self._session is not None:
            self._known_size = as_micrograph(self._session.layer).voxel_size
            self._voxel_size.set(self._known_size)
        super()._refresh()
