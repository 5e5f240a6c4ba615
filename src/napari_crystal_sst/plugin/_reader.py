"""The napari reader, for microscopes' files, coordinates and saved analyses."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari_crystal_sst._errors import InputError
from napari_crystal_sst.plugin._messages import refusing_as, warn


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[Any]] | None:
    folder = Path(path[0] if isinstance(path, list) else path)
    if folder.is_dir():
        from napari_crystal_sst.formats._sequences import sequences
        from napari_crystal_sst.store._header import is_analysis

        if not is_analysis(folder) and not sequences(folder):
            return None
    return _read


@refusing_as(InputError)
def _read(path: str | list[str]) -> list[Any]:
    import napari
    import numpy as np

    from napari_crystal_sst._micrograph import Micrograph, as_micrograph, grey_shape
    from napari_crystal_sst.formats._read import assumptions, read_images
    from napari_crystal_sst.formats.points._read import holds_points, read_cloud
    from napari_crystal_sst.plugin.layers import _inputs, _saved
    from napari_crystal_sst.store._header import is_analysis

    paths = [Path(part) for part in (path if isinstance(path, list) else [path])]
    if is_analysis(paths[0]):
        layers = [layer for part in paths for layer in _saved.saved_layers(_saved.read_saved(part))]
        first = as_micrograph(layers[0])
    elif holds_points(paths[0]):
        clouds = [read_cloud(part, None) for part in paths]
        for sentence in assumptions(paths[0], clouds):
            warn(sentence)
        return [(*_inputs.points_layer(cloud), "points") for cloud in clouds]
    else:
        images = [image for part in paths for image in read_images(part)]
        for sentence in assumptions(paths[0], images):
            warn(sentence)
        first = images[0]
        if len(paths) > 1:  # opened as a stack
            alike = all((x.data.shape, x.pixel_size) == (first.data.shape, first.pixel_size) for x in images)
            if not alike or len(images) != len(paths) or len(grey_shape(first.data.shape)) != 2:
                raise InputError("Only files of one image each, of one shape and pixel size, stack: open them apart.")
            images = [Micrograph(np.stack([image.data for image in images]), first.name, first.pixel_size)]
        layers = [(*_inputs.image_layer(image), "image") for image in reversed(images)]  # the first on top
    if first.pixel_size:
        _inputs.show_scale_bar(napari.current_viewer())
    return layers
