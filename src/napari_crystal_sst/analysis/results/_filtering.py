"""The defects that the options leave listed, and the counts that follow."""

import pandas as pd

from napari_crystal_sst.analysis.inputs._options import Options

#: The options that do this.
FILTER = {"defect_place", "min_strength"}
_KINDS = {"dislocations": "dislocation", "vacancies": "vacancy"}


def is_filtered(options: Options) -> bool:
    return options.defect_place != "anywhere" or options.min_strength > 0


def listed(defects: pd.DataFrame, options: Options) -> pd.DataFrame:
    """One that was added by hand always is."""
    there = options.defect_place == "anywhere" or defects["on_boundary"] == (options.defect_place == "boundaries")
    kept = (there & (defects["strength"] >= options.min_strength)) | defects.get("edited", False)
    return defects[kept].reset_index(drop=True)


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
