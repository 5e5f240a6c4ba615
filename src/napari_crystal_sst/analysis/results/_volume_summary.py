"""What was found in a volume, in a few lines."""

import math
from typing import Any

import numpy as np

from napari_crystal_sst.analysis.results._outputs import BOUNDARY_TABLE, DISLOCATIONS, FAULTS, GRAIN_TABLE, RESOLUTION
from napari_crystal_sst.analysis.results._volume import VolumeResult
from napari_crystal_sst.analysis.results._words import count, length, tally


def describe_volume(found: VolumeResult) -> str:
    lattice, nm = found.findings.lattice, found.nm
    ratio = f", c/a = {lattice.c / lattice.a:.3f}" if lattice.kind == "hcp" else f"; bond {length(lattice.spacing, nm)}"
    return f"{lattice.kind.replace('_', ' ')}, a = {length(lattice.a, nm)}{ratio}"


def resolves(found: VolumeResult) -> str:
    finest, usual = np.quantile(found.at_nodes(RESOLUTION), [0.02, 0.5]).tolist()
    if finest > 0.95 * usual:
        return length(usual, found.nm, 3)
    return f"{length(finest, found.nm, 3)} at the finest, and {length(usual, found.nm, 3)} in most places"


def volume_headline(found: VolumeResult) -> dict[str, Any]:
    lattice, grains, lines = found.findings.lattice, found.table(GRAIN_TABLE), found.table(DISLOCATIONS)
    crystal = float(grains["volume"].sum())
    row = {"lattice": lattice.kind, "a": lattice.a, "c": lattice.c, "window": found.findings.window}
    row |= {"a_nm": lattice.a * found.nm, "c_nm": lattice.c * found.nm} if found.nm else {}
    row |= {
        "grains": len(grains),
        "mean_diameter": float(grains["equivalent_diameter"].mean()),
        "crystal_share": crystal / math.prod(np.multiply(found.source.shape, found.source.voxel).tolist()),
        "twin_boundaries": int(found.table(BOUNDARY_TABLE)["is_twin"].sum()),
        "faults": len(found.table(FAULTS)),
        "dislocations": len(lines),
        "dislocation_density": float(lines["length"].sum()) / crystal,
    }
    row |= {"dislocation_density_nm2": row["dislocation_density"] / found.nm**2} if found.nm else {}  # type: ignore[operator]
    return row | ({"atoms": len(found.atoms())} if found.has_atoms else {})


def volume_lines(found: VolumeResult) -> list[str]:
    row, nm, lines, findings = volume_headline(found), found.nm, found.table(DISLOCATIONS), found.findings
    grains = f"{count(row['grains'], 'grain')}, mean diameter {length(row['mean_diameter'], nm, 3)}"
    twins = f"; {count(row['twin_boundaries'], 'twin boundary', 'twin boundaries')}" * bool(row["twin_boundaries"])
    cores = tally(lines, "dislocation line")
    if len(lines):
        density, unit = (row["dislocation_density_nm2"], "nm") if nm else (row["dislocation_density"], "px")
        cores += f", {length(lines['length'].sum(), nm, 3)} in all ({density:.2g} per {unit}²)"
    hidden = len(found.whole_table(DISLOCATIONS)) + len(found.whole_table(FAULTS)) - row["dislocations"] - row["faults"]
    least = found.options.min_confidence
    return [
        f"Lattice: {describe_volume(found)}.",
        f"Window: σ = {findings.window:g} periods. Strain is refined: it resolves {resolves(found)}.",
        f"{grains}, over {row['crystal_share']:.0%} of the volume{twins}.",
        f"{cores}; {tally(found.table(FAULTS), 'stacking fault')}.",
        *([f"{count(row['atoms'], 'atom')}."] if row.get("atoms") else []),
        *([f"Only defects of confidence {least:g} or more are listed, which leaves out {hidden}."] if least else []),
    ]
