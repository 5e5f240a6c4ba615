"""Maps along a line."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import read
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.results._colours import about_zero
from napari_crystal_sst.analysis.results._outputs import ANGLE, ANGLE_ERROR, RESOLUTION, STRAIN_ERROR, VOL, Map
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.steps._columns import UNITS
from napari_crystal_sst.core._grid import wrap
from napari_crystal_sst.core._parallel import strips
from napari_crystal_sst.core.pixels._prepare import to_grey
from napari_crystal_sst.views._catalogue import DECLARED, STRAINS, can_show
from napari_crystal_sst.views._content import Content, shift_unit, shown_unit, titled

IMAGE = "image"
#: The columns of the atoms that a profile can hold.
SHIFTS = {"shift_x": "Shift x", "shift_y": "Shift y", "shift_length": "Size of the shift"}
#: In pixels: the longest line, which is twice the largest image's diagonal; and the stretch that is read at once.
_LONGEST, _STRETCH = 200_000, 1024


class Line(NamedTuple):
    """A profile's."""

    ends: tuple[float, ...]  # (row, col, row, col)
    width: float = 1
    maps: tuple[str, ...] = ()  # those that are plotted; by default the strains

    @classmethod
    def of(cls, numbers: Sequence[float]) -> "Line":
        """From its two ends, and perhaps its width."""
        if np.shape(numbers) not in ((4,), (5,)):
            raise InputError(f"profile is {numbers!r}: give (row, col, row, col), and perhaps a width, in pixels.")
        line = cls(tuple(map(float, numbers[:4])), *map(float, numbers[4:]))  # type: ignore[arg-type]
        checked_line(line.points, line.width)
        return line

    @property
    def points(self) -> np.ndarray:
        return np.reshape(self.ends, (2, 2))

    def plotted(self, found: PlanarResult) -> tuple[str, ...]:
        return self.maps or (("fringe_spacing",) if found.is_fringes else tuple(strain.name for strain in STRAINS))

    def table(self, found: PlanarResult, names: Iterable[str], frame: int | None) -> pd.DataFrame:
        return profile(found.source, found, names, self.points, self.width, frame)

    def outline(self, zoom: tuple[float, float]) -> Content:
        """The band that it averages, and an arrow along its middle."""
        start, end = (self.points * zoom) @ [1j, 1]
        along = (end - start) / abs(end - start)
        side, head = 0.5j * self.width * along, 0.05 * abs(end - start) * along
        band = [start + side, end + side, end - side, start - side, start + side]
        arrow = [start, end, end - head * (1 + 0.45j), end, end - head * (1 - 0.45j)]
        paths = [band, arrow] if self.width > abs(head) / 2 else [arrow]
        paths = [np.c_[np.imag(path), np.real(path)] / zoom for path in paths]
        return Content("shapes", "Profile", paths, {"shape_type": "path", "edge_color": "black", "edge_width": 0})


def offered_profiles(found: PlanarResult | None) -> list[Map]:
    return [output for output in DECLARED.values() if found and can_show(found, output) and output.dtype is np.float32]


def checked_line(ends: Any, width: float) -> np.ndarray:
    ends = np.asarray(ends, float)
    if ends.shape != (2, 2) or not np.hypot(*(ends[1] - ends[0])) >= 1 or not 1 <= width <= 4096:
        raise InputError("A profile needs two (row, col) at least a pixel apart, and a width of 1 to 4096 pixels.")
    if not np.hypot(*(ends[1] - ends[0])) <= _LONGEST:
        raise InputError("The profile ends far outside the image: give its two ends as (row, col), in pixels.")
    return ends


def profile(
    source: PlanarSource, found: PlanarResult | None, names: Iterable[str], ends: Any, width: float, frame: int | None
) -> pd.DataFrame:
    """A row per pixel along the line, averaged across it, in the library's units. It needs no result for the image."""
    if source.is_movie and frame is None:
        raise InputError(f"A movie's profile is of one frame: give one from 0 to {source.shape[0] - 1}.")
    ends, zoom, frame = checked_line(ends, width), np.array(source.geometry.zoom), source.frame_index(frame)
    step = (ends[1] - ends[0]) * zoom
    length = float(np.hypot(*step))
    along = ends[0] + np.linspace(0, 1, int(length) + 1)[:, None] * step / zoom
    across = np.linspace(1 - width, width - 1, round(width))[:, None] / 2 * [-step[1], step[0]] / length / zoom
    is_near = ((along > -width) & (along < np.add(source.geometry.shape, width))).all(1)

    def mean(values: Any, period: float | None = None) -> np.ndarray:
        values, means, near = values if frame is None else values[frame], np.full(len(along), np.nan), along[is_near]
        parts = (_across(values, near[some, None] + across, period) for some in strips(len(near), _STRETCH))
        means[is_near] = np.concatenate([[], *parts])
        return means

    table = {"distance": np.linspace(0, length, len(along)), "row": along[:, 0], "col": along[:, 1]}
    table |= {"distance_nm": table["distance"] * source.geometry.nm} if source.geometry.nm else {}
    known = {output.name: output for output in offered_profiles(found)}
    shifts: dict[str, np.ndarray] = {}
    for name in names:
        if name == IMAGE:
            table[name] = mean(source.image)
        elif found is not None and name in SHIFTS:
            shifts[name], shifts[f"{name}_bar"] = _of_atoms(found, name, frame, ends, width, table["distance"])
        elif found is None or name not in known:
            choices = [IMAGE, *known, *(SHIFTS if found else ())]
            raise InputError(f"There is no map {name!r} to plot: choose from {', '.join(choices)}.")
        else:
            output = known[name]
            table[name] = mean(found.map(output), found.angle_period if output is ANGLE else None)
            if output is ANGLE:
                table[name] = about_zero(table[name] % found.angle_period, found.angle_period, found.limits(ANGLE))
            if output.precision in (ANGLE_ERROR.name, STRAIN_ERROR.name):
                # Neighbouring errors are alike, so the mean's is about their mean. Vol is the sum of two strains.
                table[f"{name}_bar"] = mean(found.map(DECLARED[str(output.precision)])) * (
                    2**0.5 if output is VOL else 1
                )
    line = dict(zip(("row_start", "col_start", "row_end", "col_end"), ends.ravel(), strict=True))
    rows = pd.DataFrame(table).drop(columns=RESOLUTION.name, errors="ignore").assign(**line, width=float(width))
    if found and found.has(RESOLUTION) and any(name.endswith("_bar") or name == RESOLUTION.name for name in table):
        rows[RESOLUTION.name] = mean(found.map(RESOLUTION))
    return rows.assign(**shifts)


def _of_atoms(
    found: PlanarResult, name: str, frame: int | None, ends: np.ndarray, width: float, distance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean shift of the second site, or of the only one, within half a cell of each point; and its error."""
    atoms, zoom, reach = found.atoms().table, found.source.geometry.zoom, found.lattice.spacing / 2
    atoms = atoms[(atoms["site"] == min(1, atoms["site"].max())) & atoms["shift_x"].notna()]
    atoms = atoms if frame is None else atoms[atoms["frame"] == frame]
    start, end = (ends * zoom) @ [1j, 1]
    places = ((atoms[["row", "col"]].to_numpy() * zoom) @ [1j, 1] - start) * abs(end - start) / (end - start)
    near = np.flatnonzero(abs(places.imag) <= max(width / 2, 1.5 * reach))
    near = near[np.argsort(places.real[near])]
    first, last = (np.searchsorted(places.real[near], distance + side * 1.05 * reach) for side in (-1, 1))

    def mean(values: np.ndarray) -> np.ndarray:
        sums = np.r_[0, np.cumsum(values[near])]
        return (sums[last] - sums[first]) / np.where(last > first, last - first, np.nan)

    x, y, error = (atoms[column].to_numpy() for column in ("shift_x", "shift_y", "position_error"))
    value = {"shift_x": mean(x), "shift_y": mean(y), "shift_length": np.hypot(mean(x), mean(y))}[name]
    return value, np.sqrt(mean(error**2) / np.maximum(last - first, 1))


def _across(values: Any, points: np.ndarray, period: float | None) -> np.ndarray:
    """The mean over each line of (line, point, 2). NaN is left out."""
    low = np.clip(np.floor(points.min((0, 1))), 0, np.array(values.shape[:2]) - 1).astype(int)
    high = np.maximum(np.ceil(points.max((0, 1))).astype(int), low) + 1
    crop = to_grey(read(values[low[0] : high[0], low[1] : high[1]])).astype(float)
    # Angles are not interpolated: halfway between 59° and 1° is not 30°.
    samples = ndimage.map_coordinates(crop, np.moveaxis(points - low, -1, 0), order=0 if period else 1, cval=np.nan)
    known = np.isfinite(samples)
    first = samples[np.arange(len(samples)), known.argmax(1), None]
    offsets = wrap(samples - first, period) if period else samples - first
    return first[:, 0] + np.where(known, offsets, 0).sum(1) / np.maximum(known.sum(1), 1)


def unit_of(column: str) -> str:
    name = column.removesuffix("_bar")
    return DECLARED[name].unit if name in DECLARED else UNITS.get(name, "")


def _shown_unit(column: str, nm: float | None) -> tuple[float, str]:
    return shift_unit(nm) if column.removesuffix("_bar") in SHIFTS else shown_unit(unit_of(column), nm)


def as_shown(table: pd.DataFrame, nm: float | None) -> pd.DataFrame:
    """With the units that are shown, named in the headers. Places stay in pixels."""
    columns = {}
    for name in table.columns.drop("distance_nm", errors="ignore"):
        factor, unit = _shown_unit(name, None if name.startswith(("row", "col")) else nm)
        columns[f"{name} [{unit}]" if unit else name] = factor * table[name]
    return pd.DataFrame(columns)


def title_of(name: str) -> str:
    return DECLARED[name].title if name in DECLARED else SHIFTS.get(name, "Image")


def draw_profile(figure: Any, table: pd.DataFrame, names: Sequence[str], nm: float | None, **box: float) -> None:
    """Maps of one unit share a plot, and each has its error bar as a band. `box` is as a `GridSpec` takes it."""
    kinds = {name: "shift" if name in SHIFTS else unit_of(name) for name in names}
    units = list(dict.fromkeys(kinds.values()))
    plots = figure.subplots(len(units), sharex=True, squeeze=False, gridspec_kw=box)[:, 0]
    for index, name in enumerate(names):
        (factor, unit), axes = _shown_unit(name, nm), plots[units.index(kinds[name])]
        distance, values, title = table["distance"] * (nm or 1), factor * table[name], title_of(name)
        axes.plot(distance, values, color=f"C{index}", linewidth=1, label=title)
        if f"{name}_bar" in table:
            bar = factor * table[f"{name}_bar"]
            axes.fill_between(distance, values - bar, values + bar, color=f"C{index}", alpha=0.3, linewidth=0)
        shared = [other for other in names if kinds[other] == kinds[name]]
        of_all = "Strain" if all(other.startswith("strain") for other in shared) else ", ".join(map(title_of, shared))
        axes.set_ylabel(titled(title if len(shared) == 1 else "Shift" if name in SHIFTS else of_all, unit))
        if len(axes.lines) > 1:
            axes.legend(frameon=False, labelcolor="linecolor", fontsize="small", handlelength=1)
    plots[-1].set(xlabel=f"Distance ({'nm' if nm else 'px'})", xlim=(0, distance.iloc[-1]))
