"""Asylum's Igor waves, which are (x, y, channel), with y upwards."""

import re
from pathlib import Path

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.formats._headers import pixel_size
from napari_crystal_sst.formats.probes._channels import CURVES


def read_ibw(path: Path) -> list[Micrograph]:
    from igor2 import binarywave

    with path.open("rb") as file:
        wave = binarywave.load(file)["wave"]
    data, header, labels = wave["wData"], wave["wave_header"], wave.get("labels") or [[], [], []]
    if data.ndim not in (2, 3) or any(labels[1]) or min(data.shape[:2]) <= 4:
        raise InputError(CURVES)
    x_unit, y_unit = (b"".join(unit).decode("latin-1") for unit in header["dimUnits"][:2])
    size = pixel_size(header["sfA"][1], y_unit, header["sfA"][0], x_unit)
    planes = np.array(np.atleast_3d(data).T[:, ::-1], data.dtype.newbyteorder("="))
    # A label may end in what is left of a longer one.
    names = [re.sub(r"(Retrace|Trace).*", r"\1", label.decode("latin-1")) for label in labels[2][1:]]
    if len(planes) > 1 and not any(names):
        return [Micrograph(planes, "", size)]
    names += [""] * len(planes)
    return [Micrograph(plane, name, size) for plane, name in zip(planes, names, strict=False)]
