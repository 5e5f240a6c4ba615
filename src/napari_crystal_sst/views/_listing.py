"""Tables, as they are shown: in the units of the maps, with what is measured ahead of where it is."""

import numpy as np
import pandas as pd

from napari_crystal_sst.analysis.results import _outputs
from napari_crystal_sst.analysis.results._outputs import Map, Table
from napari_crystal_sst.analysis.results._points import PointsResult
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.steps._columns import UNITS, unit_of
from napari_crystal_sst.views._content import titled

TITLES = {
    _outputs.GRAIN_TABLE: "Grains",
    _outputs.BOUNDARY_TABLE: "Boundaries",
    _outputs.DEFECTS: "Defects",
    _outputs.DISLOCATIONS: "Dislocations",
    _outputs.FAULTS: "Faults",
    _outputs.TRACKS: "Tracks",
    _outputs.DOMAIN_TABLE: "Domains",
    _outputs.WALL_TABLE: "Domain walls",
    _outputs.PHASE_TABLE: "Phases",
    _outputs.INTERFACES: "Interfaces",
    _outputs.MISFIT_DISLOCATIONS: "Misfit dislocations",
}
#: The table with a row for each of a map's labels, and the column that has them.
OF_LABELS = {
    _outputs.GRAINS: (_outputs.GRAIN_TABLE, "label"),
    _outputs.DOMAINS: (_outputs.DOMAIN_TABLE, "domain"),
    _outputs.PHASES: (_outputs.PHASE_TABLE, "phase"),
}
_IN_NM = ("_nm", "_nm2", "_nm3")
_PLACES = ("plane", "row", "col", "row_end", "col_end")
#: A narrow panel shows these without scrolling, as far as a table has them.
_FIRST = (
    "frame label domain fault line track interface grain_a grain_b domain_a domain_b kind equivalent_diameter angle "
    "misorientation burgers_indices motif relation burgers_length length confidence"
)
_HEADS = {"equivalent_diameter": "diameter", "burgers_length": "|b|", "burgers_indices": "b", "vol": "Vol"}
_HEADS |= {f"burgers_{axis}": f"b{axis}" for axis in "xyz"}
_HEADS |= {f"strain_{axes}": f"ε{axes}" for axes in ("xx", "yy", "zz", "xy", "xz", "yz")}


def rows_of(found: Result, output: Table) -> pd.DataFrame:
    """An interface's grains are numbered within their phases. Here they get the labels that the map of all has."""
    table = found.table(output)
    if output is not _outputs.INTERFACES:
        return table
    before = found.table(_outputs.GRAIN_TABLE).groupby("phase")["label"].min() - 1
    return table.assign(**{f"grain_{x}": table[f"grain_{x}"] + table[f"phase_{x}"].map(before) for x in "ab"})


def as_listed(found: Result, output: Table) -> pd.DataFrame:
    """With units in the headers. An image's places stay in pixels, as the tools take them."""
    table, is_cloud = rows_of(found, output), isinstance(found, PointsResult)
    names = [name for name in table if not name.endswith(_IN_NM)]
    ahead = ["phase"] * (output is _outputs.PHASE_TABLE) + _FIRST.split()
    places = [name for name in _PLACES if not is_cloud]
    order = dict.fromkeys([*ahead, *(name for name in names if name not in _PLACES), *places])
    columns = {}
    for name in (name for name in order if name in names):
        own = next((name + end for end in _IN_NM if name + end in table and name not in places), name)
        values, unit = table[own], unit_of(own, found.source.space.unit) if own in UNITS else ""
        if unit == "fraction":
            values, unit = (values, "") if name in ("confidence", "strength") else (100 * values, "%")
        unit = unit.replace("deg", "°").replace("^2", "²").replace("^3", "³")
        columns[titled(_HEADS.get(name, name.removesuffix("_nm_s").replace("_", " ")), unit)] = values
    return pd.DataFrame(columns)


def features(found: Result, output: Map) -> pd.DataFrame:
    """For a Labels layer; of a movie, those of all frames."""
    table, column = OF_LABELS[output]
    return found.table(table).assign(index=lambda own: own[column])


def by_label(table: pd.DataFrame, frame: int) -> pd.DataFrame:
    """napari takes a row's position for its label, so there is one for 0, and for each that this frame lacks."""
    table = table[table["frame"] == frame] if "frame" in table else table
    every = np.arange(table["index"].to_numpy().max(initial=0) + 1)
    return table.set_index("index").reindex(every).reset_index(drop=True)
