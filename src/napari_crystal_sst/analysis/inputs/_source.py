"""What is analysed: an image, a movie or a volume, with its name and its options, all checked."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import read
from napari_crystal_sst._micrograph import History, Micrograph, as_micrograph, check_size, grey_shape
from napari_crystal_sst.analysis.inputs._fingerprint import fingerprint
from napari_crystal_sst.analysis.inputs._geometry import LEAST_SIDE, Geometry, Space, is_large
from napari_crystal_sst.analysis.inputs._options import CALIBRATION, OPTIONS, Options, Settings, Step
from napari_crystal_sst.analysis.inputs._replay import Origin, settled


@dataclass(frozen=True, eq=False)
class Source(ABC):
    #: The name that is saved with a result, and the options that it takes.
    KIND: ClassVar[str]
    SETTINGS: ClassVar[type[Settings]]

    image: Any  # a numpy or dask array
    options: Settings
    name: str
    from_file: tuple[str, ...] = ()  # the options that are the image's own calibration, and were not typed
    history: History = field(default_factory=History)
    all_phases: bool = False  # or only the one that most of it shows

    @classmethod
    def of(cls, image: Any, options: dict[str, Any]) -> Self:
        """From anything that `analyze` takes. A `Micrograph` brings its calibration, unless an option gives one."""
        image = as_micrograph(image)
        image = replace(image, data=cls._checked_data(image.data))
        options, known = settled(options, image, {key: getattr(image, key) for key in cls._calibration()})
        own = {key: value for key, value in known.items() if value and options.get(key) is None}
        return cls(image.data, cls.SETTINGS(**(options | own)), image.name, tuple(own), image.history)._checked()

    def replace(self, **changes: Any) -> Self:
        known = {key: getattr(self.options, key) if key in self.from_file else None for key in self._calibration()}
        changes, known = settled(changes, Micrograph(self.image, self.name, history=self.history), known)
        own = {key: value for key, value in known.items() if value and key not in changes}
        options = self.SETTINGS(**(self.options.as_dict() | own | changes))
        return replace(self, options=options, from_file=tuple(own))._checked()

    @classmethod
    def _calibration(cls) -> list[str]:
        return [key for key in CALIBRATION if key in cls.SETTINGS.declared()]

    @staticmethod
    @abstractmethod
    def _checked_data(image: Any) -> Any:
        """A numpy or dask array of this kind, or an InputError that says why it is none."""

    @property
    @abstractmethod
    def space(self) -> Space: ...

    @property
    @abstractmethod
    def is_large(self) -> bool:
        """Whether its maps stay lazy."""

    def _checked(self) -> Self:
        shape = self.shape[-len(self.space.spatial) :]
        for name, region in self.options.regions.items():
            if region.shape != shape:
                raise InputError(f"{name} has shape {region.shape}, but the image has {shape}: make them the same.")
            if not read(region.any()):
                raise InputError(f"{name} is empty: mark some pixels in it, or leave it out.")
        return self

    @property
    def parameters(self) -> dict[str, Any]:
        """The options, for a replay."""
        return Origin(self.image, self.from_file, bool(self.history.tables)).marked(self.options.as_dict())

    def outdates(self, earlier: Self) -> set[Step]:
        """The first step that each changed option bears on. Both are of the same pixels."""
        return {self.SETTINGS.declared()[name].step for name in self.options.differences(earlier.options)}

    def shares(self, step: Step, earlier: Self) -> bool:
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
        return "t" in self.space.axes

    def frame_index(self, frame: int | None) -> int | None:
        """From 0, where −1 was the last. None for a single image."""
        if frame is None or not self.is_movie:
            return None
        if frame not in range(-self.shape[0], self.shape[0]):
            raise InputError(f"There is no frame {frame}: give one from 0 to {self.shape[0] - 1}, or -1 for the last.")
        return int(frame) % self.shape[0]


@dataclass(frozen=True, eq=False)
class PlanarSource(Source):
    """An image or a movie."""

    KIND, SETTINGS = "plane", Options
    options: Options

    @classmethod
    def of(cls, image: Any, options: dict[str, Any]) -> Self:
        source = super().of(image := as_micrograph(image), options)
        if image.plane_spacing and source.is_movie:
            warnings.warn(
                f"{image.name} says that its planes are {image.plane_spacing:.4g} nm apart, but is analysed as a "
                "movie. If it is a volume, use analyze_volume, or --volume.",
                stacklevel=3,
            )
        return source

    @staticmethod
    def _checked_data(image: Any) -> Any:
        return _as_image(as_array(image, "analyze"))

    def _checked(self) -> Self:
        if self.options.edits and self.is_movie:
            raise InputError("A movie cannot be edited by hand: analyse the frame alone, and edit that.")
        return super()._checked()

    def outdates(self, earlier: Self) -> set[Step]:
        steps = super().outdates(earlier)
        if self.geometry.zoom != earlier.geometry.zoom:
            steps.add(Step.PIXELS)
        if self.options.resolution_in_pixels != earlier.options.resolution_in_pixels:  # by the pixel size
            steps.add(OPTIONS["resolution"].step)
        return steps

    @property
    def space(self) -> Space:
        if len(self.shape) == 2:
            return Space("yx", self.options.pixel_size)
        return Space("tyx", self.options.pixel_size, self.options.frame_time)

    @property
    def is_large(self) -> bool:
        return is_large(self.shape)

    @property
    def geometry(self) -> Geometry:
        return Geometry((self.shape[-2], self.shape[-1]), self.options.pixel_size)


def as_array(image: Any, call: str) -> Any:
    """A numpy or dask array of real numbers."""
    if isinstance(image, str) or hasattr(image, "__fspath__"):
        raise InputError(f"{call} takes an image, not a path: pass read_micrographs(path)[0].")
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
    return image


def _as_image(image: Any) -> Any:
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
