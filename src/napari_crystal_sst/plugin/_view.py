"""``crystal-sst view``: a viewer with an image analysed."""

from pathlib import Path

import napari
from napari.layers import Image, Points

from napari_crystal_sst.formats._read import read_micrographs
from napari_crystal_sst.formats.points._read import holds_points, read_points
from napari_crystal_sst.plugin.layers import _inputs, _saved
from napari_crystal_sst.store._header import is_analysis
from napari_crystal_sst.synthetic._samples import sample


def open_viewer(path: Path | None) -> napari.Viewer:
    saved = path is not None and is_analysis(path)
    if path is not None and saved:
        layers = _saved.saved_layers(_saved.read_saved(path))
    elif path is not None and holds_points(path):
        data, options = _inputs.points_layer(read_points(path))
        layers = [Points(data, **options)]
    else:
        images = read_micrographs(path) if path else [sample()]
        layers = [Image(data, **options) for data, options in map(_inputs.image_layer, reversed(images))]
    viewer = napari.Viewer(title="Crystal SST")
    _inputs.add_layers(viewer, layers)
    _, widget = viewer.window.add_plugin_dock_widget("napari-crystal-sst", "Analyze crystal")
    viewer.fit_to_view()
    if not saved:
        widget.run.native.click()
    return viewer
