"""The one analysis of an image layer that all widgets share, with its settings and its result layers."""

import weakref
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from psygnal import Signal

from napari_crystal_sst._errors import InputError, sentence
from napari_crystal_sst._progress import Progress, part_of
from napari_crystal_sst.analysis._run import run
from napari_crystal_sst.analysis.inputs._options import DEFAULTS, REGIONS, Options
from napari_crystal_sst.analysis.inputs._source import Source
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._summary import summary
from napari_crystal_sst.analysis.runs._movie import Series
from napari_crystal_sst.plugin._jobs import Jobs
from napari_crystal_sst.plugin.layers import _inputs, _results
from napari_crystal_sst.plugin.layers._contents import Content, DefectFilter, content, height

_SESSIONS: "weakref.WeakKeyDictionary[Image, Session]" = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class _Outcome:
    found: Result
    contents: dict[str, Content | None]
    summary: str
    frame: int | None  # of a movie, if only that was analysed
    series: tuple[Options, Series] | None
    checksum: int | None


def _checksum(data: Any) -> int | None:
    """None where reading all the pixels would take long."""
    return zlib.crc32(data.tobytes()) if isinstance(data, np.ndarray) and data.nbytes <= 2**27 else None


class Session:
    #: Results, or settings, are new.
    changed = Signal()

    @classmethod
    def of(cls, viewer: Any, layer: Image) -> "Session":
        if layer not in _SESSIONS:
            _SESSIONS[layer] = cls(viewer, layer)
        return _SESSIONS[layer]

    def __init__(self, viewer: Any, layer: Image) -> None:
        self._viewer, self._layer = viewer, weakref.ref(layer)
        self.jobs = Jobs()
        #: The options of `analyze`. A region may be a layer, which is read again at each run.
        self.settings: dict[str, Any] = dict(DEFAULTS)
        self.defect_filter = DefectFilter()
        self.live = False
        self.found: Result | None = None
        self.summary = ""
        self.frame: int | None = None
        self._outputs: dict[str, Layer] = {}
        self._wanted: dict[str, bool] = {}  # layers asked for by runs that have not delivered yet
        self._whole: Result | None = None  # the last of the whole layer, which a live frame does not displace
        self._checksum: int | None = None
        self._series: tuple[Options, Series] | None = None
        if link := _results.link_of(layer):  # a reopened analysis
            self.found, self.summary = link.result, summary(link.result)
            self.settings = link.result.options.as_dict()
            self._whole = link.result
            self._adopt()
        self.jobs.ended.connect(self._on_ended)
        viewer.layers.events.inserted.connect(self._adopt)
        viewer.layers.events.removed.connect(self._on_removed)
        viewer.dims.events.current_step.connect(self._on_step)
        layer.events.data.connect(self._on_data)
        for name in ("scale", "translate", "rotate", "shear", "affine", "units"):
            getattr(layer.events, name).connect(self._on_moved)

    @property
    def layer(self) -> Image:
        layer = self._layer()
        if layer is None or layer not in self._viewer.layers:
            raise InputError("The image layer was deleted: choose another.")
        return layer

    @property
    def outputs(self) -> dict[str, Layer]:
        return {key: layer for key, layer in self._outputs.items() if layer in self._viewer.layers}

    def is_of(self, layer: Layer) -> bool:
        return self._layer() is layer

    def current_frame(self) -> int:
        return _inputs.frame_in_view(self._viewer, self.layer)

    def run(self, add: Iterable[str] = (), show: Iterable[str] = (), streaming: bool = False) -> None:
        """Bring the analysis and its layers up to date with the settings, and `add` layers that are missing."""
        self._wanted |= {key: key in show or self._wanted.get(key, False) for key in add}
        try:
            work = self._work([*self.outputs, *self._wanted])
        except InputError as error:
            self.jobs.cancel()
            self.jobs.ended.emit(sentence(error))
            return
        self.jobs.start(work, self._deliver, finish_first=streaming)

    def _work(self, keys: list[str]) -> Callable[[Progress], _Outcome]:
        """Read all that is needed from the GUI now, so that the worker touches no layer."""
        layer, settings, frame = self.layer, dict(self.settings), self.current_frame()
        image = _inputs.micrograph(layer)
        settings |= {"pixel_size": _inputs.typed_pixel_size(layer), "frame_time": None}
        regions = {
            name: _inputs.region(settings[name], layer, frame) for name in REGIONS if isinstance(settings[name], Layer)
        }
        one_frame = frame if self.live and layer.ndim == 3 else None
        chosen = self.defect_filter

        def work(progress: Progress) -> _Outcome:
            source = Source.of(image, settings | {name: draw() for name, draw in regions.items()})
            checksum = _checksum(image.data)
            found, series = self._analyze(source, checksum, one_frame, part_of(progress, 0, 0.8))
            contents = {}
            for index, key in enumerate(dict.fromkeys(keys)):
                progress(0.8 + 0.2 * index / len(keys), "Drawing the maps")
                contents[key] = content(found, key, chosen)
            return _Outcome(found, contents, summary(found), one_frame if series else None, series, checksum)

        return work

    def _analyze(
        self, source: Source, checksum: int | None, frame: int | None, progress: Progress
    ) -> tuple[Result, tuple[Options, Series] | None]:
        """The result, and the series that it is one frame of, if it is."""
        # Pixels can be edited in place, of which napari says nothing.
        previous, series = self._whole if self._checksum in (None, checksum) else None, self._series
        if frame is None or (previous is not None and not source.options.differences(previous.options)):
            return run(source, progress, previous), None
        if series is None or source.options.differences(series[0]):
            progress(0, "Finding the lattice")
            series = source.options, Series.of(source)[0]
        return series[1].preview(source, frame), series

    def _deliver(self, outcome: _Outcome) -> Iterator[None]:
        source = self.layer
        self.found, self.summary, self.frame = outcome.found, outcome.summary, outcome.frame
        self._series = outcome.series
        if outcome.frame is None:
            self._whole, self._checksum = outcome.found, outcome.checksum
            _results.attach(source, outcome.found, _results.SOURCE)
        else:
            _results.detach(source)
        if outcome.found.options.pixel_size:
            _inputs.show_scale_bar(self._viewer)
        self.changed.emit()
        for key in sorted(outcome.contents, key=lambda key: not self._wanted.get(key)):  # what shows comes first
            show = self._wanted.pop(key, None)
            inserted = self._put(key, outcome.contents[key], outcome, show)
            if show and key in self.outputs:
                self.show(key)
            if inserted:
                yield  # napari takes a while over each new layer

    def _put(self, key: str, new: Content | None, outcome: _Outcome, show: bool | None) -> bool:
        """Update, replace or add one layer, and say if a layer was inserted. `show` is None unless it was asked for."""
        source, layers, old = self.layer, self._viewer.layers, self.outputs.get(key)
        where = _results.placement(source, outcome.frame)
        if old is not None and new is not None and _results.fits(old, new):
            _results.update(old, new, outcome.found, key, where)
            return False
        look, index = {"visible": show}, None
        if old is not None:
            look, index = _results.look_of(old), layers.index(old)
            layers.remove(old)
        if new is None or (old is None and show is None):  # the latter: the user deleted it meanwhile
            return False
        selected, layer = list(layers.selection), _results.make(new, outcome.found, key, source, where, **look)
        layers.insert(self._slot(key) if index is None else index, layer)
        # The map in view takes the selection from its image, which brings it up in the list. Other layers keep theirs.
        takes_over = show and selected == [source] and isinstance(layer, Image) and key != "bd"
        self._outputs[key], layers.selection = layer, [layer] if takes_over else selected
        return True

    def _slot(self, key: str) -> int:
        """Just above the image, and above those of its results that belong lower."""
        lower = [layer for other, layer in self.outputs.items() if height(other) <= height(key)]
        return 1 + max(self._viewer.layers.index(layer) for layer in (self.layer, *lower))

    def show(self, key: str | None) -> None:
        """Make a layer visible. Maps that colour the whole image would muddy each other, so one hides the rest."""
        outputs = self.outputs
        if key is None or (key != "bd" and isinstance(outputs[key], Image | Labels)):
            kept = {key, "bd"} if key == "angle" else {key}  # BD is see-through, and is drawn to go with Angle
            for name, layer in outputs.items():
                if isinstance(layer, Image | Labels) and name not in kept:
                    layer.visible = False
        if key is not None:
            outputs[key].visible = True

    def set_pixel_size(self, size: tuple[float, float] | None) -> None:
        drawn = {layer for name in REGIONS if isinstance(layer := self.settings[name], Layer)}
        _inputs.calibrate(self.layer, size, list(drawn - {*self.outputs.values()}))

    def _alive(self) -> bool:
        return self._layer() in self._viewer.layers

    def _on_ended(self) -> None:
        self._wanted.clear()  # what a failed or cancelled run asked for must not trouble the next

    def _on_moved(self) -> None:
        if self._alive():
            for layer in self.outputs.values():
                _results.place(layer, _results.placement(self.layer, self.frame))

    def _on_data(self) -> None:
        self.jobs.cancel()
        self.found = self._whole = self._series = None
        self.summary = "The image has changed: press Run to bring the results up to date." if self.outputs else ""
        if self._alive():
            _results.detach(self.layer)
            self.changed.emit()
            if self.live and self.outputs:
                self.run()

    def _on_step(self) -> None:
        movie = self.live and self._alive() and self.layer.ndim == 3
        if movie and (self.jobs.busy or self.frame not in (None, self.current_frame())):
            self.run(streaming=True)

    def _adopt(self) -> None:
        """The layers of a reopened analysis are made by the reader, and become this session's."""
        for layer in self._viewer.layers:
            link = _results.link_of(layer)
            if link and link.result is self.found and link.key != _results.SOURCE:
                self._outputs[link.key] = layer

    def _on_removed(self, event: Any) -> None:
        self._outputs = self.outputs
        self.settings |= {name: None for name in REGIONS if self.settings[name] is event.value}
        if event.value is self._layer():
            self.jobs.cancel()
            _SESSIONS.pop(event.value, None)
