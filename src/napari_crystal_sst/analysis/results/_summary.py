"""What was found, in a few lines."""

import math

from napari_crystal_sst.analysis.results._outputs import DEFECTS, FAULTS, FRAME_TABLE
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._words import count, describe, length


def _voids_and_faults(found: Result, frame: float | None) -> str:
    if not found.has(FAULTS):
        return ""
    defects, faults = (
        table if frame is None else table[table["frame"] == frame] for table in map(found.table, (DEFECTS, FAULTS))
    )
    sites = defects["void_sites"][defects["void_sites"] > 1]
    words = f" ({len(sites)} in {count((1 / sites).sum().round(), 'void')})" if len(sites) else ""
    return words + (f", {count(len(faults), 'planar fault')}" if len(faults) else "")


def resolution(found: Result) -> str:
    """Of Angle, Vol and strain, as a full width at half maximum."""
    fit, nm = found.findings.fit, found.nm
    if fit is None or not found.options.is_refined:
        return length(2.355 * found.findings.window * found.lattice.plane_spacing, nm, 3)
    finest, usual = fit.resolution
    return f"{length(finest, nm, 3)} at the finest, and {length(usual, nm, 3)} in most places"


def model_lines(found: Result) -> list[str]:
    fit = found.findings.fit
    if fit is None:
        return []
    lines = [f"Model: it explains {math.floor(1000 * fit.explained) / 10:g}% of the lattice's signal."]
    if fit.superstructure is not None:
        lines.append(
            f"A superstructure too faint to define the cell shows too: {describe(fit.superstructure, found.nm)}."
        )
    return lines


def counts(found: Result) -> list[str]:
    """A line on grains and defects; of a movie, one each for the first and last frames that have crystal."""
    nm = found.nm
    frames = found.table(FRAME_TABLE).query("grains > 0")
    lines = []
    for _, row in frames.iloc[[0, -1] if len(frames) > 1 else slice(None)].iterrows():
        where = f"Frame {row['frame']:.0f}: " if "frame" in row else ""
        density = f"{row['dislocation_density_nm2']:.2g} per nm²" if nm else f"{row['dislocation_density']:.2g} per px²"
        grains = f"{count(row['grains'], 'grain')}, mean diameter {length(row['mean_diameter'], nm)}"
        cores = count(row["dislocations"], "dislocation")
        cores += f" ({density})" if row["dislocations"] else ""
        vacancies = count(row["vacancies"], "vacancy", "vacancies")
        defects = f"{cores}, {vacancies}{_voids_and_faults(found, row.get('frame'))}"
        lines.append(f"{where}{grains}, over {row['crystal_share']:.0%} of the image; {defects}.")
    return lines or ["No grain reaches the least size."]


def summary(found: Result) -> str:
    nm, planes = found.nm, found.lattice.plane_spacing
    lines = [
        f"Lattice: {describe(found.lattice, nm)}; planes {length(planes, nm)} apart.",
        f"Window: σ = {found.findings.window:g} × that, {length(found.findings.window * planes, nm)}.",
        *[f"Strain is refined: it resolves {resolution(found)}."] * found.options.is_refined,
        *model_lines(found),
        *counts(found),
        *([found.atoms().sentence(nm)] if found.has_atoms else []),
        *found.source.history.sentences,
    ]
    return "\n".join(lines + [f"Warning: {warning}" for warning in found.warnings])
