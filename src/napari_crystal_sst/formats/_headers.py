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
#: A mask may be squeezed further, so any file may claim this many bytes.
_ANY_FILE = 2**28

_NM = {"pm": 1e-3, "nm": 1, "mm": 1e6, "m": 1e9, "пм": 1e-3, "нм": 1, "мм": 1e6, "м": 1e9}
_NM |= dict.fromkeys(("a", "å", "ang", "angstrom", "ångstrom", "ångström"), 0.1)
_NM |= dict.fromkeys(("µm", "μm", "um", "micron", "мкм"), 1e3)
_SECONDS = {"ns": 1e-9, "ms": 1e-3, "s": 1, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600, "day": 86400}
_SECONDS |= dict.fromkeys(("µs", "μs", "us"), 1e-6) | {"d": 86400, "ps": 1e-12, "fs": 1e-15, "stunde": 3600}
_PREFIXES = {"femto": "f", "pico": "p", "nano": "n", "micro": "u", "mikro": "u", "milli": "m"}


def _factor(unit: Any, known: dict[str, Any]) -> float | None:
    """Of a unit that may be spelt out, and in the plural."""
    unit = plain_unit(unit)
    short = re.sub("(met(er|re)s?|sec(ond)?s?|sek(unden?)?)$", lambda match: match[0][0], unit)
    short = re.sub(f"^({'|'.join(_PREFIXES)})(?=[ms]$)", lambda match: _PREFIXES[match[0]], short)
    return known.get(short, known.get(re.sub("[sn]$", "", unit)) if len(unit) > 2 else None)


def number(text: str) -> float:
    """With a decimal point or, as software writes it in much of the world, a comma."""
    return float(text.replace(",", "."))


def as_text(raw: bytes) -> str:
    """In a header only names have letters, and the µ and the Å are what matter there."""
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def plain_unit(unit: Any) -> str:
    """Lower case, with no spaces, brackets or underscores, and with ImageJ's escapes decoded."""
    text = unit if isinstance(unit, str) else ""
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), text)
    return re.sub(r"[\s_\[\]]", "", text).lower().removesuffix(".")


def _scaled(value: Any, factor: float | None) -> float | None:
    if factor is None or value is None or not 0 < abs(float(value)) < math.inf:
        return None
    return abs(float(value)) * factor


def seconds(value: Any, unit: Any) -> float | None:
    return _scaled(value, _factor(unit, _SECONDS))


def nanometres(value: Any, unit: Any) -> float | None:
    return _scaled(value, _factor(unit, _NM))


def pixel_size(y: Any, y_unit: Any, x: Any, x_unit: Any) -> tuple[float, float] | None:
    """(y, x) in nm, or None unless both are lengths."""
    units = [plain_unit(unit) for unit in (y_unit, x_unit)]
    if any(unit.startswith("1/") or unit.endswith(("-1", "⁻¹", "rad")) for unit in units):
        raise InputError(f"It is a diffraction pattern (its axes are in {x_unit}): give a real-space image.")
    down, across = nanometres(y, y_unit), nanometres(x, x_unit)
    return (down, across) if down and across else None


def check_claim(path: Path, shape: tuple[int, ...], dtype: Any, compressed: bool) -> int:
    """The bytes that a header claims, if the limit allows them and the file can hold them."""
    check_size(shape)
    claimed, held = math.prod(map(int, shape)) * np.dtype(dtype).itemsize, path.stat().st_size
    claim = f"its header claims {' × '.join(map(str, shape))} pixels"
    if compressed and claimed > held * _COMPRESSION + _ANY_FILE:
        raise InputError(f"It is truncated, or nearly blank ({claim} in {held} bytes): save it again, uncompressed.")
    if not compressed and claimed > held:
        raise cut_short(f"{claim}, more than its {held} bytes can hold")
    return claimed


def raw_block(path: Path, dtype: np.dtype, offset: int, shape: tuple[int, ...], box: tuple[slice, ...]) -> np.ndarray:
    """Part of an uncompressed array. The file is opened for each block, so that nothing stays open or mapped."""
    return np.array(np.memmap(path, dtype, "r", offset, shape)[box], dtype.newbyteorder("="))


def cut_short(detail: str) -> InputError:
    return InputError(f"It is truncated or damaged ({detail}): copy or export it again.")
