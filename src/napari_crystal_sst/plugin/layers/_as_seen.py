"""A figure's panels, from the layers as they look on screen."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Shapes

from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.export._figure import MICROGRAPH, PROFILE, Panel
from napari_crystal_sst.export._panels import reference_outline
from napari_crystal_sst.plugin.layers._results import colouring, is_recoloured, link_of, look_of
from napari_crystal_sst.plugin.layers._stack import Stack
from napari_crystal_sst.views._catalogue import CHOSEN, COMPANIONS, companion
from napari_crystal_sst.views._content import Content


def panels_as_seen(keys: list[str], source: Image, stack: Stack, found: Result) -> list[Panel]:
    """Each map lies on the micrograph, under the marks that are on view."""
    layers, maps = stack.layers, stack.maps

    def is_over(name: str, key: str) -> bool:
        """A companion of the map on view belongs to that map alone. A figure outlines the reference in its own way."""
        if name in COMPANIONS.values() and key != (stack.shown or MICROGRAPH):
            return name == companion(found, key)
        is_mark = name not in (*maps, "reference", CHOSEN)
        return layers[name].visible and (is_mark or name == COMPANIONS.get(key))

    def panel(key: str) -> Panel:
        if key == PROFILE:
            return Panel(key, "Profile", [])
        contents = [_as_seen(layer) for name, layer in layers.items() if name == key or is_over(name, key)]
        is_bare = key == MICROGRAPH
        look = _image_look(source) if isinstance(source, Image) and (source.visible or is_bare) else None
        title = "Image" if is_bare else _as_seen(layers[key]).title.partition(" (")[0]
        return Panel(key, title, [*contents, *reference_outline(found, key)], look)

    return list(map(panel, keys))


def _as_seen(layer: Layer) -> Content:
    """Its content, with all that the user has changed."""
    link = link_of(layer)
    assert link is not None and link.content is not None
    content = replace(link.content, look=link.content.look | look_of(layer))
    if isinstance(layer, Image):
        return replace(content, look=content.look | _image_look(layer), limits=tuple(layer.contrast_limits))
    if isinstance(layer, Labels):
        return replace(content, colours=layer.colormap.map(np.arange(1, 2048)))
    if isinstance(layer, Shapes) and content.colours is None:
        return replace(content, look=content.look | {"edge_color": layer.edge_color[0]})
    colours = [getattr(layer, name) for name in colouring(content)] or [getattr(layer, "edge_color", None)]
    return replace(content, colours=colours[0], legend=None if is_recoloured(layer, content) else content.legend)


def _image_look(layer: Image) -> dict[str, Any]:
    look = {"contrast_limits": tuple(layer.contrast_limits), "gamma": layer.gamma}
    return {} if layer.rgb else look | {"colormap": layer.colormap.map(np.linspace(0, 1, 256))}
