"""What was found, in words, and the reasons to doubt it."""

from typing import TYPE_CHECKING

import numpy as np

from napari_crystal_sst.analysis._frame import Frame
from napari_crystal_sst.core._lattice import Lattice
from napari_crystal_sst.core._phases import CLEAR_SNR

if TYPE_CHECKING:
    from napari_crystal_sst.analysis._result import Analysis


def doubts(frame: Frame) -> list[str]:
    found, plan = [], frame.plan
    periods, finest = min(frame.geometry.square_shape) / plan.period, 1 / abs(plan.waves).max()
    if periods < max(12, 6 * plan.window):
        found.append(f"Only {periods:.0f} lattice periods are in view, so most of each map is near an edge.")
    if finest < 3.5:
        found.append(f"Planes {finest:.1f} px apart are near the sampling limit of 2 px; aliasing may bias the maps.")
    # Where the narrowest useful window cannot follow the phases, the maps' own are noisy too.
    if plan.snr(min(plan.window, 2.5))[:2].min() < CLEAR_SNR:
        found.append("The noise is heavy: defects may be missed or false, and crystal may be taken for none.")
    elif plan.snr(1)[:2].min() < 4 * CLEAR_SNR:
        found.append("There is too much noise to find every vacancy.")
    if plan.survey.rival is not None:
        cell = describe(plan.survey.rival, None)
        found.append(f"Parts of the image show another cell ({cell}): give it to find their grains and defects.")
    if (stretch := 2 * abs(frame.reference.image_shear)) > 0.02:
        found.append(
            f"The whole image is stretched by {stretch:.0%} along one direction, as by drift or tilt; "
            "strain is measured with that taken out."
        )
    if _striped(frame):
        found.append("Strain varies from scan line to scan line, as jitter makes it; the error bars leave that out.")
    return found


def _striped(frame: Frame) -> bool:
    """Whether whole rows of strain differ from their neighbours, by far more than whole columns and the noise do."""
    good, lag = frame.field("good"), round(1.5 * frame.plan.sigma / frame.plan.step)
    if min(good.shape) < 6 * lag or good.mean() < 0.3:
        return False

    def ripple(values: np.ndarray, axis: int) -> float:
        means = (values * good).sum(axis) / np.maximum(good.sum(axis), 1)
        return float(np.median(abs(means[2 * lag :] - 2 * means[lag:-lag] + means[: -2 * lag])))

    error = max(float(np.median(frame.field("strain_error")[good])), 1e-4)
    maps = (frame.nodes(name) for name in ("strain_xy", "strain_yy"))
    return any(ripple(values, 1) > max(3 * ripple(values, 0), 2 * error) for values in maps)


def length(pixels: float, nm: float | None) -> str:
    return f"{pixels:.4g} px" + (f" ({pixels * nm:.4g} nm)" if nm else "")


def describe(lattice: Lattice, nm: float | None) -> str:
    cell = f"a = {length(lattice.a, nm)}"
    if not np.isclose(lattice.a, lattice.b):
        cell += f", b = {length(lattice.b, nm)}"
    if lattice.kind in ("centered_rectangular", "oblique"):
        cell += f", γ = {lattice.gamma:.1f}°"
    return f"{lattice.kind.replace('_', ' ')}, {cell}"


def _count(number: float, one: str, many: str) -> str:
    return f"{number:.0f} {one if number == 1 else many}"


def counts(found: "Analysis") -> list[str]:
    """A line on grains and defects; of a movie, one each for the first and last frames that have crystal."""
    nm = found._nm
    frames = found.frame_table[found.frame_table["grains"] > 0]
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


def summary(found: "Analysis") -> str:
    nm, planes = found._nm, found.lattice.plane_spacing
    lines = [
        f"Lattice: {describe(found.lattice, nm)}; planes {length(planes, nm)} apart.",
        f"Window: σ = {found.window:g} × that, {length(found.window * planes, nm)}.",
        *counts(found),
    ]
    return "\n".join(lines + [f"Warning: {warning}" for warning in found.warnings])
