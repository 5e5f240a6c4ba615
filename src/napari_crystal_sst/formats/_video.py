"""MP4 and AVI, through PyAV. Frames are decoded as they are asked for."""

import threading
from collections.abc import Iterator
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import lazy
from napari_crystal_sst._micrograph import Micrograph

#: To decode so many frames takes about as long as to seek.
_NEAR = 32
#: A grey picture's compressed colours differ by up to this.
_TINT = 6
#: Frames whose times are off an even pace by this share of the frame time are uneven.
_UNEVEN = 0.5


def pyav() -> Any:
    try:
        return import_module("av")
    except ImportError:
        raise InputError('Video needs PyAV: install it with pip install "napari-crystal-sst[video]".') from None


def read_video(path: Path) -> list[Micrograph]:
    frames = _Frames(path)
    times = np.array(frames.stamps) * frames.tick
    count, frame_time = len(times), float(f"{np.ptp(times) / max(len(times) - 1, 1):.6g}") or None
    said = ["Its frame time is that of playback. If it was sped up or slowed down, give the true one."]
    if frame_time and abs(times - times[0] - frame_time * np.arange(count)).max() > _UNEVEN * frame_time:
        said.append("Its frames are not evenly spaced in time, and their mean spacing is taken.")
    if count == 1:
        return [Micrograph(frames((slice(0, 1),))[0], "")]
    data = lazy(frames, (count, *frames.shape), frames.dtype, frames=True)
    return [Micrograph(data, "", frame_time=frame_time, assumptions=tuple(said))]


class _Frames:
    """It keeps its place, since a frame can be decoded only after those before it, back to a key frame."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        self._decoded: Iterator[Any] | None = None
        self._next = 0
        with pyav().open(str(path)) as video:
            if not video.streams.video:
                raise InputError("It holds no pictures: give a video.")
            stream = video.streams.video[0]
            # The header's count of frames is missing or wrong in many files, and a cut file has fewer.
            packets = (packet for packet in video.demux(stream) if packet.size and not packet.is_discard)
            self.stamps = sorted(packet.dts if packet.pts is None else packet.pts for packet in packets)
            self.tick, self._can_seek = (
                float(stream.time_base),
                video.format.name != "avi" or not stream.codec_context.has_b_frames,
            )
        self._format = "rgb24"
        first = next(self._from(0), None)
        if first is None:
            raise InputError("It has no frame that can be decoded: copy or export it again.")
        colours = first.to_ndarray(format="rgb24").astype(int)
        if np.quantile(np.ptp(colours, axis=-1), 0.999) <= _TINT:
            self._format = "gray16le" if first.format.components[0].bits > 8 else "gray"
        self.shape, self.dtype = self._pixels(first).shape, self._pixels(first).dtype

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None, "_decoded": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def _pixels(self, frame: Any) -> np.ndarray:
        """As a player shows them: a phone's video says how it is turned."""
        return np.rot90(frame.to_ndarray(format=self._format), round(frame.rotation / 90))

    def _from(self, index: int) -> Iterator[Any]:
        with pyav().open(str(self._path)) as video:
            stream = video.streams.video[0]
            if index and self._can_seek:
                video.seek(self.stamps[index], stream=stream)
                yield from (frame for frame in video.decode(stream) if frame.pts >= self.stamps[index])
            else:
                yield from islice(video.decode(stream), index, None)

    def _frame(self, index: int) -> np.ndarray:
        if self._decoded is None or not 0 <= index - self._next <= (_NEAR if self._can_seek else index):
            self._decoded, self._next = self._from(index), index
        try:
            frame = next(islice(self._decoded, index - self._next, None))
        except (StopIteration, pyav().FFmpegError, OSError):
            self._decoded = None
            raise InputError(f"{self._path.name}: Its frame {index} cannot be decoded: copy the file again.") from None
        self._next = index + 1
        return self._pixels(frame)

    def __call__(self, box: tuple[slice, ...]) -> np.ndarray:
        with self._lock:
            frames = [self._frame(index) for index in range(len(self.stamps))[box[0]]]
        return np.array(frames, self.dtype).reshape(-1, *self.shape)[:, *box[1:]]
