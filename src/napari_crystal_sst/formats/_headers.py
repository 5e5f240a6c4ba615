"""What every reader needs: units, and checks on a header before any memory is set aside for its data."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import check_size

#: Data of more bytes than this stay on disk until they are used.
LAZY_BYTES = 2**28
#: Deflate shrinks data at most 1032 times, and no image with a lattice comes near that.
_COMPRESSION = 2000

_NM = {"pm": 1e-3, "a": 0.1, "å": 0.1, "angstrom": 0.1, "ångström": 0.1, "nm": 1, "nanometer": 1, "nanometre": 1}
_NM |= dict.fromkeys(("µm", "μm", "um", "micron", "micrometer", "micrometre"), 1e3) | {"mm": 1e6, "m": 1e9}
_SECONDS = {"ns": 1e-9, "µs": 1e-6, "μs": 1e-6, "us": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600}


def plain_unit(unit: Any) -> str:
    """Lower case, with no spaces, brackets or underscores, and with ImageJ's escapes decoded."""
    text = unit if isinstance(unit, str) else ""
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), text)
    return re.sub(r"[\s_\[\]]", "", text).lower()


def _scaled(value: Any, factor: float | None) -> float | None:
    if factor is None or value is None or not 0 < abs(float(value)) < math.inf:
        return None
    return abs(float(value)) * factor


def seconds(value: Any, unit: Any) -> float | None:
    return _scaled(value, _SECONDS.get(plain_unit(unit)))


def pixel_size(y: Any, y_unit: Any, x: Any, x_unit: Any) -> tuple[float, float] | None:
    """(y, x) in nm, or None unless both are lengths."""
    units = [plain_unit(unit) for unit in (y_unit, x_unit)]
    if any(unit.startswith("1/") or unit.endswith(("-1", "⁻¹", "rad")) for unit in units):
        raise InputError(f"It is a diffraction pattern (its axes are in {x_unit}): give a real-space image.")
    down, across = (_scaled(size, _NM.get(unit, _NM.get(unit.removesuffix("s")) if len(unit) > 2 else None))
                    for size, unit in zip((y, x), units, strict=True))  # fmt: skip
    return (down, across) if down and across else None


def check_claim(path: Path, shape: tuple[int, ...], dtype: Any, compressed: bool) -> int:
    """The bytes that a header claims, if the limit allows them and the file can hold them."""
    check_size(shape)
    claimed, held = math.prod(map(int, shape)) * np.dtype(dtype).itemsize, path.stat().st_size
    if claimed > (held * _COMPRESSION + 2**24 if compressed else held):
        raise cut_short(f"its header claims {' × '.join(map(str, shape))} pixels, more than its {held} bytes can hold")
    return claimed


def raw_block(path: Path, dtype: np.dtype, offset: int, shape: tuple[int, ...], box: tuple[slice, ...]) -> np.ndarray:
    """Part of an uncompressed array. The file is opened for each block, so that nothing stays open or mapped."""
    return np.array(np.memmap(path, dtype, "r", offset, shape)[box], dtype.newbyteorder("="))


def cut_short(detail: str) -> InputError:
    return InputError(f"It is truncated or damaged ({detail}): copy or export it again.")
