"""A result's atoms: their table, their sites, and what to say of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from napari_crystal_sst._progress import Progress, part_of
from napari_crystal_sst.analysis.results._words import count, length
from napari_crystal_sst.analysis.steps._atoms import FrameAtoms, Sites
from napari_crystal_sst.analysis.steps._tables import calibrated, of_frame
from napari_crystal_sst.analysis.steps._whole_frame import Frame
from napari_crystal_sst.core.atoms._neighbours import Coordination


@dataclass(frozen=True)
class Atoms:
    table: pd.DataFrame
    sites: pd.DataFrame
    are_dark: bool
    bond_order: int  # 6 or 4
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, frame: Callable[[int], Frame], frames: int | None, first: int, progress: Progress) -> "Atoms":
        """`frames` is a movie's length. The sites are those of its `first` frame with crystal."""
        leading, blurred, tables = frame(first), 0, {}
        candidates = Sites.of(leading)
        indices = sorted(range(frames or 1), key=lambda index: index != first)
        for done, index in enumerate(indices):
            atoms = FrameAtoms(frame(index), candidates)
            columns = atoms.fit(part_of(progress, done / len(indices), (done + 1) / len(indices)))
            if index == first:
                sites = candidates if leading.options.sites else candidates.without_faint(columns)
            table, in_fringes = atoms.table(columns, sites.is_listed)
            table = calibrated(table, leading.geometry)
            tables[index] = of_frame(table, index, leading.options.frame_time) if frames else table
            blurred += in_fringes
        table = pd.concat([tables[index] for index in sorted(tables)], ignore_index=True)
        order = Coordination.of(leading.plan.cell).count
        return cls(table, _site_table(sites, table), sites.motif.sign < 0, order, _warnings(sites, len(table), blurred))

    def as_json(self) -> dict[str, Any]:
        """All but the tables."""
        return {"are_dark": self.are_dark, "bond_order": self.bond_order, "warnings": self.warnings}

    def sentence(self, nm: float | None) -> str:
        if self.table.empty:
            return "Atoms: none."
        columns = count(len(self.table), f"{'dark' if self.are_dark else 'bright'} column")
        frames = f" in {count(self.table['frame'].nunique(), 'frame')}" if "frame" in self.table else ""
        odd, error = self.table[self.table["odd"]], length(self.table["position_error"].median(), nm, 2)
        usual = odd.merge(self.sites, on=[name for name in ("phase", "site") if name in odd], suffixes=("", "_of_site"))
        heavier = int((usual["intensity"] > usual["intensity_of_site"]).sum())
        kinds = f" ({heavier} stronger than their site, {len(odd) - heavier} weaker)" if len(odd) else ""
        return (
            f"Atoms: {columns}{frames} on {count(len(self.sites), 'site')}, placed to {error}; {len(odd)} odd{kinds}."
        )


def _site_table(sites: Sites, atoms: pd.DataFrame) -> pd.DataFrame:
    u, v = sites.cell.fractions(sites.motif.places[sites.is_listed]).T
    numbers, by_site = np.arange(len(u)), atoms.groupby("site")
    medians = by_site[[name for name in ("intensity", "width", "width_nm") if name in atoms]].median()
    table = pd.DataFrame({"site": numbers, "u": u, "v": v, "atoms": np.bincount(atoms["site"], minlength=len(u))})
    return table.join(medians)


def _warnings(sites: Sites, listed: int, blurred: int) -> tuple[str, ...]:
    if not listed:
        reason = sites.unresolved or ("they merge into fringes" if blurred else "none stands out of the noise")
        return (f"The atomic columns are not resolved ({reason}), so none is listed.",)
    warnings = []
    if blurred > 0.01 * listed:
        warnings.append(f"In places the columns merge into fringes: {blurred} are not resolved, and are not listed.")
    if faint := sites.faint:
        warnings.append(f"The mean cell shows {count(faint, 'more site')}, whose columns are too faint to be resolved.")
    return tuple(warnings)
