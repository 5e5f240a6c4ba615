"""PNG, JPEG, GIF and BMP, which have no calibration."""

import os
import tempfile
import weakref
import zlib
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import lazy
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.formats._headers import LAZY_BYTES, check_claim
from napari_crystal_sst.formats._layout import BY_INDEX, is_colour_scale, upright

#: How each starts, and Pillow's name for it.
KINDS = {b"\x89PNG": "Png", b"\xff\xd8\xff": "Jpeg", b"GIF8": "Gif", b"BM": "Bmp"}
_EXIF_ORIENTATION = 274


def read_picture(path: Path) -> list[Micrograph]:
    with path.open("rb") as file:
        head = file.read(26)
    kind = next((kind for start, kind in KINDS.items() if head.startswith(start)), None)
    if kind is None:
        raise InputError("It is no picture, whatever its ending: export it again.")
    # `Image.open` would apply Pillow's limit on the size in place of ours.
    with getattr(import_module(f"PIL.{kind}ImagePlugin"), f"{kind}ImageFile")(path) as picture:
        check_claim(path, (picture.height, picture.width), "u1", compressed=True)
        orientation = picture.getexif().get(_EXIF_ORIENTATION, 1)
        if getattr(picture, "n_frames", 1) > 1:
            return [Micrograph(upright(_animation(picture), orientation, 1), "")]
        if kind == "Png" and head[24] == 16 and head[25] != 0:  # Pillow keeps only the upper 8 of their 16 bits
            data = _deep_colours(path)
        elif picture.mode == "P" and _shows_values(picture):
            return [Micrograph(np.array(upright(np.array(picture), orientation, 0)), "", assumptions=(BY_INDEX,))]
        else:
            data = _pixels(picture)
    return [Micrograph(np.array(upright(data, orientation, 0)), "")]


def _shows_values(picture: Any) -> bool:
    palette = np.reshape(picture.getpalette(), (-1, 3))
    return "transparency" not in picture.info and is_colour_scale(palette[np.unique(np.array(picture))])


def _pixels(picture: Any) -> np.ndarray:
    """Palettes, and the frames of an animation, must first be looked up or composed."""
    if picture.mode in ("L", "I", "I;16", "I;16B", "F") and picture.format != "GIF":
        return np.asarray(picture)
    return _fewest_colours(np.asarray(picture.convert("RGBA")))


def _deep_colours(path: Path) -> np.ndarray:
    import imagecodecs

    data = imagecodecs.png_decode(path.read_bytes())
    return _fewest_colours(data[..., [0, 0, 0, 1]] if data.shape[-1] == 2 else data)


def _fewest_colours(data: np.ndarray) -> np.ndarray:
    """Without an alpha that hides nothing, and without colours that are all grey."""
    if not (data[..., 3:] == np.iinfo(data.dtype).max).all():
        return data
    return data[..., 0] if (data[..., :1] == data[..., 1:3]).all() else data[..., :3]


def _animation(picture: Any) -> Any:
    from PIL import ImageSequence

    frames = _Spool(map(_pixels, ImageSequence.Iterator(picture)))
    if np.prod(frames.shape) * frames.dtype.itemsize > LAZY_BYTES:
        return lazy(frames, frames.shape, frames.dtype, frames=True)
    return frames((slice(None),))


class _Spool:
    """Frames in a temporary file. An animation can be decoded only from its start, and may far outgrow its own file."""

    def __init__(self, frames: Iterable[np.ndarray]) -> None:
        handle, self._path = tempfile.mkstemp(prefix="crystal-sst-")
        weakref.finalize(self, Path(self._path).unlink, missing_ok=True)
        self._places = []
        with os.fdopen(handle, "wb") as file:
            for frame in frames:
                self._places.append((file.tell(), file.write(zlib.compress(frame.tobytes(), 1)), frame.shape))
        self.dtype, self.shape = frame.dtype, (len(self._places), *max(shape for *_, shape in self._places))

    def __call__(self, box: tuple[slice, ...]) -> np.ndarray:
        places = self._places[box[0]]
        out = np.empty((len(places), *self.shape[1:]), self.dtype)
        with Path(self._path).open("rb") as file:
            for frame, (offset, length, shape) in zip(out, places, strict=True):
                file.seek(offset)
                own = np.frombuffer(zlib.decompress(file.read(length)), self.dtype).reshape(shape)
                if shape == frame.shape:
                    frame[:] = own
                else:  # it has fewer colours than other frames
                    frame[..., :3], frame[..., 3:] = np.atleast_3d(own), 255
        return out[:, *box[1:]]
