"""What is analysed: an image or a movie, with its name and its options, all checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import read
from napari_crystal_sst._micrograph import Micrograph, check_size, grey_shape
from napari_crystal_sst.analysis.inputs._geometry import LEAST_SIDE, Geometry
from napari_crystal_sst.analysis.inputs._options import CALIBRATION, REGIONS, Options


@dataclass(frozen=True, eq=False)
class Source:
    image: Any  # a numpy or dask array
    options: Options
    name: str

    @classmethod
    def of(cls, image: Any, options: dict[str, Any]) -> "Source":
        """From anything that `analyze` takes. A `Micrograph` brings its calibration, unless an option gives one."""
        name = "image"
        if isinstance(image, Micrograph):
            options = options | {key: getattr(image, key) for key in CALIBRATION if options.get(key) is None}
            image, name = image.data, image.name
        checked = Options(**options)
        return cls(_as_image(image, checked), checked, name)

    def replace(self, **changes: Any) -> "Source":
        options = Options(**(self.options.as_dict() | changes))
        return Source(_as_image(self.image, options), options, self.name)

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
    for name in REGIONS:
        region = getattr(options, name)
        if region is not None and region.shape != shape[-2:]:
            raise InputError(f"{name} has shape {region.shape}, but the image has {shape[-2:]}: make them the same.")
        if region is not None and not read(region.any()):
            raise InputError(f"{name} is empty: mark some pixels in it, or leave it out.")
    return image
