"""A figure's panels, from the layers as they look on screen."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Shapes

from napari_crystal_sst.analysis.results._outputs import VOL
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.export._figure import Panel
from napari_crystal_sst.export._panels import reference_outline
from napari_crystal_sst.plugin.layers import _inputs
from napari_crystal_sst.plugin.layers._results import colouring, is_recoloured, link_of, look_of
from napari_crystal_sst.plugin.layers._stack import Stack
from napari_crystal_sst.views._catalogue import COMPANIONS, STRAINS
from napari_crystal_sst.views._content import Content


def panels_as_seen(keys: list[str], source: Image, stack: Stack, drawn: list[Layer], found: Result) -> list[Panel]:
    """Each map lies on the micrograph, under the marks and lines that are on view. An empty key is for no map."""
    layers, maps, panels = stack.layers, stack.maps, []
    lines = [line for layer in drawn if isinstance(layer, Shapes) and layer.visible for line in _lines(layer, source)]
    for key in keys:

        def is_over(name: str, key: str = key) -> bool:
            """A companion of the map on view belongs to that map alone."""
            if name in COMPANIONS.values() and key != stack.shown:
                return name == COMPANIONS.get(key)
            return layers[name].visible and (name not in maps or name == COMPANIONS.get(key))

        contents = [_as_seen(layer) for name, layer in layers.items() if name == key or is_over(name)]
        outline = reference_outline(found) if key in (output.name for output in (VOL, *STRAINS)) else []
        title = contents[0].title.partition(" (")[0] if key else ""
        panels.append(
            Panel(
                title,
                [*contents, *outline, *lines],
                _image_look(source) if isinstance(source, Image) and (source.visible or not key) else None,
            )
        )
    return panels


def _lines(layer: Shapes, source: Layer) -> list[Content]:
    line = _inputs.last_line(layer, source)
    if line is None:
        return []
    width = layer.edge_width[line[0]] * abs(layer.scale[-1] / source.scale[-1])
    return [
        Content(
            "shapes",
            "Line",
            [line[1]],
            {"shape_type": "path", "edge_color": layer.edge_color[line[0]], "edge_width": width},
        )
    ]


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
