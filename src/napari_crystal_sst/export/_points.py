"""Points with their results and their own columns, as CSV and as extended XYZ."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from napari_crystal_sst.analysis.results._outputs import POINTS
from napari_crystal_sst.analysis.results._points import PointsResult
from napari_crystal_sst.analysis.steps.volume._tables import PLACE
from napari_crystal_sst.export._csv import write_csv
from napari_crystal_sst.export._xyz import write_frame

_XYZ = ("x", "y", "z")
#: Readers of extended XYZ take these for something of their own.
_RESERVED = ("pos", "positions", "species", "symbols", "numbers", "z", "charge", "charges", "orientation", "move_mask")


def write_points(found: PointsResult, folder: Path) -> None:
    ours, given = found.table(POINTS).drop(columns=list(PLACE), errors="ignore"), _own_columns(found)
    write_csv(ours, folder / "points.csv", found.source.space.unit, given)

    cloud, places = found.source.cloud, ours.reindex(columns=_XYZ, fill_value=0.0).to_numpy()
    species = _elements(given)
    columns = {name: ours[name].to_numpy() for name in ours if name not in _XYZ and not name.startswith("orientation")}
    if "orientation_w" in ours:  # OVITO's own Orientation has the scalar last
        columns["orientation"] = ours[[f"orientation_{part}" for part in "xyzw"]].to_numpy()
    for name, values in given.drop(columns=[species.name], errors="ignore").items():
        name = re.sub(r"[^A-Za-z0-9_]+", "_", str(name)).strip("_") or "column"
        while name.lower() in (*_RESERVED, *map(str.lower, columns)):
            name += "_given"
        is_text = values.dtype.kind not in "biuf"
        columns[name] = _words(values) if is_text else values.to_numpy()
    box, origin, repeats = np.diag(np.maximum(np.ptp(places, axis=0), 1)), places.min(0), np.zeros(3, bool)
    if cloud.cell is not None:
        width, to_xyz = len(cloud.cell), [1, -1, 1][: len(cloud.cell)]
        box[:width, :width], origin[:width], repeats[:width] = (
            cloud.cell[:, ::-1] * to_xyz,
            cloud.origin[::-1] * to_xyz,
            cloud.periodic,
        )
    unit = {"Å": "angstrom", "µm": "um"}.get(found.source.space.unit, found.source.space.unit)
    more = f'Origin="{" ".join(f"{part:.10g}" for part in origin)}" length_unit={unit}'
    with (folder / "points.xyz").open("w", encoding="utf-8", newline="") as file:
        write_frame(file, places, columns, box + 0.0, more, species.to_numpy(), repeats)


def _own_columns(found: PointsResult) -> pd.DataFrame:
    """Less those that are just the places. One that has a result's name is told apart."""
    given, ours = found.source.cloud.columns, found.table(POINTS)
    if given is None:
        return pd.DataFrame(index=ours.index)
    given = given.reset_index(drop=True)
    is_place = [name in _XYZ and name in ours and np.array_equal(given[name], ours[name]) for name in given]
    return given.loc[:, ~np.array(is_place, bool)].rename(
        columns=lambda name: f"{name}_given" if name in ours else name
    )


def _words(values: pd.Series) -> np.ndarray:
    return values.astype(str).fillna("_").str.replace(r'[\s"]+', "_", regex=True).replace("", "_").to_numpy(object)


def _elements(given: pd.DataFrame) -> pd.Series:
    """The column that names chemical elements; or else the dummy X, since ASE takes no other names."""
    from ase.data import chemical_symbols

    for name in given:
        if str(name).lower() in ("species", "element", "symbol", "type") and given[name].isin(chemical_symbols).all():
            return given[name]
    return pd.Series("X", given.index)
