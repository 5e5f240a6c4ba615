"""The result layers of one image in a viewer: their order, which of them is on view, and their names."""

import weakref
from contextlib import suppress
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from psygnal import Signal

from napari_crystal_sst.analysis.results._outputs import BD
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.plugin.layers import _results
from napari_crystal_sst.views._catalogue import COMPANIONS, companion, height, is_a_map
from napari_crystal_sst.views._content import Content


class Stack:
    #: Another map is on view.
    shown_changed = Signal()

    def __init__(self, viewer: Any, source: Image) -> None:
        self._viewer, self._source = viewer, weakref.ref(source)
        self._layers: dict[str, Layer] = {}
        #: The looks of those that were asked for and have nothing to show. They come back when they have.
        self._waiting: dict[str, dict[str, Any]] = {}
        self._put_away: weakref.WeakSet[Layer] = weakref.WeakSet()
        _free_layers_in_their_context(viewer)

    @property
    def layers(self) -> dict[str, Layer]:
        """By their keys, from the bottom up."""
        keys = {id(layer): key for key, layer in self._layers.items()}
        return {keys[id(layer)]: layer for layer in self._viewer.layers if id(layer) in keys}

    @property
    def keys(self) -> list[str]:
        return [*self.layers, *self._waiting]

    @property
    def maps(self) -> dict[str, Layer]:
        return {key: layer for key, layer in self.layers.items() if is_a_map(key, self.content(key))}

    def content(self, key: str) -> Content | None:
        link = _results.link_of(self._layers[key]) if key in self._layers else None
        return link.content if link else None

    @property
    def shown(self) -> str:
        """The key of the map that colours the image, if one does. BD is see-through, and counts only alone."""
        visible = [key for key, layer in self.maps.items() if layer.visible]
        return next((key for key in reversed(visible) if key != BD.name), "".join(visible))

    def adopt(self, key: str, layer: Layer) -> None:
        self._layers[key] = layer
        layer.events.visible.connect(self._on_visible)
        if isinstance(layer, Image):
            self._viewer.canvas.overlay_tiling.top_right = "vertical"  # a title stands over its colour bar
        self.shown_changed.emit()

    def forget_removed(self) -> None:
        self._layers = self.layers
        self.shown_changed.emit()

    def clear(self) -> None:
        self._waiting.clear()
        for layer in self.layers.values():
            self._viewer.layers.remove(layer)

    def look_like(self, other: "Stack") -> None:
        """The layers that are yet to come take another image's colours and limits, so that the two can be compared."""
        for key, layer in other.layers.items():
            if isinstance(layer, Image):
                self._waiting[key] = {name: value for name, value in _results.look_of(layer).items() if name != "name"}

    def list_labels(self, frame: int) -> None:
        for layer in self.layers.values():
            _results.list_labels(layer, frame)

    def _on_visible(self) -> None:
        self.shown_changed.emit()

    def put(self, key: str, new: Content | None, found: Result, frame: int | None, visible: bool | None) -> bool:
        """Update, replace or add one layer, and say if one was inserted. `visible` is None unless it was asked for."""
        source, layers, old = self._source(), self._viewer.layers, self.layers.get(key)
        assert source is not None
        if old is not None and new is not None and _results.fits(old, new, source):
            _results.update(old, new, found, source, frame)
            return False
        if old is None and visible is None and key not in self._waiting:  # the user deleted it meanwhile
            return False
        look = self._waiting.pop(key, {}) | ({} if visible is None else {"visible": visible})
        if old is not None:
            look = {name: value for name, value in _results.look_of(old).items() if name != "name"}
            layers.remove(old)
        if new is None:
            self._waiting[key] = look
            return False
        selected, layer = list(layers.selection), _results.make(new, found, key, source, frame, **look)
        lower = [other for name, other in self.layers.items() if height(name) <= height(key)]
        layers.insert(1 + max(map(layers.index, (source, *lower))), layer)
        layers.selection = selected
        self.adopt(key, layer)
        return True

    def show(self, key: str) -> None:
        """Make a layer visible. Maps would muddy each other, so one hides the rest; with no key, all are hidden."""
        layers, maps = self.layers, self.maps
        if key in layers:
            _set_visible(layers[key], True)
        if key and key not in maps:
            return
        link = _results.link_of(layers[key]) if key else None
        beside = companion(link.result, key) if link else ""
        for name in {*maps, *COMPANIONS.values()} & layers.keys():
            _set_visible(layers[name], name in (key, beside))
        if _results.is_cloud(source := self._source()):  # the coloured points stand in for them
            _set_visible(source, not key)
        # The layer controls then belong to what is on view. A layer that the user is drawing on stays selected.
        selection = self._viewer.layers.selection
        if all(layer is self._source() or layer in layers.values() for layer in selection):
            selection.active = layers.get(key, self._source())

    def follow(self, frame: int | None, is_stale: bool) -> None:
        """Keep to the source's place and name."""
        if (source := self._source()) is not None:
            for layer in self.layers.values():
                _results.place(layer, source, frame)
                _results.rename(layer, source, is_stale)

    def put_away(self, others: list[Layer]) -> None:
        """Hide these and the results, until `bring_back`, for the sake of another image."""
        for layer in (*self.layers.values(), *others):
            if layer.visible:
                self._put_away.add(layer)
                layer.visible = False

    def bring_back(self) -> None:
        for layer in self._put_away:
            layer.visible = True
        self._put_away.clear()


def _set_visible(layer: Any, visible: bool) -> None:
    """napari draws a layer anew even if that is no change, which takes long with many points."""
    if layer.visible != visible:
        layer.visible = visible


def _free_layers_in_their_context(viewer: Any) -> None:
    """napari frees a layer's textures in whichever OpenGL context is current, and Mesa then crashes on a later draw."""
    with suppress(AttributeError):  # these names are private, and a viewer need not have a window
        viewer.layers.events.removing.connect(viewer.window._qt_viewer.canvas._scene_canvas.set_current)


def coincide(one: Layer, other: Layer) -> bool:
    """Whether two layers cover the same place."""
    ours, theirs = (layer.extent.world[:, -2:] for layer in (one, other))
    return one.units[-1] == other.units[-1] and np.allclose(ours, theirs, atol=0.02 * np.ptp(ours, axis=0).max())
