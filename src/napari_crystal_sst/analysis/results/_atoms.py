"""A result's atoms: their table, their sites, and what to say of them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from napari_crystal_sst._progress import Progress, quiet
from napari_crystal_sst.analysis.inputs._edits import Edit
from napari_crystal_sst.analysis.inputs._options import Options
from napari_crystal_sst.analysis.results._words import count, length
from napari_crystal_sst.analysis.steps._atom_table import NO_SITE, atom_table
from napari_crystal_sst.analysis.steps._atoms import FrameAtoms
from napari_crystal_sst.analysis.steps._columns import of_frame, with_picometres
from napari_crystal_sst.analysis.steps._sites import Sites
from napari_crystal_sst.analysis.steps._whole_frame import Frame
from napari_crystal_sst.core._parallel import at_once
from napari_crystal_sst.core.atoms._neighbours import Coordination


@dataclass(frozen=True)
class Atoms:
    table: pd.DataFrame
    sites: pd.DataFrame
    are_dark: bool
    bond_order: int  # 6 or 4
    warnings: tuple[str, ...]
    lapsed: tuple[Edit, ...]
    #: A single image's columns as they were fitted, so that an edit need not wait for that again.
    fitted: tuple[Sites, np.ndarray] | None = field(default=None, repr=False)

    @classmethod
    def of_image(cls, frame: Frame, options: Options, earlier: "Atoms | None", progress: Progress) -> "Atoms":
        """`earlier` are those of the same fields, if there are any."""
        if not (fitted := earlier.fitted if earlier else None):
            # The table needs the vacancies, which the other core can find meanwhile.
            fitted, _ = at_once(lambda: _fitted(frame, options, progress), lambda: frame.defects)
        sites, columns = fitted
        table, blurred, lapsed = _listed(frame, sites, columns)
        return cls._of(table, frame, sites, blurred, lapsed, fitted)

    @classmethod
    def of_movie(
        cls, frames: Callable[[int], Frame], count: int, first: int, options: Options, progress: Progress
    ) -> "Atoms":
        """The sites are those of its `first` frame with crystal."""
        (sites, leading), tables, blurred = _fitted(frames(first), options, quiet), [], 0
        for index in range(count):
            progress(index / count, f"Atoms of frame {index + 1} of {count}")
            columns = leading if index == first else FrameAtoms(frames(index), sites).fit(quiet)
            table, in_fringes, _ = _listed(frames(index), sites, columns)
            tables.append(of_frame(table, index, options.frame_time))
            blurred += in_fringes
        return cls._of(pd.concat(tables, ignore_index=True), frames(first), sites, blurred, (), None)

    @classmethod
    def _of(cls, table: pd.DataFrame, frame: Frame, sites: Sites, blurred: int, *rest: Any) -> "Atoms":
        order, warnings = Coordination.of(frame.plan.cell).number, _warnings(sites, len(table), blurred)
        return cls(table, _site_table(sites, table), sites.motif.sign < 0, order, warnings, *rest)

    @property
    def domain_shifts(self) -> pd.DataFrame:
        """The mean shift of each site in each domain. Its error is that of the mean, from the atoms' own scatter."""
        keys = [name for name in ("phase", "frame", "time", "domain", "site") if name in self.table]
        groups = self.table.query("domain > 0").dropna(subset="shift_x").groupby(keys)
        table = groups.size().to_frame("atoms")
        for unit in ("", "_nm") if "shift_x_nm" in self.table else ("",):
            x, y = (groups[f"shift_{axis}{unit}"] for axis in "xy")
            sizes = x.mean(), y.mean(), np.hypot(x.mean(), y.mean()), np.hypot(x.sem(), y.sem()) / np.sqrt(2)
            table = table.assign(
                **{f"shift_{name}{unit}": size for name, size in zip(("x", "y", "length", "error"), sizes, strict=True)}
            )
        angle = np.degrees(np.arctan2(table["shift_y"], table["shift_x"])) % 360
        return with_picometres(table.assign(shift_angle=angle).reset_index())

    def as_json(self) -> dict[str, Any]:
        """All but the tables."""
        return {name: getattr(self, name) for name in ("are_dark", "bond_order", "warnings", "lapsed")}

    @classmethod
    def from_json(cls, saved: dict[str, Any], table: pd.DataFrame, sites: pd.DataFrame) -> "Atoms":
        lapsed = Options(edits=saved["lapsed"]).edits
        return cls(table, sites, saved["are_dark"], saved["bond_order"], tuple(saved["warnings"]), lapsed)

    def sentence(self, nm: float | None) -> str:
        if self.table.empty:
            return "Atoms: none."
        columns = count(len(self.table), f"{'dark' if self.are_dark else 'bright'} column")
        frames = f" in {count(self.table['frame'].nunique(), 'frame')}" if "frame" in self.table else ""
        odd, error = self.table[self.table["odd"]], length(self.table["position_error"].median(), nm, 2)
        usual = odd.merge(self.sites, on=[name for name in ("phase", "site") if name in odd], suffixes=("", "_of_site"))
        heavier = int((usual["intensity"] > usual["intensity_of_site"]).sum())
        kinds = f" ({heavier} stronger than their site, {len(odd) - heavier} weaker)" if len(odd) else ""
        loose = int((self.table["site"] == NO_SITE).sum())
        sites = count(len(self.sites), "site") + (f", but for {loose} outside the crystal" if loose else "")
        return f"Atoms: {columns}{frames} on {sites}, placed to {error}; {len(odd)} odd{kinds}."


def _fitted(frame: Frame, options: Options, progress: Progress) -> tuple[Sites, np.ndarray]:
    sites = Sites.of(frame, options)
    columns = FrameAtoms(frame, sites).fit(progress)
    return sites if options.sites else sites.without_faint(columns), columns


def _listed(frame: Frame, sites: Sites, columns: np.ndarray) -> tuple[pd.DataFrame, int, tuple[Edit, ...]]:
    """The table, how many columns it leaves out as parts of fringes, and the edits that do not apply."""
    atoms = FrameAtoms(frame, sites)
    columns, lapsed = atoms.corrected(columns, sites.is_listed)
    table, blurred = atom_table(frame, sites.motif, atoms.layout, columns, sites.is_listed)
    return table, blurred, lapsed


def _site_table(sites: Sites, atoms: pd.DataFrame) -> pd.DataFrame:
    u, v = sites.cell.fractions(sites.motif.places[sites.is_listed]).T
    numbers, by_site = np.arange(len(u)), atoms.groupby("site")
    medians = by_site[[name for name in ("intensity", "width", "width_nm") if name in atoms]].median()
    table = pd.DataFrame(
        {"site": numbers, "u": u, "v": v, "atoms": np.bincount(atoms["site"] - NO_SITE, minlength=len(u) + 1)[1:]}
    )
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
