"""MRC images, stacks and volumes. Rows keep the file's order."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import lazy
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.formats._headers import LAZY_BYTES, check_claim, cut_short, nanometres, pixel_size, raw_block

_HEADER_BYTES = 1024
_TYPES = {0: "i1", 1: "i2", 2: "f4", 4: "c8", 6: "u2", 12: "f2"}
_SERIES_OF_VOLUMES = range(401, 631)
_IMOD_STAMP, _IMOD_AT = 1146047817, 152
#: FEI's older extended header has this size, and the pixel size in metres as its twelfth float.
_OLD_FEI_BYTES, _OLD_FEI_PIXEL = 128 * 1024, 11


def read_mrc(path: Path) -> list[Micrograph]:
    from mrcfile.dtypes import HEADER_DTYPE

    with path.open("rb") as file:
        raw = file.read(_HEADER_BYTES + 128)
    if len(raw) < _HEADER_BYTES:
        raise cut_short("its header is incomplete")
    # The machine stamp is often missing or wrong. In the wrong byte order, sizes and the mode are absurd.
    order = min("<>", key=lambda order: np.frombuffer(raw, f"{order}u4", 4).sum(dtype=float))
    header = np.frombuffer(raw, HEADER_DTYPE.newbyteorder(order), 1)[0]
    shape, mode = (int(header["nz"]), int(header["ny"]), int(header["nx"])), int(header["mode"])
    if min(shape) < 1:
        raise cut_short("its header gives no size")
    if mode not in _TYPES:
        raise InputError(f"Its MRC mode {mode} is not read: export it as 16-bit integers or as floats.")
    dtype, offset = np.dtype(order + _TYPES[mode]), _HEADER_BYTES + int(header["nsymbt"])
    size = check_claim(path, shape, dtype, compressed=False)
    if offset + size > path.stat().st_size:
        raise cut_short("its pixels run past its end")

    assumptions: tuple[str, ...] = ()
    if mode == 0:
        is_signed = _declared_sign(header, np.frombuffer(raw, f"{order}i4", 2, _IMOD_AT))
        if is_signed is None:
            first = np.fromfile(path, np.uint8, min(size, 2**20), offset=offset)
            is_signed = _roughness(first.view(np.int8)) < _roughness(first)
            assumptions = (f"Its bytes are taken as {'' if is_signed else 'un'}signed, which is the smoother image.",)
        dtype = np.dtype(np.int8 if is_signed else np.uint8)
    get = partial(raw_block, path, dtype, offset, shape)
    data = lazy(get, shape, dtype.newbyteorder("="), frames=True) if size > LAZY_BYTES else get((slice(None),))
    if (header["mapc"], header["mapr"]) == (2, 1):  # columns run along y
        data = data.swapaxes(1, 2)
    calibration = _calibration(header, raw[_HEADER_BYTES:], order)
    if header["ispg"] in _SERIES_OF_VOLUMES and shape[0] > header["mz"] > 1:
        raise InputError("It holds a series of volumes: export one of them.")
    # Space group 0 marks a stack of images.
    is_volume = (
        calibration and header["ispg"] > 0 and min(shape[0], header["mz"]) > 1 and path.suffix.lower() != ".mrcs"
    )
    apart = nanometres(float(header["cella"]["z"]) / int(header["mz"]), "Å") if is_volume else None
    return [Micrograph(data.squeeze(), "", calibration, assumptions=assumptions, plane_spacing=apart)]


def _declared_sign(header: Any, imod: np.ndarray) -> bool | None:
    """Bytes are signed since MRC2014. IMOD has a flag for it, and other older writers do not say."""
    if imod[0] == _IMOD_STAMP:
        return bool(imod[1] & 1)
    if header["dmax"] > max(127, header["dmin"]):
        return False
    return True if 20140 <= header["nversion"] < 21000 or header["dmin"] < min(0, header["dmax"]) else None


def _roughness(values: np.ndarray) -> float:
    return float(abs(np.diff(values.astype(np.int16))).sum())


def _calibration(header: Any, extended: bytes, order: str) -> tuple[float, float] | None:
    """Writers that know no pixel size leave the cell empty or negative, or put 1 Å per pixel; FEI's puts 1 m."""
    if header["nsymbt"] == _OLD_FEI_BYTES and header["exttyp"] not in (b"FEI1", b"FEI2"):
        metres = float(np.frombuffer(extended, f"{order}f4")[_OLD_FEI_PIXEL])
        if 0 < metres < 0.1:
            return pixel_size(metres, "m", metres, "m")
    y, x = (float(header["cella"][axis]) / max(int(header[f"m{axis}"]), 1) for axis in "yx")
    is_known = min(y, x, header["mx"], header["my"]) > 0 and x != 1 and x < 1e9
    return pixel_size(y, "Å", x, "Å") if is_known else None
