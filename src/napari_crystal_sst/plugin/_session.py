"""The one analysis of an image layer that all widgets share, with its settings and its result layers."""

import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Layer, Shapes
from psygnal import Signal

from napari_crystal_sst._errors import InputError, sentence
from napari_crystal_sst._micrograph import as_micrograph, voxel_shape
from napari_crystal_sst.analysis.inputs._edits import Edit
from napari_crystal_sst.analysis.inputs._options import REGIONS
from napari_crystal_sst.analysis.inputs._points import PointsSource, as_cloud
from napari_crystal_sst.analysis.inputs._source import PlanarSource, Source
from napari_crystal_sst.analysis.inputs._volume import VolumeSource
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._summary import summary
from napari_crystal_sst.plugin._jobs import Jobs
from napari_crystal_sst.plugin._running import Order, Outcome, Runner, of_phase
from napari_crystal_sst.plugin.layers import _camera, _drawn, _inputs, _results
from napari_crystal_sst.plugin.layers._stack import Stack, coincide
from napari_crystal_sst.views._catalogue import CHOSEN, height, is_a_map
from napari_crystal_sst.views._profile import Line

_SESSIONS: "weakref.WeakKeyDictionary[Image, Session]" = weakref.WeakKeyDictionary()
#: What belonged to images that were deleted. It is the user's still, and is hidden once another image is chosen.
_ORPHANS: "weakref.WeakSet[Layer]" = weakref.WeakSet()
_MOVES = ("scale", "translate", "rotate", "shear", "affine", "units")


class Session:
    #: Results, or settings, are new.
    changed = Signal()
    #: The results no longer answer to the image and the settings, or do so again.
    staleness_changed = Signal()
    #: These settings were given, by any widget.
    settings_changed = Signal(tuple)
    #: A stack is now taken for a volume, or for a movie again.
    kind_changed = Signal()

    @classmethod
    def of(cls, viewer: Any, layer: Image) -> "Session":
        if layer not in _SESSIONS:
            _SESSIONS[layer] = cls(viewer, layer)
        return _SESSIONS[layer]

    def __init__(self, viewer: Any, layer: Image) -> None:
        self._viewer, self._layer = viewer, weakref.ref(layer)
        self.jobs, self.stack = Jobs(), Stack(viewer, layer)
        self.kind: type[Source] = VolumeSource if as_micrograph(layer).plane_spacing else PlanarSource
        self.kind = PointsSource if _results.is_cloud(layer) else self.kind
        #: The options of that kind, and "all_phases". A region may be a layer, which is read again at each run.
        self.settings: dict[str, Any] = self.kind.SETTINGS.defaults() | {"all_phases": False}
        #: The phase that is shown, from 1, or 0 for all; and what the layers with a choice show.
        self.phase = 0
        self.variants: dict[str, str] = {}
        self.live = False
        #: The layers that were drawn for this image.
        self.drawn: weakref.WeakSet[Layer] = weakref.WeakSet()
        #: The figure's panels, once the user has chosen some; and the image that this one is a correction of.
        self.panels: list[str] | None = None
        self.uncorrected: Callable[[], Image | None] = lambda: None
        self.whole: Result | None = None
        self.summary = ""
        self.frame: int | None = None
        self._wanted: dict[str, bool] = {}  # layers asked for by runs that have not delivered yet
        self._wants_first_view = False
        self._runner = Runner()
        self._changes = 0  # to the pixels and the regions
        if link := _results.link_of(layer):  # a reopened analysis
            self.whole, self._runner = link.result, Runner(link.result)
            self.kind = type(link.result.source)
            self.settings = link.result.options.as_dict() | {"all_phases": link.result.source.all_phases}
            self.phase = link.result.display.get("phase", 0)
            self.summary = summary(of_phase(link.result, self.phase))
            for other in viewer.layers:
                self._adopt(other)
        self._answered = dict(self.settings), self._changes
        self.jobs.ended.connect(self._on_ended)
        viewer.layers.events.inserted.connect(self._on_inserted)
        viewer.layers.events.removed.connect(self._on_removed)
        viewer.dims.events.current_step.connect(self._on_step)
        layer.events.data.connect(self._on_data)
        if self.kind is PointsSource:  # their places are in the units of the scale
            layer.events.scale.connect(self._on_data)
        layer.events.name.connect(self._on_renamed)
        for name in _MOVES:
            getattr(layer.events, name).connect(self._follow)

    @property
    def layer(self) -> Image:
        layer = self._layer()
        if layer is None or layer not in self._viewer.layers:
            raise InputError("The image layer was deleted: choose another.")
        return layer

    @property
    def found(self) -> Result | None:
        """What the widgets work on: the whole result, or one of its phases."""
        return self.whole and of_phase(self.whole, self.phase)

    @property
    def nm(self) -> float | None:
        return min(self._sizes) if self._sizes else None

    @property
    def _sizes(self) -> tuple[float, ...] | None:
        """Of a pixel or a voxel, in nm."""
        if not self.is_alive or self.kind is PointsSource:
            return None
        return getattr(as_micrograph(self.layer), "voxel_size" if self.is_volume else "pixel_size")

    @property
    def is_volume(self) -> bool:
        return self.kind is VolumeSource

    def set_kind(self, kind: type[Source]) -> None:
        """The results of the other kind go, with their layers."""
        if kind is not self.kind:
            self._forget()
            self.stack.clear()
            self.kind, self.settings = kind, kind.SETTINGS.defaults() | {"all_phases": False}
            self._answered, self.live, self.frame, self.phase = (dict(self.settings), self._changes), False, None, 0
            self.kind_changed.emit()

    @property
    def is_stale(self) -> bool:
        if self.whole is None:
            return bool(self.stack.layers)
        (settings, changes), space = self._answered, self.whole.source.space
        sides = self.is_alive and self.is_volume and not space.sizes and (voxel_shape(self.layer) or (1, 1, 1))
        return (
            changes != self._changes
            or self._sizes != space.sizes
            or bool(sides and not np.allclose(np.divide(sides, min(sides)), space.shape or 1))
            or any(
                value is not settings[name] and (name in REGIONS or value != settings[name])
                for name, value in self.settings.items()
            )
        )

    def is_of(self, layer: Layer) -> bool:
        return self._layer() is layer

    @property
    def profile(self) -> _drawn.Profile | None:
        return _drawn.profile_of(self.layer, self._viewer.layers)

    @property
    def line(self) -> Line | None:
        """The profile's."""
        return self.profile.line(self.layer) if self.profile else None

    def add_correction(self, layer: Image) -> None:
        """It takes this image's place, under all that was drawn; and is analysed and coloured as this one is."""
        source, layers, after = self.layer, self._viewer.layers, Session.of(self._viewer, layer)
        after.uncorrected, after.drawn, shown = weakref.ref(source), self.drawn, self.stack.shown
        if self.profile:
            self.profile.images.add(layer)
        if is_analysed := self.whole is not None and source.ndim == layer.ndim == 2:
            after.stack.look_like(self.stack)
        _results.mark_opened(layer)
        layers.append(layer)
        for drawn in [own for own in layers if own in self.drawn]:
            layers.move(layers.index(drawn), len(layers))
        if is_analysed:
            after.set(**self.settings | {"edits": ()})
            after.run(show=[shown] if shown else [], first=True)

    def current_frame(self) -> int:
        return _inputs.frame_in_view(self._viewer, self.layer)

    def set(self, **settings: Any) -> None:
        self.settings |= settings
        for drawn in (value for value in settings.values() if isinstance(value, Layer)):
            self.drawn.add(drawn)
            for name in ("data", "paint", "translate", "affine"):
                if hasattr(drawn.events, name):
                    getattr(drawn.events, name).connect(self._on_region)
        self.settings_changed.emit(tuple(settings))
        self._follow()

    def run(
        self, add: Iterable[str] = (), show: Iterable[str] = (), first: bool = False, streaming: bool = False
    ) -> None:
        """Bring the analysis and its layers up to date with the settings, and `add` layers that are missing.

        With `first`, those of a first view are added too.
        """
        show = set(show)
        self._wanted |= {key: key in show or self._wanted.get(key, False) for key in (*add, *show)}
        self._wants_first_view |= first
        try:
            order = self._order([*self.stack.keys, *self._wanted])
        except InputError as error:
            self.jobs.cancel()
            self.jobs.ended.emit(sentence(error))
            return
        deliver = partial(self._deliver, (dict(self.settings), self._changes))
        self.jobs.start(partial(self._runner.carry_out, order), deliver, finish_first=streaming)

    def edit(self, edit: Edit, show: Iterable[str]) -> None:
        if self.whole is None or self.is_stale:
            raise InputError("There are no results to edit, or they are stale: press Run first.")
        self.set(edits=(*self.settings["edits"], edit))
        self.run(show=show)

    def undo(self) -> None:
        if not self.settings["edits"]:
            raise InputError("There is no edit to undo.")
        self.set(edits=self.settings["edits"][:-1])
        self.run()

    def _order(self, keys: list[str]) -> Order:
        layer, frame = self.layer, self.current_frame()
        image: Any = as_micrograph(layer)
        options = dict(self.settings)
        if self.kind is PointsSource:
            image = as_cloud(layer)
        elif self.is_volume:
            options |= {"voxel_size": _inputs.typed_size(layer, image.voxel_size), "voxel_shape": voxel_shape(layer)}
        else:  # the user has said that a stack is a movie
            image = replace(image, plane_spacing=None)
            options |= {"pixel_size": _inputs.typed_size(layer, image.pixel_size), "frame_time": None}
        options |= {} if {"atoms", "shifts", "shift_scale"}.isdisjoint(keys) else {"atoms": True}
        regions = {
            name: _inputs.solid_region(drawn, layer) if self.is_volume else _inputs.region(drawn, layer, frame)
            for name in REGIONS
            if isinstance(drawn := options.get(name), Layer)
        }
        kind, all_phases = self.kind, options.pop("all_phases")

        def source() -> Source:
            drawn = {name: draw() for name, draw in regions.items()}
            return replace(kind.of(image, options | drawn), all_phases=all_phases)

        one_frame = frame if self._follows_frames else None
        highlight = None if self.is_stale else self.stack.content(CHOSEN)  # a new result has other rows
        return Order(source, one_frame, self.phase, keys, dict(self.variants), self._wants_first_view, highlight)

    def _deliver(self, asked: tuple[dict[str, Any], int], outcome: Outcome) -> Iterator[None]:
        """`asked` is the settings, and the count of other changes, that it answers to."""
        source, whole = self.layer, outcome.whole
        self.whole, self.phase, self.summary, self.frame = whole, outcome.phase, outcome.summary, outcome.frame
        self._answered = asked
        self._runner.keep(outcome)
        whole.display = whole.display | {"phase": self.phase} if whole.phases else whole.display
        if outcome.frame is None:
            _results.attach(source, whole)
        else:
            _results.detach(source)
        if whole.nm:
            _inputs.show_scale_bar(self._viewer)
        view = outcome.first_view if self._wants_first_view else {}  # a run that was queued brings it a second time
        self._wants_first_view &= not view
        if view:
            _inputs.show_in_depth(self._viewer, source)
        maps = {key for key, content in outcome.contents.items() if is_a_map(key, content)}
        has_chosen_map = any(self._wanted.get(key) for key in maps)
        for key, show in view.items():
            self._wanted[key] = self._wanted.get(key) or (show and not (has_chosen_map and key in maps))
        self.changed.emit()
        shown = [key for key in outcome.contents if self._wanted.get(key)]
        for key in dict.fromkeys([*shown, *outcome.contents]):  # what shows comes first
            if self.stack.put(key, outcome.contents[key], whole, outcome.frame, self._wanted.pop(key, None)):
                yield  # napari takes a while over each new layer
        for key in sorted(shown, key=height, reverse=True):  # a map comes last, and has the say on its companions
            if key in self.stack.layers:
                self.stack.show(key)
        self.stack.list_labels(self.current_frame())
        self._follow()

    def set_pixel_size(self, size: tuple[float, ...] | None) -> None:
        """Or a voxel's. All that is drawn on the image goes with it, and so does the view."""
        source, camera = self.layer, self._viewer.scene.camera
        of_others = [layer for other in self._others() if other.drawn is not self.drawn for layer in other.drawn]
        followers = [
            layer
            for layer in self._viewer.layers
            if not (isinstance(layer, Image) or _results.link_of(layer) or layer in of_others)
            and layer.units[-1] == source.units[-1]
        ]
        center, zoom, plane = camera.center, camera.zoom, self.current_frame()
        ratio = _inputs.calibrate(source, size, followers, 3 if self.is_volume else 2)
        _camera.rescale(self._viewer, center, zoom, ratio)
        if self.is_volume:
            self._viewer.dims.set_point(-3, source.data_to_world((plane, 0, 0))[0])

    def focus(self) -> None:
        """Bring this image to the front, since the user has chosen it."""
        source, layers = self.layer, list(self._viewer.layers)
        for other in filter(_results.is_source, layers):
            if other is not source:
                Session.of(self._viewer, other)._make_way(source, layers.index(other) > layers.index(source))
        while _ORPHANS:
            orphan = _ORPHANS.pop()
            orphan.visible &= orphan in self.drawn
        self.stack.bring_back()
        source.visible |= self.kind is not PointsSource  # coloured points may stand in for those

    def _make_way(self, other: Layer, covers_it: bool) -> None:
        is_elsewhere = not coincide(self.layer, other)
        if is_elsewhere and self.layer.visible:
            _camera.bring_into_view(self._viewer, other)
        drawn = self.drawn - Session.of(self._viewer, other).drawn
        self.stack.put_away([self.layer, *drawn] if is_elsewhere or covers_it else list(drawn))

    def _others(self) -> list["Session"]:
        return [other for other in _SESSIONS.values() if other is not self and other._viewer is self._viewer]

    @property
    def is_alive(self) -> bool:
        return self._layer() in self._viewer.layers

    def _follow(self) -> None:
        if self.is_alive:
            self.stack.follow(self.frame, self.is_stale)
            self.staleness_changed.emit()

    def _on_ended(self, problem: str) -> None:
        # What a failed or cancelled run asked for must not trouble the next.
        self._wanted.clear()
        self._wants_first_view = False
        if problem:
            self.set(**{name: self._answered[0][name] for name in ("edits", "all_phases") if name in self.settings})

    def _on_renamed(self) -> None:
        if self.whole is not None and self.frame is None and self.is_alive:
            self.whole.source = replace(self.whole.source, name=self.layer.name)
        self._follow()

    def _on_region(self, event: Any) -> None:
        drawn = event.source
        is_under_way = str(getattr(event, "action", "")).endswith("ing") or (
            isinstance(drawn, Shapes) and not drawn.data
        )
        if any(self.settings.get(name) is drawn for name in REGIONS) and not is_under_way and self.is_alive:
            self._changes += 1
            self._follow()
            if self.live:
                self.run(streaming=True)

    def _on_data(self) -> None:
        self._forget()
        if self.is_alive and self.live and self.stack.layers:
            self.run()

    def _forget(self) -> None:
        self.jobs.cancel()
        self.whole, self._runner = None, Runner()
        self.summary = ""
        if self.is_alive:
            _results.detach(self.layer)
            self._follow()
            self.changed.emit()

    @property
    def _follows_frames(self) -> bool:
        return self.live and self.is_alive and self.layer.ndim == 3 and self.kind is PlanarSource

    def _on_step(self) -> None:
        if self.whole is not None and self.whole.source.is_movie and self.is_alive:
            self.stack.list_labels(self.current_frame())
        if self._follows_frames and (self.jobs.busy or self.frame not in (None, self.current_frame())):
            self.run(streaming=True)

    def _on_inserted(self, event: Any) -> None:
        if (
            _results.was_opened(event.value)
            and _results.is_source(event.value)
            and self.is_alive
            and not self.is_of(event.value)
        ):
            self._make_way(event.value, covers_it=False)
        self._adopt(event.value)

    def _adopt(self, layer: Layer) -> None:
        """The layers of a reopened analysis are made by the reader, and become this session's."""
        link = _results.link_of(layer)
        if _drawn.profile_of(self._layer(), [layer]):
            self.drawn.add(layer)
        if link and link.content and link.result is self.whole:
            self.stack.adopt(link.key, layer)
            self.variants.setdefault(link.key, link.content.variant)

    def _on_removed(self, event: Any) -> None:
        self.stack.forget_removed()
        if gone := {name: None for name in REGIONS if self.settings.get(name) is event.value}:
            self.set(**gone)
        if event.value is self._layer():
            self.jobs.cancel()
            _ORPHANS.update([*self.stack.layers.values(), *self.drawn])
            _SESSIONS.pop(event.value, None)
