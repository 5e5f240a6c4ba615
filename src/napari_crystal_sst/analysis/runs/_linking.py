"""A movie's tables: those of its frames in one, under labels that last, with the drift and the tracks."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from napari_crystal_sst.analysis.runs._checkpoints import Arrays
from napari_crystal_sst.analysis.runs._tiling import Tiling
from napari_crystal_sst.analysis.runs._tracking import GrainTracker, link_atoms, link_defects
from napari_crystal_sst.analysis.steps._columns import DOMAIN_COLUMNS, GRAIN_COLUMNS, calibrated, from_arrays
from napari_crystal_sst.core.movie._watch import Change


class Names(NamedTuple):
    """The lasting label for each of a frame's own."""

    grains: np.ndarray
    domains: np.ndarray


class Links:
    """It is given the frames in order."""

    def __init__(self, tiling: Tiling, frame_time: float | None) -> None:
        self._plan, self._geometry, self._frame_time = tiling.plan, tiling.geometry, frame_time
        self._trackers = [GrainTracker(tiling.plan.cell.angle_period) for _ in Names._fields]
        self._parts: dict[str, list[Arrays]] = {}
        self._drifts: list[np.ndarray] = []
        self.names: list[Names] = []
        #: The frames whose drift rests on the lattice alone.
        self.unanchored: list[int] = []

    def add(self, change: Change, grains: np.ndarray, domains: np.ndarray, tables: dict[str, Arrays]) -> None:
        index, angles = len(self.names), tables["grain_table"]["angle"]
        corner = (change.origin - change.drift) / self._plan.step  # of the nodes, on the specimen
        in_domains = np.zeros(domains.max())
        in_domains[tables["domain_table"]["domain"] - 1] = angles[tables["domain_table"]["grain"] - 1]
        of_grains, of_domains = self._trackers
        self.names.append(Names(of_grains.names(grains, angles, corner), of_domains.names(domains, in_domains, corner)))
        self._drifts.append(change.drift)
        self.unanchored += [] if change.is_anchored else [index]
        for name, own in tables.items():
            for lasting, columns in zip(self.names[-1], (GRAIN_COLUMNS, DOMAIN_COLUMNS), strict=True):
                own = own | {column: lasting[own[column]].astype(np.int64) for column in columns if column in own}
            if "grain_a" in own:
                own["grain_a"], own["grain_b"] = np.sort([own["grain_a"], own["grain_b"]], axis=0)
            frame = np.full(len(next(iter(own.values()))), index)
            when = {"frame": frame} | ({"time": frame * self._frame_time} if self._frame_time else {})
            self._parts.setdefault(name, []).append(when | own)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Once, after the last frame."""
        tables = {
            name: from_arrays({column: np.concatenate([part[column] for part in parts]) for column in parts[0]})
            for name, parts in self._parts.items()
        }
        self._parts.clear()
        defects, (down, right) = tables["defects"], (np.array(self._drifts) / self._geometry.zoom).T
        tables["frame_table"] = tables["frame_table"].join(
            calibrated({"drift_row": down, "drift_col": right}, self._geometry)
        )
        defects.insert(
            defects.columns.get_loc("confidence"),
            "track",
            link_defects(defects, self._on_specimen(defects), self._plan.lattice.spacing),
        )
        return tables | {"tracks": self._tracks(defects)}

    def _on_specimen(self, table: pd.DataFrame) -> np.ndarray:
        """(row, 2): the places in square pixels, as they would lie in the first frame."""
        return (
            table[["row", "col"]].to_numpy(float) * self._geometry.zoom
            - np.array(self._drifts)[table["frame"].to_numpy()]
        )

    def of_atoms(self, atoms: pd.DataFrame) -> np.ndarray:
        return link_atoms(atoms["frame"].to_numpy(), self._on_specimen(atoms), self._plan.lattice.spacing)

    def _tracks(self, defects: pd.DataFrame) -> pd.DataFrame:
        order = np.lexsort((defects["frame"], defects["track"]))
        rows, places = defects.iloc[order], self._on_specimen(defects)[order]
        names, first, track, seen = np.unique(rows["track"], return_index=True, return_inverse=True, return_counts=True)
        frame, points, last = rows["frame"].to_numpy(), places @ [-1j, 1], first + seen - 1

        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(track, values.real, len(names)) + 1j * np.bincount(track, values.imag, len(names))

        since = frame - total(frame).real[track] / seen[track]
        velocity = total(since * points) * (
            1 / np.where(seen > 1, total(since**2).real, np.nan)
        )  # of the best straight line
        burgers = total((rows["burgers_x"] + 1j * rows["burgers_y"]).to_numpy()) / seen
        along = velocity * burgers.conj() * (1 / np.where(burgers == 0, np.nan, abs(burgers)))
        steps = np.r_[0, abs(np.diff(points)) * (np.diff(track) == 0)][: len(points)]
        (row, col), (row_end, col_end) = ((places[index] / self._geometry.zoom).T for index in (first, last))
        table = calibrated({
            "track": names.astype(np.int64),
            "kind": rows["kind"].to_numpy(str)[first],
            "first_frame": frame[first],
            "last_frame": frame[last],
            "lifetime": frame[last] - frame[first] + 1,
            "row": row, "col": col, "row_end": row_end, "col_end": col_end,
            "path_length": total(steps).real,
            "speed": abs(velocity), "glide": along.real, "climb": along.imag,
            "burgers_x": burgers.real, "burgers_y": burgers.imag,
            "confidence": total(rows["confidence"].to_numpy()).real / seen,
        }, self._geometry)  # fmt: skip
        if not self._frame_time:
            return table
        rates = ("speed", "glide", "climb") if self._geometry.nm else ()
        in_seconds = {f"{name}_nm_s": table[f"{name}_nm"] / self._frame_time for name in rates}
        return table.assign(lifetime_s=table["lifetime"] * self._frame_time, **in_seconds)
