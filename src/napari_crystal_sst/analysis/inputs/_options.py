"""The options of an analysis, each declared once. The flags, the controls and what a change outdates follow."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields
from enum import IntEnum, auto
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst.analysis.inputs import _checks
from napari_crystal_sst.analysis.inputs._checks import Number, OneOf
from napari_crystal_sst.analysis.inputs._edits import OF_ATOMS, Edit
from napari_crystal_sst.core.lattice._bravais import Lattice

#: The options that a file may bring, and those that are boolean images.
CALIBRATION = ("pixel_size", "frame_time", "voxel_size")
REGIONS = ("lattice_region", "mask", "reference")


class Step(IntEnum):
    """The steps of a run, in order. Each rests on those before, but the atoms' `COLUMNS` rest on the `FIELDS` alone."""

    PIXELS = auto()
    LATTICE = auto()
    TRANSFORM = auto()
    FIELDS = auto()
    FRAME = auto()
    COLUMNS = auto()
    LISTING = auto()


class Option(NamedTuple):
    step: Step  # the first that it bears on
    check: Callable[[str, Any], Any]
    label: str  # of its control
    placeholder: str  # of its flag's value
    help: str  # of both; with none, it has no flag


def option(default: Any, *about: Any) -> Any:
    return field(default=default, metadata={"option": Option(*about)})


@dataclass(frozen=True, eq=False)
class Settings:
    """The options of one kind of analysis, which are the fields of a subclass."""

    def __post_init__(self) -> None:
        for name, about in self.declared().items():
            value = getattr(self, name)
            if value is not None or self.defaults()[name] is not None:
                object.__setattr__(self, name, about.check(name, value))

    @classmethod
    @cache
    def declared(cls) -> dict[str, Option]:
        return {own.name: own.metadata["option"] for own in fields(cls)}

    @classmethod
    @cache
    def defaults(cls) -> dict[str, Any]:
        return {own.name: own.default for own in fields(cls)}

    @property
    def wants_atoms(self) -> bool:
        return self.as_dict().get("atoms", False)

    @property
    def regions(self) -> dict[str, Any]:
        """Those that are given."""
        return {name: value for name, value in self.as_dict().items() if name in REGIONS and value is not None}

    def as_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.declared()}

    def as_json(self) -> dict[str, Any]:
        """The options that are not images."""
        plain = {name: value for name, value in self.as_dict().items() if name not in REGIONS}
        return {name: asdict(value) if isinstance(value, Lattice) else value for name, value in plain.items()}

    def differences(self, other: "Settings") -> set[str]:
        def same(name: str, a: Any, b: Any) -> bool:
            if name not in REGIONS:
                return a == b
            return a is b or (isinstance(a, np.ndarray) and isinstance(b, np.ndarray) and np.array_equal(a, b))

        return {name for name, value in self.as_dict().items() if not same(name, value, getattr(other, name))}


@dataclass(frozen=True, eq=False)
class Options(Settings):
    """Of an image or a movie. `analyze` says in full what each means."""

    # fmt: off
    lattice: str | Lattice = option(
        "auto", Step.LATTICE, _checks.lattice, "Lattice", "KIND|A,B,GAMMA",
        "The kind of lattice to look for, 'fringes' for one family of planes, or the cell in pixels and degrees.",
    )
    lattice_region: Any = option(
        None, Step.LATTICE, _checks.region, "Learn from", "IMAGE", "Learn the lattice from this region alone."
    )
    algorithm: int = option(
        2, Step.FRAME, OneOf({2: "2: each wave", 1: "1: stacked"}), "Algorithm", "1|2",
        "How BD and the paper's Angle are made. 2 shows more defects; 1 draws thinner boundaries.",
    )
    window: float | tuple[float, float, float] | None = option(
        None, Step.TRANSFORM, _checks.window, "Window", "PERIODS|S,T,D",
        "σ of the Gaussian window, in lattice periods. Narrow shows detail; wide averages noise away.",
    )
    refine: bool | None = option(
        None, Step.FIELDS, _checks.flag, "Maps", "",
        "Refined maps are sharp at steps and quiet elsewhere. The paper's are averages over one window.",
    )
    band: tuple[float, float] | None = option(
        None, Step.LATTICE, _checks.band, "Band", "R1,R2", "The lattice's first ring lies between these wave numbers."
    )
    epsilon: float = option(
        1e-4, Step.TRANSFORM, Number(0, 0.5), "ε", "SHARE",
        "Packets with less than this share of the strongest one's energy are ignored.",
    )
    pixel_size: tuple[float, float] | None = option(
        None, Step.FRAME, _checks.pixel_size, "Pixel (nm)", "NM|Y,X", "The pixel size in nm, or its height and width."
    )
    frame_time: float | None = option(
        None, Step.FRAME, Number(1e-18, 1e9, "seconds"), "Frame time", "SECONDS", "The time between frames."
    )
    mask: Any = option(None, Step.PIXELS, _checks.region, "Mask", "IMAGE", "Analyse this region alone.")
    reference: Any = option(
        None, Step.FRAME, _checks.region, "Reference", "IMAGE", "Vol and strain are zero, on average, in this region."
    )
    axes_angle: float = option(
        0.0, Step.FRAME, Number(-360, 360, "degrees", 0.1), "Turn axes", "DEGREES",
        "Turn the strain's x axis counter-clockwise by this many degrees, to follow an interface.",
    )
    misorientation: float = option(
        5.0, Step.FRAME, Number(0.1, 90, "degrees", 0.1), "Least angle", "DEGREES",
        "Neighbours that differ by fewer degrees than this are one grain.",
    )
    min_grain_size: float = option(
        15.0, Step.FRAME, Number(0, 1e9, "cells"), "Least size", "CELLS",
        "A grain of fewer unit cells than this joins its most similar neighbour.",
    )
    tile_size: int | None = option(
        None, Step.FIELDS, Number(128, 8192, "pixels", kind=int), "Tiles", "PIXELS", "Work in tiles of this size."
    )
    atoms: bool = option(False, Step.LISTING, _checks.flag, "Atoms", "", "Fit every atomic column.")
    columns: str = option(
        "auto", Step.COLUMNS, OneOf({"auto": "automatic", "bright": "bright", "dark": "dark"}), "Columns",
        "bright|dark", "Whether the atoms are bright or dark.",
    )
    sites: tuple[tuple[float, float], ...] | None = option(
        None, Step.COLUMNS, _checks.sites, "Sites", "U,V/U,V/…",
        "List the atoms of these sites, in fractions of the cell's edges.",
    )
    defect_place: str = option(
        "anywhere", Step.LISTING,
        OneOf({"anywhere": "anywhere", "inside": "inside grains", "boundaries": "on boundaries"}), "Where",
        "inside|boundaries", "List all defects, only the isolated ones, or only those that make up boundaries.",
    )
    min_strength: float = option(
        0.0, Step.LISTING, Number(0, 1, step=0.05), "Least strength", "SHARE",
        "How fully the planes must wind round a dislocation, or how much of a column must be missing.",
    )
    min_confidence: float = option(
        0.0, Step.LISTING, Number(0, 1, step=0.05), "Least confidence", "SHARE",
        "Defects and faults are listed from 0.5 on. 0.9 leaves out the doubtful ones.",
    )
    edits: tuple[Edit, ...] = option((), Step.FRAME, _checks.edits, "", "", "")
    resolution: float | str | None = option(
        None, Step.TRANSFORM, _checks.resolution, "Resolution", "PIXELS|NMnm",
        "Average strain and Angle no more widely than this, as a full width at half maximum: in pixels, or as 1.5nm.",
    )
    # fmt: on

    @property
    def is_refined(self) -> bool:
        """A window that the user gave is the resolution that they want, unless they also ask to refine."""
        return self.window is None if self.refine is None else self.refine

    @property
    def resolution_in_pixels(self) -> float:
        if not isinstance(self.resolution, str):
            return self.resolution or math.inf
        if self.pixel_size is None:
            raise InputError(
                f"resolution is {self.resolution}, but the pixel size is not known: give it, or give pixels."
            )
        return float(self.resolution.removesuffix(" nm")) / min(self.pixel_size)

    @property
    def wants_atoms(self) -> bool:
        return self.atoms or any(edit.action in OF_ATOMS for edit in self.edits)


class DrawnOptions(Options):
    """Of the picture of some points."""


OPTIONS, DEFAULTS = Options.declared(), Options.defaults()
