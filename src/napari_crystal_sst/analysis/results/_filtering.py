"""The defects that the options leave listed, and the counts that follow."""

from collections.abc import Callable

import pandas as pd

from napari_crystal_sst.analysis.inputs._options import Options
from napari_crystal_sst.analysis.results._outputs import (
    DEFECTS,
    DISLOCATION_LINES,
    DISLOCATIONS,
    FAULT_POINTS,
    FAULTS,
    Table,
)
from napari_crystal_sst.core.measures._evidence import SURE

_KINDS = {"dislocations": "dislocation", "vacancies": "vacancy"}

#: The tables of places, the list that each belongs to, and the column that says to which row.
_DRAWN = {DISLOCATION_LINES: (DISLOCATIONS, "line"), FAULT_POINTS: (FAULTS, "fault")}


def is_filtered(options: Options) -> bool:
    return options.defect_place != "anywhere" or options.min_strength > 0 or options.min_confidence > 0


def listed(defects: pd.DataFrame, options: Options) -> pd.DataFrame:
    """One that was added by hand always is."""
    there = options.defect_place == "anywhere" or defects["on_boundary"] == (options.defect_place == "boundaries")
    is_clear = (defects["strength"] >= options.min_strength) & is_sure(defects, options.min_confidence)
    return defects[(there & is_clear) | defects.get("edited", False)].reset_index(drop=True)


def is_sure(table: pd.DataFrame, least: float = SURE) -> pd.Series:
    """Each row of an analysis that was saved with no confidences is."""
    return table.get("confidence", pd.Series(1.0, table.index)) >= least


def of_faults(lines: pd.DataFrame, faults: pd.DataFrame) -> pd.DataFrame:
    """The segments of these faults, each with its fault's other columns."""
    keys = [name for name in ("phase", "frame", "fault") if name in lines]
    return lines.merge(faults[[*keys, *faults.columns.difference(lines.columns)]], on=keys)


def recounted(table: pd.DataFrame, defects: pd.DataFrame) -> pd.DataFrame:
    """A table of grains or of frames, with the counts of these defects."""
    keys = {own: theirs for own, theirs in (("frame", "frame"), ("label", "grain")) if own in table}
    table, every = table.copy(), {"all": 0}
    index = pd.MultiIndex.from_frame(table.assign(**every)[["all", *keys]])
    before = table["dislocations"].clip(lower=1)
    for column, kind in _KINDS.items():
        counts = defects.assign(**every)[defects["kind"] == kind].value_counts(["all", *keys.values()])
        table[column] = [counts.get(key, 0) for key in index]
    for column in table.columns[table.columns.str.startswith("dislocation_density")]:
        table[column] *= table["dislocations"] / before
    return table


def sure_enough(whole: Callable[[Table], pd.DataFrame], output: Table, least: float) -> pd.DataFrame:
    """One of a volume's tables, or of points', without the defects of less confidence."""
    table = whole(output)
    if least and output in _DRAWN:
        listed, key = _DRAWN[output]
        return table[table[key].isin(sure_enough(whole, listed, least)[key])].reset_index(drop=True)
    return (
        table[is_sure(table, least)].reset_index(drop=True)
        if least and output in (DEFECTS, DISLOCATIONS, FAULTS)
        else table
    )
