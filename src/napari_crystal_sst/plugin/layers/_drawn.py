"""The Shapes layers that a user draws for an image: regions, and the line of its profile."""

import weakref
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from napari.layers import Layer, Shapes

from napari_crystal_sst.plugin.layers import _inputs
from napari_crystal_sst.views._profile import Line

#: In a layer's metadata: what it was drawn as, and its `Profile`.
_ROLE, PROFILE = "crystal-sst role", "crystal-sst profile"
LINE, BAND = "Profile line", "#ffea0038"


def blank(source: Layer, role: str, colour: str) -> Shapes:
    where = {key: getattr(source, key)[-2:] for key in ("scale", "translate", "units")}
    layer = Shapes(name=role, ndim=2, face_color="transparent", edge_color=colour, metadata={_ROLE: role}, **where)
    layer.current_edge_width = max(source.level_shapes[0][-2:]) / 250
    return layer


def draw(viewer: Any, source: Layer, drawn: Iterable[Layer], role: str, mode: str, colour: str) -> Shapes:
    """Hand the user the layer for that role, on top of the others. It is added only once."""
    layers = viewer.layers
    layer = next((own for own in drawn if own in layers and own.metadata.get(_ROLE) == role), None)
    if layer is None:
        layer = viewer.add_layer(blank(source, role, colour))
    layers.move(layers.index(layer), len(layers))
    layers.selection.active, layer.visible, layer.mode = layer, True, mode
    return layer


@dataclass
class Profile:
    """What is plotted along the last line of a Shapes layer."""

    layer: "weakref.ref[Shapes]"
    images: "weakref.WeakSet[Layer]" = field(default_factory=weakref.WeakSet)  # an image, and its corrections
    width: float = 1  # in the image's pixels
    maps: tuple[str, ...] = ()

    def __deepcopy__(self, memo: Any) -> "Profile":
        return self

    def line(self, source: Layer) -> Line | None:
        last = _inputs.last_line(self.layer(), source)
        return last and Line(tuple(last[1].ravel().tolist()), self.width, self.maps)

    def show_width(self, source: Layer) -> None:
        if (shapes := self.layer()) is None or (last := _inputs.last_line(shapes, source)) is None:
            return
        widths, hair = list(shapes.edge_width), np.ptp(shapes.data[last[0]], axis=0).max() / 200
        widths[last[0]] = max(self.width * np.abs(source.scale[-2:]).min() / abs(shapes.scale[-1]), hair)
        if widths != list(shapes.edge_width):
            shapes.edge_width = widths
            shapes.refresh()


def _own(layer: Layer) -> Profile | None:
    profile = layer.metadata.get(PROFILE)
    return profile if profile and profile.layer() is layer else None


def profile_of(source: Layer, layers: Iterable[Layer]) -> Profile | None:
    return next((profile for profile in map(_own, layers) if profile and source in profile.images), None)


def follow(shapes: Shapes, source: Layer, layers: Iterable[Layer]) -> Profile:
    """Make that layer's line the image's profile."""
    if before := profile_of(source, layers):
        before.images.discard(source)
    profile = shapes.metadata[PROFILE] = _own(shapes) or Profile(weakref.ref(shapes))
    profile.images.add(source)
    return profile


def saved_line(source: Layer, line: Line) -> Shapes:
    shapes = blank(source, LINE, BAND)
    shapes.add_lines([line.points])
    profile = follow(shapes, source, ())
    profile.width, profile.maps = line.width, tuple(line.maps)
    profile.show_width(source)
    return shapes
