"""A frame's tables: defects, grains, boundaries, and the line segments that draw the boundaries."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from napari_crystal_sst.analysis.inputs._geometry import Geometry
from napari_crystal_sst.analysis.steps._canvas import Canvas
from napari_crystal_sst.analysis.steps._columns import calibrated
from napari_crystal_sst.analysis.steps._whole_frame import Frame
from napari_crystal_sst.core._grid import clusters, wrap
from napari_crystal_sst.core._parallel import kernel, strips
from napari_crystal_sst.core.measures._boundaries import (
    boundary_confidence,
    boundary_segments,
    flank_turns,
)
from napari_crystal_sst.core.measures._faults import Fault


class Tables:
    """Positions are in the image's pixels. Lengths and areas are in square pixels, which have their shorter side."""

    def __init__(self, frame: Frame, grains: np.ndarray | None = None) -> None:
        self._frame, self._grains = frame, grains

    def _calibrated(self, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        return calibrated(columns, self._frame.geometry)

    @cached_property
    def _segments(self) -> tuple[np.ndarray, np.ndarray]:
        """Each segment's grains, and its ends as col + i row in square pixels."""
        grains, ends = boundary_segments(self._frame.labels)
        return grains, self._in_pixels(ends)

    def _in_pixels(self, nodes: np.ndarray) -> np.ndarray:
        """Both are col + i row. The last nodes may lie past the image."""
        (height, width), pixels = self._frame.geometry.square_shape, nodes * self._frame.plan.step
        return pixels.real.clip(0, width - 1) + 1j * pixels.imag.clip(0, height - 1)

    @cached_property
    def _boundaries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pairs of grains that meet, the pair of each segment, and each pair's misorientation."""
        frame, grains = self._frame, self._segments[0].astype(np.int64)
        keys, pair = np.unique(grains[:, 0] << 32 | grains[:, 1], return_inverse=True)
        pairs = np.c_[keys >> 32, keys & (2**32 - 1)]
        (a, b, local), means = flank_turns(frame.orientations, frame.labels), self._means["angle"]
        # Grains that only touch at a junction have no flank there, and their mean orientations must do.
        turns = abs(wrap(np.radians(means[pairs[:, 0] - 1] - means[pairs[:, 1] - 1]), frame.orientations.symmetry))
        turns[np.searchsorted(keys, a << 32 | b)] = local
        return pairs, pair, np.degrees(turns)

    @cached_property
    def boundary_table(self) -> pd.DataFrame:
        (pairs, pair, turns), ends = self._boundaries, self._segments[1]
        length = np.bincount(pair, abs(ends[:, 1] - ends[:, 0]), len(pairs)).astype(float)
        spreads, mirrored = (self._means[name][pairs - 1].T for name in ("angle_spread", "mirrored"))
        sure = boundary_confidence(turns, np.hypot(*spreads), self._frame.options.misorientation)
        table = {"grain_a": pairs[:, 0], "grain_b": pairs[:, 1], "length": length, "misorientation": turns}
        return self._calibrated(table).assign(confidence=np.where(mirrored[0] == mirrored[1], sure, 1))

    @cached_property
    def boundary_lines(self) -> pd.DataFrame:
        pairs, pair, turns = self._boundaries
        grains = {"grain_a": pairs[pair, 0], "grain_b": pairs[pair, 1], "misorientation": turns[pair]}
        return self._calibrated(grains | self._line_ends(*self._segments[1].T))

    @cached_property
    def defects(self) -> pd.DataFrame:
        frame, plan = self._frame, self._frame.plan
        found, is_added, _ = frame.defects
        order = np.lexsort((-found["strength"], found["burgers"] == 0))
        found = found[order]
        points = np.c_[found["row"], found["col"]]
        nodes = np.rint(points / plan.step).astype(int).clip(0, np.array(frame.grains.shape) - 1)
        middles = self._segments[1].mean(1)
        distance = KDTree(np.c_[middles.imag, middles.real]).query(points)[0]
        void_sites, vacancies = np.zeros(len(found), np.int64), np.flatnonzero(found["burgers"] == 0)
        for void in clusters(points[vacancies], 1.15 * plan.lattice.spacing):
            void_sites[vacancies[void]] = len(void)
        # A direct vector transforms by the inverse transpose of the map that wave vectors follow.
        scale, _, image_shear, _ = frame.reference
        burgers = (found["burgers"] - image_shear * found["burgers"].conj()) / scale + 0
        return self._calibrated({
            "kind": np.where(burgers == 0, "vacancy", "dislocation"),
            "row": found["row"] / frame.geometry.zoom[0],
            "col": found["col"] / frame.geometry.zoom[1],
            "burgers_x": burgers.real,
            "burgers_y": burgers.imag,
            "burgers_length": abs(burgers),
            "strength": found["strength"],
            "grain": frame.grains[*nodes.T].astype(np.int64),
            "on_boundary": distance <= plan.sigma + 1.5 * plan.lattice.spacing,
            "void_sites": void_sites,
            "edited": is_added[order],
        }).assign(confidence=found["confidence"])  # fmt: skip

    @cached_property
    def _faults(self) -> tuple[list[Fault], list[np.ndarray]]:
        """The faults, and the segments that draw each, as col + i row in square pixels."""
        (faults, lines), kept = self._frame.all_faults, self._frame.kept_faults.values
        return [faults[index] for index in kept], [self._in_pixels(lines[index]) for index in kept]

    def _line_ends(self, starts: np.ndarray, ends: np.ndarray) -> dict[str, np.ndarray]:
        down, across = self._frame.geometry.zoom
        return {
            "row": starts.imag / down,
            "col": starts.real / across,
            "row_end": ends.imag / down,
            "col_end": ends.real / across,
        }

    @cached_property
    def faults(self) -> pd.DataFrame:
        (faults, lines), frame = self._faults, self._frame
        starts, ends, shifts = np.array([(x.start, x.end, x.shift) for x in faults], complex).reshape(-1, 3).T
        drawn = np.array([abs(line[:, 1] - line[:, 0]).sum() for line in lines])
        return self._calibrated({
            "fault": np.arange(1, len(faults) + 1),
            "kind": np.array(["antiphase boundary" if x.antiphase else "stacking fault" for x in faults], str),
            "grain": frame.grains[(-starts.imag).astype(int), starts.real.astype(int)].astype(np.int64),
            "length": np.maximum(drawn, abs(ends - starts) * frame.plan.step),
            "shift_x": shifts.real,
            "shift_y": shifts.imag,
            "shift_length": abs(shifts),
            **self._line_ends(self._in_pixels(starts.conj()), self._in_pixels(ends.conj())),
        }).assign(confidence=np.array([x.confidence for x in faults], float))  # fmt: skip

    @cached_property
    def fault_lines(self) -> pd.DataFrame:
        lines = self._faults[1]
        fault = np.repeat(np.arange(1, len(lines) + 1), [len(line) for line in lines])
        return self._calibrated(
            {"fault": fault} | self._line_ends(*np.concatenate([np.empty((0, 2), complex), *lines]).T)
        )

    @cached_property
    def _means(self) -> dict[str, np.ndarray]:
        """Means over each grain's good crystal, since the window mixes two grains along a boundary."""
        frame, period = self._frame, self._frame.grain_period
        count = int(frame.labels.max())
        inside = frame.labels > 0
        grain, trust = frame.labels[inside] - 1, frame.trust[inside] + np.float32(1e-9)  # for a grain with none
        nodes = np.bincount(grain, trust, count) + 1e-30

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(grain, trust * values, count) / nodes

        angles = frame.angle[inside]
        turns = np.float32(2 * np.pi / period) * angles
        angle = np.arctan2(mean(np.sin(turns)), mean(np.cos(turns))) * period / (2 * np.pi)
        # The error of a mean, taking one independent value per window.
        windows = np.maximum(nodes * frame.plan.step**2 / (2.27 * mean(frame.fields.width[inside]) ** 2), 1)

        def error_of_mean(errors: np.ndarray) -> np.ndarray:
            """From the usual error. Where a bar is wide for a doubtful feature, that would hardly move the mean."""
            return np.exp(mean(np.log(errors[inside] + 1e-30))) / np.sqrt(windows)

        spacing = {"spacing": mean(frame.fringe_spacing[inside])} if frame.is_fringes else {}
        return spacing | {
            "angle": angle % period,
            "angle_spread": np.sqrt(mean(wrap(angles - angle[grain], period) ** 2)),
            "angle_error": error_of_mean(frame.angle_error),
            "mirrored": mean(frame.fields.mirrored[inside]) > 0.5,
            "vol": mean(frame.vol[inside]),
            **{f"strain_{axes}": mean(values[inside]) for axes, values in frame.strain._asdict().items()},
            "strain_error": error_of_mean(frame.strain_error),
        }

    def _moments(self, labels: np.ndarray, painted: np.ndarray | None = None) -> np.ndarray:
        """See `add_moments`. The pixels themselves are counted, so that measuring the Labels layer gives the same."""
        (height, width), sums = self._frame.geometry.shape, np.zeros((labels.max() + 1, 4))
        for rows in strips(height, height if painted is not None else max(1, 2**22 // width)):
            pixels = Canvas(self._frame, (rows, slice(None))).labels(labels) if painted is None else painted
            add_moments(pixels, rows.start, height, sums)
        return sums[1:]

    @cached_property
    def _grain_moments(self) -> np.ndarray:
        return self._moments(self._frame.grains, self._grains)

    @cached_property
    def grain_table(self) -> pd.DataFrame:
        frame, defects = self._frame, self.defects
        pixels, rows_sum, cols_sum, on_edge = self._grain_moments.T
        count = len(pixels)
        area = pixels * frame.geometry.zoom[0] * frame.geometry.zoom[1]
        grain, is_vacancy = defects["grain"].to_numpy(), defects["burgers_length"].to_numpy() == 0
        return self._calibrated({
            "label": np.arange(1, count + 1),
            "area": area,
            "equivalent_diameter": np.sqrt(4 * area / np.pi),
            "row": rows_sum / np.maximum(pixels, 1),
            "col": cols_sum / np.maximum(pixels, 1),
            **self._means,
            "dislocations": np.bincount(grain[~is_vacancy], minlength=count + 1)[1:],
            "vacancies": np.bincount(grain[is_vacancy], minlength=count + 1)[1:],
            "touches_edge": on_edge > 0,
            "edited": frame.edited_labels.is_edited if frame.options.edits else np.zeros(count, bool),
        })  # fmt: skip

    @cached_property
    def domain_table(self) -> pd.DataFrame:
        frame, motifs = self._frame, self._frame.motifs
        is_parted = len(motifs.labels) > len(self._grain_moments)
        moments = (
            self._moments(frame.domains)[motifs.labels - 1] if is_parted else self._grain_moments[motifs.grains - 1]
        )
        pixels, rows_sum, cols_sum, _ = moments.T
        largest = [int(np.argmax(motifs.sizes * (motifs.grains == grain))) for grain in motifs.grains]
        relations = [motifs.relation(first, index) for index, first in enumerate(largest)]
        return self._calibrated({
            "domain": motifs.labels,
            "grain": motifs.grains,
            "motif": motifs.numbers,
            "area": pixels * frame.geometry.zoom[0] * frame.geometry.zoom[1],
            "row": rows_sum / np.maximum(pixels, 1),
            "col": cols_sum / np.maximum(pixels, 1),
            **_in_words(relations),
        })  # fmt: skip

    @cached_property
    def wall_table(self) -> pd.DataFrame:
        (pairs, wall, ends), motifs = self._frame.motifs.walls, self._frame.motifs
        steps = np.diff(self._in_pixels(ends))[:, 0].conj()
        doubled = steps**2 / (abs(steps) + 1e-9)  # a segment's direction has no sense
        along = [np.bincount(wall, part, len(pairs)) for part in (doubled.imag, doubled.real, abs(steps))]
        return self._calibrated({
            "domain_a": motifs.labels[pairs[:, 0]],
            "domain_b": motifs.labels[pairs[:, 1]],
            "length": along[2].astype(float),
            "direction": np.degrees(np.arctan2(along[0], along[1])) / 2 % 180,
            **_in_words([motifs.relation(a, b) for a, b in pairs]),
        })  # fmt: skip

    @cached_property
    def wall_lines(self) -> pd.DataFrame:
        pairs, wall, ends = self._frame.motifs.walls
        a, b = self._frame.motifs.labels[pairs[wall]].T
        return self._calibrated({"domain_a": a, "domain_b": b} | self._line_ends(*self._in_pixels(ends).T))

    @cached_property
    def frame_table(self) -> pd.DataFrame:
        return frame_row(self.grain_table, self.defects, self._frame.geometry)


def _in_words(relations: list[tuple[str, float]]) -> dict[str, np.ndarray]:
    return {"relation": np.array([x[0] for x in relations], str), "turn": np.array([x[1] for x in relations], float)}


def frame_row(grains: pd.DataFrame, defects: pd.DataFrame, geometry: Geometry) -> pd.DataFrame:
    area, dislocations = grains["area"].sum(), int((defects["kind"] == "dislocation").sum())
    row = {
        "crystal_share": area / np.prod(geometry.shape) / np.prod(geometry.zoom),
        "grains": len(grains),
        "mean_diameter": grains["equivalent_diameter"].mean(),
        "dislocations": dislocations,
        "vacancies": len(defects) - dislocations,
        "dislocation_density": dislocations / area if area else np.nan,
    }
    return calibrated({name: np.array([value]) for name, value in row.items()}, geometry)


@kernel
def add_moments(labels: np.ndarray, top: int, height: int, sums: np.ndarray) -> None:
    """Add each label's pixels, their rows, their columns, and its runs on the image's edge."""
    width = labels.shape[1]
    for i in range(labels.shape[0]):
        start = 0
        for j in range(1, width + 1):
            if j == width or labels[i, j] != labels[i, start]:
                label, run = labels[i, start], j - start
                sums[label, 0] += run
                sums[label, 1] += run * (top + i)
                sums[label, 2] += run * (start + j - 1) / 2
                sums[label, 3] += start == 0 or j == width or top + i == 0 or top + i == height - 1
                start = j
