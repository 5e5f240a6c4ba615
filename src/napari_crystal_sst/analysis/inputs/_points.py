"""A list of places with its options, all checked."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from napari_crystal_sst._cloud import CLOUD, PointCloud, is_points_layer
from napari_crystal_sst._errors import InputError
from napari_crystal_sst.analysis.inputs._checks import Number, OneOf
from napari_crystal_sst.analysis.inputs._fingerprint import fingerprint
from napari_crystal_sst.analysis.inputs._geometry import Space
from napari_crystal_sst.analysis.inputs._options import Settings, Step, option
from napari_crystal_sst.analysis.inputs._source import Source
from napari_crystal_sst.analysis.inputs._volume import VolumeOptions
from napari_crystal_sst.core._periodic import Periodic
from napari_crystal_sst.core.lattice._bravais import KINDS as FLAT_KINDS
from napari_crystal_sst.core.volume._structures import KINDS as SOLID_KINDS

#: By their number of dimensions.
KINDS, _FEWEST = {2: FLAT_KINDS, 3: SOLID_KINDS}, {2: 30, 3: 100}
#: Points are flat if their depth is under this share of their width.
_FLAT = 1e-6
_OF_A_VOLUME = VolumeOptions.declared()


@dataclass(frozen=True, eq=False)
class PointsOptions(Settings):
    """`analyze_points` says in full what each means."""

    # fmt: off
    lattice: str = option(
        "auto", Step.LATTICE,
        OneOf({"auto": "automatic"} | {kind: kind.replace("_", " ") for kind in (*SOLID_KINDS, *FLAT_KINDS)}),
        *_OF_A_VOLUME["lattice"][2:],
    )
    window: float | None = option(None, *_OF_A_VOLUME["window"])
    misorientation: float = option(5.0, *_OF_A_VOLUME["misorientation"])
    min_grain_size: float | None = option(
        None, Step.FRAME, Number(0, 1e9, "atoms"), *_OF_A_VOLUME["min_grain_size"][2:]
    )
    min_confidence: float = option(0.0, *_OF_A_VOLUME["min_confidence"])
    # fmt: on


@dataclass(frozen=True, eq=False)
class PointsSource(Source):
    """Its `image` is the places."""

    KIND, SETTINGS = "points", PointsOptions
    options: PointsOptions
    cloud: PointCloud = field(kw_only=True)

    @classmethod
    def of(cls, image: Any, options: dict[str, Any]) -> Self:
        cloud = as_cloud(image)
        cloud = _with_a_sound_box(replace(cloud, places=cls._checked_data(cloud.places)))
        return cls(cloud.places, PointsOptions(**options), cloud.name, cloud=cloud)._checked()

    @staticmethod
    def _checked_data(image: Any) -> Any:
        if isinstance(image, str) or hasattr(image, "__fspath__"):
            raise InputError("analyze_points takes places, not a path: pass read_points(path).")
        try:
            places = np.array(image, float)
        except (TypeError, ValueError) as error:
            raise InputError("The places are not all numbers: give an array shaped (n, 2) or (n, 3).") from error
        if places.ndim != 2 or places.shape[1] not in (2, 3):
            raise InputError(f"The places have shape {places.shape}: give (n, 2) or (n, 3), of one frame alone.")
        if len(unknown := np.flatnonzero(~np.isfinite(places).all(1))):
            raise InputError(
                f"{len(unknown)} of the places are NaN or infinite, the first at index {unknown[0]}: leave those out."
            )
        return places

    def _checked(self) -> Self:
        count, kind = len(self.image), self.options.lattice
        if count < (_FEWEST[self.dimensions] if self.box is None else 1):
            raise InputError(
                f"There are too few points ({count}): a lattice in {self.dimensions} dimensions needs at least "
                f"{_FEWEST[self.dimensions]}, or a periodic box."
            )
        if kind not in ("auto", *KINDS[self.dimensions]):
            raise InputError(
                f"lattice is {kind!r}, but the points have {self.dimensions} dimensions: "
                f"give one of {', '.join(KINDS[self.dimensions])}."
            )
        return self

    @cached_property
    def dimensions(self) -> int:
        """Points in one plane have two, as in a flat simulation, unless their box stacks that plane closely."""
        places, cloud = self.image, self.cloud
        if places.shape[1] == 2 or not len(places) or np.ptp(places[:, 0]) > _FLAT * np.ptp(places):
            return places.shape[1]
        return 3 if all(cloud.periodic or [False]) and len(places) < _FEWEST[2] else 2

    @property
    def places(self) -> np.ndarray:
        return self.image[:, -self.dimensions :]

    @cached_property
    def box(self) -> Periodic | None:
        """None unless it repeats."""
        cloud, own = self.cloud, slice(-self.dimensions, None)
        if cloud.cell is None:
            return None
        edges = (
            np.argsort(abs(cloud.cell[:, 0]), kind="stable")[:2] if len(cloud.cell) > self.dimensions else slice(None)
        )
        box = Periodic(cloud.cell[edges, own], cloud.origin[own], np.array(cloud.periodic)[edges])
        return box if box.repeats.any() else None

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        return {"image": fingerprint(self.image if self.box is None else np.vstack([self.places, *self.box]))}

    @property
    def space(self) -> Space:
        return Space("zyx"[-self.dimensions :], None, unit=self.cloud.unit or "units")

    @property
    def is_large(self) -> bool:
        return False


def as_cloud(points: Any) -> PointCloud:
    """Of itself, of an array, of a table with x and y, or of a napari layer in the units of its scale."""
    if isinstance(points, PointCloud):
        return points
    if isinstance(points, pd.DataFrame):
        from napari_crystal_sst.formats.points._table import from_table

        return from_table(points)
    if not is_points_layer(points):
        return PointCloud(points)
    layer = getattr(points, "__wrapped__", points)
    cloud, scale = layer.metadata.get(CLOUD, PointCloud(None)), np.asarray(layer.scale)
    box = {} if cloud.cell is None else {"cell": cloud.cell * scale, "origin": cloud.origin * scale}
    unit = cloud.unit if str(layer.units[-1]) == "pixel" else f"{layer.units[-1]:~P}"
    columns = layer.features.copy() if len(layer.features.columns) else None
    return replace(cloud, places=layer.data * scale, name=layer.name, columns=columns, unit=unit, **box)


def _with_a_sound_box(cloud: PointCloud) -> PointCloud:
    count, width = cloud.places.shape
    if cloud.columns is not None and len(cloud.columns) != count:
        raise InputError(f"There are {count} places, but their columns have {len(cloud.columns)} rows.")
    if cloud.cell is None:
        return replace(cloud, origin=None, periodic=())
    cell, periodic = np.array(cloud.cell, float), tuple(map(bool, cloud.periodic or (True,) * width))
    if cell.shape != (width, width) or len(periodic) != width or not abs(np.linalg.det(cell)) > 0:
        raise InputError(f"The box is flat, or not {width} × {width}: give its {width} edges as rows, or no box.")
    origin = cloud.origin
    if origin is None:  # round the points
        fractions = cloud.places @ np.linalg.inv(cell)
        origin = ((fractions.min(0) + fractions.max(0) - 1) / 2 if count else np.zeros(width)) @ cell
    return replace(cloud, cell=cell, origin=np.array(origin, float), periodic=periodic)
