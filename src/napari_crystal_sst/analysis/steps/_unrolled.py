"""The tables of an image that shows a periodic box and some of its copies, as those of the box alone."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from napari_crystal_sst.core._periodic import Periodic
from napari_crystal_sst.core._regions import by_size, linked

Tables = dict[str, pd.DataFrame]
#: Two labels are one grain if this share of the smaller one's points have copies in the other.
_SHARED = 0.5
#: In pixels: a fault's segment is a copy of one that is this near.
_NEAR = 6
_MEANS = ("angle_spread", "angle_error", "vol", "strain_xx", "strain_yy", "strain_xy", "strain_error")


def same_grains(of_copies: np.ndarray, of_originals: np.ndarray, at_home: np.ndarray, count: int) -> np.ndarray:
    """A name for each label, by those of all points that are drawn and of their originals; 0 if not at home."""
    meet = (of_copies != of_originals) & (of_copies > 0) & (of_originals > 0)
    pairs, shared = np.unique(np.c_[of_copies, of_originals][meet], axis=0, return_counts=True)
    outside = np.bincount(of_copies, minlength=count) - np.bincount(at_home, minlength=count)
    is_same = shared > _SHARED * np.minimum(outside[pairs[:, 0]], np.bincount(at_home, minlength=count)[pairs[:, 1]])
    groups = linked(pairs[is_same, 0], pairs[is_same, 1], count)
    groups = (groups + 1) * (np.arange(count) > 0)
    names = np.zeros(groups.max() + 1, np.int32)
    names[groups[at_home]] = by_size(groups[at_home])
    return names[groups]


def at_home(tables: Tables, labels: np.ndarray, names: np.ndarray, box: Periodic) -> Tables:
    """`labels` are the image's own, and `names` theirs in the box."""
    defects = tables["defects"][box.is_home(tables["defects"][["row", "col"]].to_numpy())]
    defects = defects.assign(grain=names[defects["grain"]]).reset_index(drop=True)
    return {
        "defects": defects,
        "grain_table": _grains(tables["grain_table"], labels, names, box, defects),
        "boundary_table": _boundaries(tables["boundary_table"], tables["boundary_lines"], names, box),
        "faults": _faults(tables["faults"], tables["fault_lines"], names, box),
    }


def _grains(
    table: pd.DataFrame, labels: np.ndarray, names: np.ndarray, box: Periodic, defects: pd.DataFrame
) -> pd.DataFrame:
    pixels = np.argwhere(names[labels] > 0)
    pixels = pixels[box.is_home(pixels)]
    table = table.assign(area=np.bincount(labels[*pixels.T], minlength=len(names))[table["label"]].astype(float))
    table = table.assign(label=names[table["label"]]).query("label > 0 and area > 0")
    area = table.groupby("label")["area"].sum()
    largest = table.sort_values("area").groupby("label").last().reindex(area.index)
    means = table[list(_MEANS)].mul(table["area"], axis=0).groupby(table["label"]).sum().div(area, axis=0)
    row, col = box.middle(pixels, names[labels[*pixels.T]], np.ones(len(pixels))).T
    counts = {
        name: defects.loc[defects["kind"] == kind, "grain"].value_counts().reindex(area.index, fill_value=0)
        for name, kind in (("dislocations", "dislocation"), ("vacancies", "vacancy"))
    }
    sizes = {"area": area, "equivalent_diameter": np.sqrt(4 / np.pi * area), "row": row, "col": col}
    return largest.assign(
        **means, **sizes, **counts, touches_edge=largest["touches_edge"] & ~box.repeats.all()
    ).reset_index()


def _segments(lines: pd.DataFrame, box: Periodic) -> tuple[np.ndarray, np.ndarray]:
    """Their middles; and their lengths, which are 0 away from home."""
    starts, ends = lines[["row", "col"]].to_numpy(float), lines[["row_end", "col_end"]].to_numpy(float)
    return (starts + ends) / 2, np.linalg.norm(ends - starts, axis=1) * box.is_home((starts + ends) / 2)


def _home_share(lines: pd.DataFrame, keys: list[str], box: Periodic) -> pd.DataFrame:
    whole = np.hypot(lines["row_end"] - lines["row"], lines["col_end"] - lines["col"])
    sums = lines[keys].assign(home=_segments(lines, box)[1], whole=whole).groupby(keys).sum()
    return (sums["home"] / sums["whole"]).rename("share").reset_index()


def _boundaries(table: pd.DataFrame, lines: pd.DataFrame, names: np.ndarray, box: Periodic) -> pd.DataFrame:
    pair = ["grain_a", "grain_b"]
    shares = table.merge(_home_share(lines, pair, box), "left", pair)["share"].fillna(0)
    a, b = np.sort(names[table[pair].to_numpy(int)], 1).T
    table = table.assign(grain_a=a, grain_b=b, length=table["length"] * shares).query(
        "0 < grain_a < grain_b and length > 0"
    )
    ways = dict.fromkeys(table.columns.drop(pair), "last") | {"length": "sum"}
    return table.sort_values("length").groupby(pair).agg(ways).reset_index()


def _faults(table: pd.DataFrame, lines: pd.DataFrame, names: np.ndarray, box: Periodic) -> pd.DataFrame:
    if table.empty:
        return table
    a, b = KDTree(box.wrapped(_segments(lines, box)[0])).query_pairs(_NEAR, output_type="ndarray").T
    numbers = lines["fault"].to_numpy()
    shares = table.merge(_home_share(lines, ["fault"], box), "left", "fault")["share"].fillna(0)
    same = linked(numbers[a], numbers[b], table["fault"].max() + 1)[table["fault"]]
    table = table.assign(fault=same, grain=names[table["grain"]], length=table["length"] * shares).query("length > 0")
    ways = dict.fromkeys(table.columns.drop("fault"), "last") | {"length": "sum"}
    table = table.sort_values("length").groupby("fault").agg(ways).reset_index()
    return table.assign(fault=np.arange(1, len(table) + 1))
