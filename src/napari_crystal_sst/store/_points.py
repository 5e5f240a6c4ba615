"""A list of places in a saved analysis, which then has tables and no images."""

from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_crystal_sst._cloud import PointCloud
from napari_crystal_sst.analysis.inputs._points import PointsSource
from napari_crystal_sst.analysis.results._outputs import Of, tables_of
from napari_crystal_sst.analysis.results._points import PointsFindings, PointsResult
from napari_crystal_sst.analysis.steps.volume._tables import PLACE
from napari_crystal_sst.core.lattice._bravais import Lattice
from napari_crystal_sst.core.volume._structures import VolumeLattice
from napari_crystal_sst.store._findings import doubts_from_json
from napari_crystal_sst.store._saved import Saved
from napari_crystal_sst.store._tables import write_table

_GIVEN = "given"


def write_points(found: PointsResult, root: Any, folder: Path) -> dict[str, Any]:
    """Their own columns go by number, since their names may be none that a file can have. Gives the header's part."""
    cloud = found.source.cloud
    about = {own.name: getattr(cloud, own.name) for own in fields(cloud) if own.name not in ("places", "name")}
    about |= {name: None if cloud.cell is None else about[name].tolist() for name in ("cell", "origin")}
    if cloud.columns is not None:
        about["columns"], numbers = list(map(str, cloud.columns)), list(map(str, range(cloud.columns.shape[1])))
        write_table(root["tables"], folder, _GIVEN, cloud.columns.set_axis(numbers, axis=1), "")
    return {"findings": asdict(found.findings), "cloud": about, "atoms": None}


def saved_points(saved: Saved) -> PointsResult:
    header = saved.header
    tables = tables_of(Of.POINTS, Of.FRAME, Of.VOLUME)
    held = {table: saved.table(table.name) for table in tables if saved.contents.has(f"tables/{table.name}")}
    about, places = header["cloud"], held[tables_of(Of.POINTS)[0]].filter(PLACE).to_numpy(float)
    cloud = PointCloud(np.ascontiguousarray(places), header["name"], **about)
    columns = None if about["columns"] is None else saved.table(_GIVEN).set_axis(about["columns"], axis=1)
    source = PointsSource.of(
        replace(cloud, columns=columns, assumptions=tuple(cloud.assumptions)), header["parameters"]
    )
    findings = header["findings"]
    lattice = (Lattice if source.dimensions == 2 else VolumeLattice)(**findings["lattice"])
    found = PointsResult(
        source, PointsFindings(lattice, findings["window"], doubts_from_json(findings["doubts"])), held
    )
    found.display = header["display"]
    return found
