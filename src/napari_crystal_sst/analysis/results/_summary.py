"""What was found, in a few lines."""

from napari_crystal_sst.analysis.results._outputs import FRAME_TABLE
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._words import describe, length


def _count(number: float, one: str, many: str) -> str:
    return f"{number:.0f} {one if number == 1 else many}"


def counts(found: Result) -> list[str]:
    """A line on grains and defects; of a movie, one each for the first and last frames that have crystal."""
    nm = found.nm
    frames = found.table(FRAME_TABLE).query("grains > 0")
    lines = []
    for _, row in frames.iloc[[0, -1] if len(frames) > 1 else slice(None)].iterrows():
        where = f"Frame {row['frame']:.0f}: " if "frame" in row else ""
        density = f"{row['dislocation_density_nm2']:.2g} per nm²" if nm else f"{row['dislocation_density']:.2g} per px²"
        grains = f"{_count(row['grains'], 'grain', 'grains')}, mean diameter {length(row['mean_diameter'], nm)}"
        cores = _count(row["dislocations"], "dislocation", "dislocations")
        cores += f" ({density})" if row["dislocations"] else ""
        vacancies = _count(row["vacancies"], "vacancy", "vacancies")
        lines.append(f"{where}{grains}, over {row['crystal_share']:.0%} of the image; {cores}, {vacancies}.")
    return lines or ["No grain reaches the least size."]


def summary(found: Result) -> str:
    nm, planes = found.nm, found.lattice.plane_spacing
    lines = [
        f"Lattice: {describe(found.lattice, nm)}; planes {length(planes, nm)} apart.",
        f"Window: σ = {found.findings.window:g} × that, {length(found.findings.window * planes, nm)}.",
        *counts(found),
    ]
    return "\n".join(lines + [f"Warning: {warning}" for warning in found.findings.warnings])
