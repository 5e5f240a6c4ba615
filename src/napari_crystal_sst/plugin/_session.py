"""The one analysis of an image layer that all widgets share, with its settings and its result layers."""

import weakref
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from psygnal import Signal

from napari_crystal_sst._errors import InputError, sentence
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.analysis._analyze import DEFAULTS, reanalyze, run, unpack
from napari_crystal_sst.analysis._options import REGIONS, Options
from napari_crystal_sst.analysis._result import Analysis, Progress
from napari_crystal_sst.plugin import _inputs, _layers
from napari_crystal_sst.plugin._contents import Content, DefectFilter, content, height
from napari_crystal_sst.plugin._jobs import Jobs

_SESSIONS: "weakref.WeakKeyDictionary[Image, Session]" = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class _Outcome:
    found: Analysis
    contents: dict[str, Content | None]
    summary: str
    frame: int | None  # of a movie, if only that was analysed
    series: Any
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
        self.found: Analysis | None = None
        self.summary = ""
        self.frame: int | None = None
        self._outputs: dict[str, Layer] = {}
        self._wanted: dict[str, bool] = {}  # layers asked for by runs that have not delivered yet
        self._whole: Analysis | None = None  # the last of the whole layer, which a live frame does not displace
        self._checksum: int | None = None
        self._series: tuple[Options, Any] | None = None
        if link := _layers.link_of(layer):  # a reopened analysis
            self.found, self.summary = link.analysis, link.analysis.summary()
            self.settings = link.analysis.parameters
            self._whole = link.analysis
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
        settings |= {"pixel_size": image.pixel_size, "frame_time": image.frame_time}
        regions = {
            name: _inputs.region(settings[name], layer, frame) for name in REGIONS if isinstance(settings[name], Layer)
        }
        one_frame = frame if self.live and layer.ndim == 3 else None
        chosen = self.defect_filter

        def work(progress: Progress) -> _Outcome:
            def first_part(done: float, message: str) -> None:
                progress(0.8 * done, message)

            options = settings | {name: draw() for name, draw in regions.items()}
            found, series = self._analyze(image, options, one_frame, first_part)
            contents = {}
            for index, key in enumerate(dict.fromkeys(keys)):
                progress(0.8 + 0.2 * index / len(keys), "Drawing the maps")
                contents[key] = content(found, key, chosen)
            return _Outcome(
                found, contents, found.summary(), one_frame if series else None, series, _checksum(image.data)
            )

        return work

    def _analyze(
        self, image: Micrograph, options: dict[str, Any], frame: int | None, progress: Progress
    ) -> tuple[Analysis, Any]:
        """The analysis, and the series that it is one frame of, if it is."""
        previous, series = self._whole, self._series
        data, checked, name = unpack(image, options)
        if previous is not None and self._checksum not in (None, _checksum(data)):
            previous = None  # the pixels were edited in place, of which napari says nothing
        if previous is not None and (frame is None or not checked.differences(previous._options)):
            return reanalyze(previous, progress, **options), None
        if frame is None:
            return run(data, checked, name, progress), None
        from napari_crystal_sst.analysis._movie import Series

        if series is None or checked.differences(series[0]):
            progress(0, "Finding the lattice")
            series = checked, Series.of(data, checked)[0]
        return series[1].preview(data[frame], replace(checked, frame_time=None), f"{name} frame {frame}"), series

    def _deliver(self, outcome: _Outcome) -> Iterator[None]:
        source = self.layer
        self.found, self.summary, self.frame = outcome.found, outcome.summary, outcome.frame
        self._series = outcome.series
        if outcome.frame is None:
            self._whole, self._checksum = outcome.found, outcome.checksum
            _layers.attach(source, outcome.found, _layers.SOURCE)
        else:
            _layers.detach(source)
        if outcome.found.pixel_size:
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
        where = _layers.placement(source, outcome.frame)
        if old is not None and new is not None and _layers.fits(old, new):
            _layers.update(old, new, outcome.found, key, where)
            return False
        look, index = {"visible": show}, None
        if old is not None:
            look, index = _layers.look_of(old), layers.index(old)
            layers.remove(old)
        if new is None or (old is None and show is None):  # the latter: the user deleted it meanwhile
            return False
        selected, layer = list(layers.selection), _layers.make(new, outcome.found, key, source, where, **look)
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
                _layers.place(layer, _layers.placement(self.layer, self.frame))

    def _on_data(self) -> None:
        self.jobs.cancel()
        self.found = self._whole = self._series = None
        self.summary = "The image has changed: press Run to bring the results up to date." if self.outputs else ""
        if self._alive():
            _layers.detach(self.layer)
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
            link = _layers.link_of(layer)
            if link and link.analysis is self.found and link.key != _layers.SOURCE:
                self._outputs[link.key] = layer

    def _on_removed(self, event: Any) -> None:
        self._outputs = self.outputs
        self.settings |= {name: None for name in REGIONS if self.settings[name] is event.value}
        if event.value is self._layer():
            self.jobs.cancel()
            _SESSIONS.pop(event.value, None)
