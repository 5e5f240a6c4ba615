"""What is analysed: an image or a movie, with its name and its options, all checked."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import BLOCK, read
from napari_crystal_sst._micrograph import History, as_micrograph, check_size, grey_shape
from napari_crystal_sst.analysis.inputs._geometry import LEAST_SIDE, Geometry
from napari_crystal_sst.analysis.inputs._options import CALIBRATION, REGIONS, Options


@dataclass(frozen=True, eq=False)
class Source:
    image: Any  # a numpy or dask array
    options: Options
    name: str
    from_file: tuple[str, ...] = ()  # the options that are the image's own calibration, and were not typed
    history: History = field(default_factory=History)
    all_phases: bool = False  # or only the one that most of it shows

    @classmethod
    def of(cls, image: Any, options: dict[str, Any]) -> "Source":
        """From anything that `analyze` takes. A `Micrograph` brings its calibration, unless an option gives one."""
        image = as_micrograph(image)
        own = {key: getattr(image, key) for key in CALIBRATION if options.get(key) is None and getattr(image, key)}
        checked = Options(**(options | own))
        return cls(_as_image(image.data, checked), checked, image.name, tuple(own), image.history)

    def replace(self, **changes: Any) -> "Source":
        options = Options(**(self.options.as_dict() | changes))
        from_file = tuple(key for key in self.from_file if key not in changes)
        return replace(self, image=_as_image(self.image, options), options=options, from_file=from_file)

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        """Of the pixels of the image and of each region, by which a resumed run knows its own results."""
        return {name: _fingerprint(data) for name, data in ({"image": self.image} | self.options.regions).items()}

    @property
    def shape(self) -> tuple[int, ...]:
        """Without the colours."""
        return grey_shape(self.image.shape)

    @property
    def is_movie(self) -> bool:
        return len(self.shape) == 3

    @property
    def geometry(self) -> Geometry:
        return Geometry((self.shape[-2], self.shape[-1]), self.options.pixel_size)


def _fingerprint(data: Any) -> str:
    digest, shape = hashlib.sha256(str(data.shape).encode()), grey_shape(data.shape)
    for frame, top in product(np.ndindex(shape[:-2]), range(0, shape[-2], BLOCK)):
        rows = np.asarray(read(data[*frame, top : top + BLOCK]))
        digest.update(np.ascontiguousarray(rows, rows.dtype.newbyteorder("=")).view(np.uint8).data)
    return digest.hexdigest()


def _as_image(image: Any, options: Options) -> Any:
    """A numpy or dask array that holds an image or a movie, or an InputError that says why it does not."""
    if isinstance(image, str) or hasattr(image, "__fspath__"):
        raise InputError("analyze takes an image, not a path: pass read_micrographs(path)[0].")
    if hasattr(image, "chunks") and not hasattr(image, "dask") and hasattr(image, "dtype"):  # zarr, HDF5
        import dask.array as da

        image = da.from_array(image, name=False)
    elif not hasattr(image, "dask"):
        try:
            image = np.asanyarray(image)
        except ValueError as error:
            raise InputError("The frames differ in shape: crop them to one size.") from error
    if image.dtype.kind == "c":
        raise InputError("The data are complex, as a Fourier transform's are: analyse their modulus or their phase.")
    if image.dtype.kind not in "buif":
        raise InputError(f"The data are of type {image.dtype}, not numbers: give an image.")
    if image.ndim > 2 and image.shape[-1] == 1:  # a lone channel
        image = image[..., 0]
    shape = grey_shape(image.shape)
    if len(shape) not in (2, 3):
        raise InputError(f"The data have shape {image.shape}: give (row, col), or (frame, row, col) for a movie.")
    if min(shape[-2:]) < LEAST_SIDE or not shape[0]:
        raise InputError(
            f"The image is too small ({' × '.join(map(str, shape))} pixels): "
            f"it needs at least {LEAST_SIDE} on each side, and several lattice periods."
        )
    check_size(image.shape)
    if options.edits and len(shape) == 3:
        raise InputError("A movie cannot be edited by hand: analyse the frame alone, and edit that.")
    for name in REGIONS:
        region = getattr(options, name)
        if region is not None and region.shape != shape[-2:]:
            raise InputError(f"{name} has shape {region.shape}, but the image has {shape[-2:]}: make them the same.")
        if region is not None and not read(region.any()):
            raise InputError(f"{name} is empty: mark some pixels in it, or leave it out.")
    return image
