"""What is analysed: an image or a movie, with its name and its options, all checked."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import read
from napari_crystal_sst._micrograph import History, Micrograph, as_micrograph, check_size, grey_shape
from napari_crystal_sst.analysis.inputs._fingerprint import fingerprint
from napari_crystal_sst.analysis.inputs._geometry import LEAST_SIDE, Geometry
from napari_crystal_sst.analysis.inputs._options import CALIBRATION, OPTIONS, Options, Step
from napari_crystal_sst.analysis.inputs._replay import Origin, settled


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
        options, image = settled(options, replace(image, data=_as_image(image.data)))
        own = {key: getattr(image, key) for key in CALIBRATION if options.get(key) is None and getattr(image, key)}
        return cls(image.data, Options(**(options | own)), image.name, tuple(own), image.history)._checked()

    def replace(self, **changes: Any) -> "Source":
        own = {key: getattr(self.options, key) for key in self.from_file}
        changes, image = settled(changes, Micrograph(self.image, self.name, history=self.history, **own))
        own = {key: getattr(image, key) for key in CALIBRATION if key not in changes and getattr(image, key)}
        options = Options(**(self.options.as_dict() | own | changes))
        return replace(self, options=options, from_file=tuple(own))._checked()

    def _checked(self) -> "Source":
        if self.options.edits and self.is_movie:
            raise InputError("A movie cannot be edited by hand: analyse the frame alone, and edit that.")
        for name, region in self.options.regions.items():
            if region.shape != self.shape[-2:]:
                raise InputError(
                    f"{name} has shape {region.shape}, but the image has {self.shape[-2:]}: make them the same."
                )
            if not read(region.any()):
                raise InputError(f"{name} is empty: mark some pixels in it, or leave it out.")
        return self

    @property
    def parameters(self) -> dict[str, Any]:
        """The options, for a replay."""
        return Origin(self.image, self.from_file, bool(self.history.tables)).marked(self.options.as_dict())

    def outdates(self, earlier: "Source") -> set[Step]:
        """The first step that each changed option bears on. Both are of the same pixels."""
        steps = {OPTIONS[name].step for name in self.options.differences(earlier.options)}
        if self.geometry.zoom != earlier.geometry.zoom:
            steps.add(Step.PIXELS)
        if self.options.resolution_in_pixels != earlier.options.resolution_in_pixels:  # by the pixel size
            steps.add(OPTIONS["resolution"].step)
        return steps

    def shares(self, step: Step, earlier: "Source") -> bool:
        """Whether that step, and all before it, give what they gave."""
        return all(outdated > step for outdated in self.outdates(earlier))

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        """Of the pixels of the image and of each region, by which a resumed run knows its own results."""
        return {name: fingerprint(data) for name, data in ({"image": self.image} | self.options.regions).items()}

    @property
    def shape(self) -> tuple[int, ...]:
        """Without the colours."""
        return grey_shape(self.image.shape)

    @property
    def is_movie(self) -> bool:
        return len(self.shape) == 3

    def frame_index(self, frame: int | None) -> int | None:
        """From 0, where −1 was the last. None for a single image."""
        if frame is None or not self.is_movie:
            return None
        if frame not in range(-self.shape[0], self.shape[0]):
            raise InputError(f"There is no frame {frame}: give one from 0 to {self.shape[0] - 1}, or -1 for the last.")
        return int(frame) % self.shape[0]

    @property
    def geometry(self) -> Geometry:
        return Geometry((self.shape[-2], self.shape[-1]), self.options.pixel_size)


def _as_image(image: Any) -> Any:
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
    # A lone channel or slice is no axis. A movie may have a single frame.
    while len(grey_shape(image.shape)) > 2 and 1 in image.shape[1:]:
        image = image.squeeze(image.shape.index(1, 1))
    if len(grey_shape(image.shape)) > 3 and len(image) == 1:
        image = image[0]
    shape = grey_shape(image.shape)
    if len(shape) not in (2, 3):
        raise InputError(f"The data have shape {image.shape}: give (row, col), or (frame, row, col) for a movie.")
    if min(shape[-2:]) < LEAST_SIDE or not shape[0]:
        raise InputError(
            f"The image is too small ({' × '.join(map(str, shape))} pixels): "
            f"it needs at least {LEAST_SIDE} on each side, and several lattice periods."
        )
    check_size(image.shape)
    return image
