"""What was found, in a few lines."""

import math
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from napari_crystal_sst.analysis.inputs._edits import WORDS
from napari_crystal_sst.analysis.results._filtering import is_filtered
from napari_crystal_sst.analysis.results._outputs import (
    DEFECTS,
    DOMAIN_TABLE,
    FAULTS,
    FRAME_TABLE,
    GRAIN_TABLE,
    INTERFACES,
    MOIRE_PERIOD,
    PHASE_TABLE,
    TRACKS,
    TWIST,
    WALL_TABLE,
    Table,
)
from napari_crystal_sst.analysis.results._planar import PlanarResult, planar
from napari_crystal_sst.analysis.results._points import PointsResult, points_lines
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._volume import VolumeResult
from napari_crystal_sst.analysis.results._volume_summary import volume_lines
from napari_crystal_sst.analysis.results._words import count, describe, length, tally
from napari_crystal_sst.core.transform._plan import FWHM


def _defects(found: PlanarResult, row: pd.Series) -> str:
    """Of one row of the frame table."""

    def own(output: Table) -> pd.DataFrame:
        table = found.table(output)
        return table[table["frame"] == row["frame"]] if "frame" in row else table

    cores, vacancies = (own(DEFECTS)[own(DEFECTS)["kind"] == kind] for kind in ("dislocation", "vacancy"))
    if found.is_fringes:
        return tally(cores, "fringe end")
    parts = [tally(cores, "dislocation"), tally(vacancies, "vacancy", "vacancies")]
    if len(cores):
        density, unit = (row["dislocation_density_nm2"], "nm") if found.nm else (row["dislocation_density"], "px")
        parts[0] += f" ({density:.2g} per {unit}²)"
    if found.has(FAULTS):
        sites = vacancies["void_sites"][vacancies["void_sites"] > 1]
        parts[1] += f" ({len(sites)} in {count((1 / sites).sum().round(), 'void')})" if len(sites) else ""
        parts += [tally(own(FAULTS), "planar fault")] if len(own(FAULTS)) else []
    return ("; " if any("doubtful" in part for part in parts) else ", ").join(parts)


def resolution(found: PlanarResult) -> str:
    """Of Angle, Vol and strain, as a full width at half maximum."""
    fit, nm = found.findings.fit, found.nm
    if fit is None or not found.options.is_refined:
        return length(FWHM * found.findings.window * found.lattice.plane_spacing, nm, 3)
    finest, usual = fit.resolution
    if finest > 0.99 * usual:
        return length(usual, nm, 3)
    return f"{length(finest, nm, 3)} at the finest, and {length(usual, nm, 3)} in most places"


def model_lines(found: PlanarResult) -> list[str]:
    fit = found.findings.fit
    if fit is None or found.is_fringes:
        return []
    lines = [f"Model: it explains {math.floor(1000 * fit.explained) / 10:g}% of the lattice's signal."]
    if fit.superstructure is not None:
        lines.append(
            f"A superstructure too faint to define the cell shows too: {describe(fit.superstructure, found.nm)}."
        )
    return lines


def counts(found: PlanarResult) -> list[str]:
    """A line on grains and defects; of a movie, one each for the first and last frames that have crystal."""
    nm = found.nm
    frames = found.table(FRAME_TABLE).query("grains > 0")
    lines = []
    for _, row in frames.iloc[[0, -1] if len(frames) > 1 else slice(None)].iterrows():
        where = f"Frame {row['frame']:.0f}: " if "frame" in row else ""
        grains = f"{count(row['grains'], 'grain')}, mean diameter {length(row['mean_diameter'], nm)}"
        lines.append(f"{where}{grains}, over {row['crystal_share']:.0%} of the image; {_defects(found, row)}.")
    return lines or ["No grain reaches the least size."]


def motion_lines(found: PlanarResult) -> list[str]:
    if not found.has(TRACKS):
        return []
    frames, tracks, nm = found.table(FRAME_TABLE), found.table(TRACKS), found.nm
    drift = np.hypot(*(frames[["drift_row", "drift_col"]].to_numpy() * found.source.geometry.zoom).T).max()
    line, speeds = f"Drift: up to {length(round(drift, 1), nm, 3)}.", tracks["speed"].dropna()
    if len(speeds):
        usual = length(round(speeds.median(), 2), nm, 2)
        line += f" {count(len(tracks), 'track')}; on the specimen, the median speed is {usual} a frame."
    return [line]


def relation_words(wall: Any) -> str:
    return f"turned by {abs(wall.turn):.0f}°" if wall.relation == "turned" else wall.relation


def domain_lines(found: PlanarResult) -> list[str]:
    """None if each grain is one domain. A movie's is of its first frame with a wall."""
    if not found.has(WALL_TABLE) or found.table(WALL_TABLE).empty:
        return []
    walls, domains, where = found.table(WALL_TABLE), found.table(DOMAIN_TABLE), ""
    if "frame" in walls:
        frame = walls["frame"].min()
        walls, domains, where = walls[walls["frame"] == frame], domains[domains["frame"] == frame], f" in frame {frame}"
    words = map(relation_words, walls.itertuples())
    kinds = ", ".join(f"{number} {word}" if len(walls) > 1 else word for word, number in Counter(words).most_common())
    total = f"{count(len(walls), 'wall')} of {length(walls['length'].sum(), found.nm, 3)}"
    return [f"Domains{where}: {len(domains)}, of {count(domains['motif'].nunique(), 'motif')}; {total}: {kinds}."]


def _lattice_lines(found: PlanarResult) -> list[str]:
    nm, planes = found.nm, found.lattice.plane_spacing
    window = f"Window: σ = {found.findings.window:g} × that, {length(found.findings.window * planes, nm)}."
    cell, resolving = describe(found.lattice, nm), "Strain is refined: it resolves"
    if found.is_fringes:
        spacings, resolving = found.table(GRAIN_TABLE)["spacing"], "Angle and spacing are refined: they resolve"
        if len(spacings) > 1:
            cell += f"; by grain, from {length(spacings.min(), nm)} to {length(spacings.max(), nm)}"
    else:
        cell += f"; planes {length(planes, nm)} apart"
    resolves = [f"{resolving} {resolution(found)}."] if found.options.is_refined else []
    return [f"Lattice: {cell}.", window, *resolves, *model_lines(found)]


def _percents(shares: np.ndarray) -> np.ndarray:
    """Whole ones that add up to their sum's: the largest remainders are rounded up."""
    whole, remainders = np.divmod(100 * shares, 1)
    whole[np.argsort(-remainders)[: round(100 * shares.sum()) - int(whole.sum())]] += 1
    return whole.astype(int)


def phase_lines(found: PlanarResult) -> list[str]:
    lines, table = [], found.table(PHASE_TABLE)
    for row, phase, share in zip(table.itertuples(), found.phases, _percents(table["share"].to_numpy()), strict=True):
        kind = "a sheet" if row.sheet else count(row.grains, "grain")
        lines.append(f"Phase {row.phase}: {describe(phase.lattice, found.nm)}; {kind}, over {share}% of the image.")
    if len(interfaces := found.table(INTERFACES)):
        cores = count(interfaces["dislocations"].sum(), "misfit dislocation")
        lines.append(
            f"{count(len(interfaces), 'interface')}, {length(interfaces['length'].sum(), found.nm)} in all; {cores}."
        )
    if found.has(TWIST) and np.isfinite(found.map(TWIST)).any():
        twist, period = found.map(TWIST), found.map(MOIRE_PERIOD)
        moire = (
            f"; moiré period {length(float(np.nanmedian(period)), found.nm, 3)}" if np.isfinite(period).any() else ""
        )
        lines.append(f"Twist: {np.nanmedian(twist):.2f}°, varying by {np.nanstd(twist):.2f}°{moire}.")
    return lines


def corrections(found: PlanarResult) -> list[str]:
    """What the user has hidden or changed."""
    lines, options, lapsed = [], found.options, found.lapsed
    if is_filtered(options):
        hidden = len(found.whole_table(DEFECTS)) - len(found.table(DEFECTS))
        kept = [{"inside": "inside grains", "boundaries": "on boundaries"}.get(options.defect_place, "")]
        kept += [f"of strength {options.min_strength:g} or more"] if options.min_strength else []
        kept += [f"of confidence {options.min_confidence:g} or more"] if options.min_confidence else []
        lines.append(f"Only defects {' and '.join(filter(None, kept))} are listed, which leaves out {hidden}.")
    if options.edits:
        done = Counter(edit.action for edit in options.edits) - Counter(edit.action for edit in lapsed)
        parts = [count(number, WORDS[action][0]) for action, number in done.items()]
        parts += [f"{count(len(lapsed), 'edit')} that can no longer be made"] if lapsed else []
        lines.append(f"Edited by hand: {', '.join(parts)}.")
    return lines


def _planar_lines(found: PlanarResult) -> list[str]:
    return [
        *(phase_lines(found) if found.phases else _lattice_lines(found)),
        *([] if found.has(TWIST) else counts(found)),
        *domain_lines(found),
        *motion_lines(found),
        *([found.atoms().sentence(found.nm)] if found.has_atoms else []),
        *corrections(found),
        *found.source.history.sentences,
    ]


def summary(found: Result) -> str:
    if isinstance(found, PointsResult):
        lines = points_lines(found)
    else:
        lines = volume_lines(found) if isinstance(found, VolumeResult) else _planar_lines(planar(found))
    return "\n".join(lines + [f"Warning: {warning}" for warning in found.warnings])
