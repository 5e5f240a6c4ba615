"""The analysis of a list of places: that of their picture, as an image or as a volume, read at each of them."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from napari_crystal_sst._errors import InputError, NoLatticeError
from napari_crystal_sst._lazy import read
from napari_crystal_sst._progress import Progress, part_of
from napari_crystal_sst.analysis.inputs._options import DrawnOptions, Step
from napari_crystal_sst.analysis.inputs._points import PointsSource
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.inputs._volume import VolumeOptions, VolumeSource
from napari_crystal_sst.analysis.results import _outputs
from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._outputs import OUTPUTS, POINTS
from napari_crystal_sst.analysis.results._points import PointsFindings, PointsResult
from napari_crystal_sst.analysis.runs._planes import analyze_planes
from napari_crystal_sst.analysis.runs._volume import analyze_volume
from napari_crystal_sst.analysis.steps._picture import Picture, with_xyz
from napari_crystal_sst.analysis.steps._unrolled import at_home, same_grains
from napari_crystal_sst.analysis.steps.volume._tables import PLACE

#: Of an image: the tables that are kept, those that place them in a periodic box, and the maps that points get.
_TABLES, _LINES = ("defects", "grain_table", "boundary_table", "faults"), ("boundary_lines", "fault_lines")
_MAPS = ("angle", "bd", "vol", "strain_xx", "strain_yy", "strain_xy", "angle_error", "strain_error", "resolution")
#: Points have no scan, and their scatter is no model's fault.
_DOUBTS = Topic.FIELD, Topic.NOISE, Topic.LATTICE


class _Measured(NamedTuple):
    """In pixels, but for the findings."""

    findings: PointsFindings
    tables: dict[str, pd.DataFrame]
    grain_at: Callable[[np.ndarray], np.ndarray]
    values_at: Callable[[np.ndarray], dict[str, np.ndarray]]


def analyze_points(
    source: PointsSource, progress: Progress, previous: PointsResult | None, folder: Path | None
) -> PointsResult:
    if (
        previous is not None
        and previous.source.fingerprints == source.fingerprints
        and source.shares(Step.FRAME, previous.source)
    ):
        return previous.relisted(source)
    progress(0, "Drawing the points")
    picture, measure = Picture.of(source), _as_image if source.dimensions == 2 else _as_volume
    options = {name: value for name, value in source.options.as_dict().items() if value is not None}
    try:
        found = measure(picture, options | {"min_confidence": 0}, part_of(progress, 0.1, 0.9), folder)
    except NoLatticeError as error:
        named = "any lattice that is known" if source.options.lattice == "auto" else source.options.lattice
        raise NoLatticeError(
            f"The points are no crystal of {named}, or none that is four layers thick. If they should be, check that "
            "all axes have one unit and that they are of one frame; and give a single layer as (n, 2)."
        ) from error

    progress(0.9, "Reading each point")
    places = picture.places.copy()
    if len(outside := np.flatnonzero(found.grain_at(places) == 0)):
        places[outside] = picture.inwards(places[outside])
    values = picture.in_own_unit(pd.DataFrame({"grain": found.grain_at(places)} | found.values_at(places)))
    points = with_xyz(pd.DataFrame(source.image, columns=PLACE[-source.image.shape[1] :])).join(values)
    tables = {OUTPUTS[name]: picture.in_own_unit(table) for name, table in found.tables.items()}
    return PointsResult(source, found.findings, {POINTS: points} | tables)


def _as_volume(picture: Picture, options: dict[str, Any], progress: Progress, folder: Path | None) -> _Measured:
    try:
        source = VolumeSource(picture.values, VolumeOptions(**options), "", box=picture.box)
        found = analyze_volume(source, progress, None, folder)
    except InputError as error:  # too thin, or with rows of points far closer than the rest
        raise NoLatticeError(str(error)) from error
    lattice, shape = found.findings.lattice, np.array(picture.values.shape)
    lattice = replace(lattice, a=lattice.a * picture.side, c=lattice.c * picture.side)
    return _Measured(
        PointsFindings(lattice, found.findings.window, found.doubts),
        {table.name: found.table(table) for table in found.tables},
        lambda places: found.nodes.at("grains", places) * ((places > -1) & (places < shape)).all(1),
        lambda places: found.nodes.columns(np.where((places > -1) & (places < shape), places, np.nan)),
    )


def _as_image(picture: Picture, options: dict[str, Any], progress: Progress, folder: Path | None) -> _Measured:
    found = analyze_planes(PlanarSource(picture.values, DrawnOptions(**options), ""), progress, None, folder)
    labels, shape = read(found.map(_outputs.GRAINS)), np.array(picture.values.shape)
    tables, names = {name: found.table(OUTPUTS[name]) for name in _TABLES}, np.arange(labels.max() + 1, dtype=np.int32)

    def at(values: np.ndarray, places: np.ndarray, blank: float) -> np.ndarray:
        pixels = np.rint(places).clip(-1, shape).astype(int)
        return np.where((pixels == pixels.clip(0, shape - 1)).all(1), values[*pixels.clip(0, shape - 1).T], blank)

    if picture.box is not None:
        home = at(labels, picture.places, 0)
        names = same_grains(at(labels, picture.drawn, 0), home[picture.originals], home, len(names))
        tables = at_home(tables | {name: found.table(OUTPUTS[name]) for name in _LINES}, labels, names, picture.box)
    lattice = replace(found.lattice, a=found.lattice.a * picture.side, b=found.lattice.b * picture.side)
    doubts = tuple(doubt for doubt in found.doubts if doubt.topic in _DOUBTS and "vacancy" not in doubt.sentence)
    return _Measured(
        PointsFindings(lattice, found.findings.window, doubts),
        tables,
        lambda places: names[at(labels, places, 0)],
        lambda places: {
            name: at(read(found.map(OUTPUTS[name])), places, 1 if name == "bd" else np.nan) for name in _MAPS
        },
    )
