"""A volume's tables. Places are (plane, row, col) in voxels, and directions are along x, y and z."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from napari_crystal_sst.analysis.inputs._geometry import Space
from napari_crystal_sst.analysis.steps._columns import calibrated
from napari_crystal_sst.analysis.steps.volume._maps import STRAINS, NodeMaps, orientation_columns
from napari_crystal_sst.core.measures._evidence import confidence
from napari_crystal_sst.core.volume._boundaries import find_boundaries, is_twin
from napari_crystal_sst.core.volume._rotations import TO_XYZ, degrees, inverse, least_turn, product
from napari_crystal_sst.core.volume._whole import Whole

PLACE = ("plane", "row", "col")
Columns = dict[str, np.ndarray]


def _along_xyz(name: str, vectors: np.ndarray) -> Columns:
    return dict(zip((f"{name}_{axis}" for axis in "xyz"), (np.reshape(vectors, (-1, 3)) @ TO_XYZ).T + 0.0, strict=True))


@dataclass(frozen=True)
class VolumeTables:
    whole: Whole
    maps: NodeMaps
    space: Space

    def _places(self, lengths: np.ndarray) -> Columns:
        return dict(zip(PLACE, (np.reshape(lengths, (-1, 3)) / self.maps.grid.voxel).T, strict=True))

    def _means(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(grain, part), of (…, part) over the nodes."""
        labels, weights = self.whole.grains.ravel(), weights.ravel().astype(float)
        sums = [np.bincount(labels, weights * part) for part in values.reshape(len(labels), -1).T]
        return (np.array(sums)[:, 1:] / np.bincount(labels, weights)[1:]).T

    @cached_property
    def _turns(self) -> np.ndarray:
        turns = self._means(self.maps.values["orientation"], self.whole.trust)
        return turns / np.linalg.norm(turns, axis=1, keepdims=True)

    @cached_property
    def _spread(self) -> np.ndarray:
        """In degrees: the rms turn from a grain's mean."""
        turns = product(inverse(self._turns[self.whole.grains - 1]), self.maps.values["orientation"])
        return np.sqrt(self._means(degrees(turns) ** 2, self.whole.trust)[:, 0])

    @property
    def grain_table(self) -> pd.DataFrame:
        whole, grid = self.whole, self.maps.grid
        volume = np.bincount(whole.grains.ravel(), whole.filling.ravel())[1:] * grid.node_volume
        means = ("vol", *STRAINS, "angle_error", "strain_error")
        return calibrated({
            "label": np.arange(1, len(volume) + 1),
            **self._places(whole.middles),
            "volume": volume,
            "equivalent_diameter": np.cbrt(6 / np.pi * volume),
            **orientation_columns(self._turns),
            "angle_spread": self._spread,
            **{name: self._means(self.maps.values[name], whole.trust)[:, 0] for name in means},
        }, self.space)  # fmt: skip

    @property
    def boundary_table(self) -> pd.DataFrame:
        crystal, found = self.whole.plan.crystal, find_boundaries(self.whole.grains, self.whole.inside, self.whole.plan)
        a, b = found["a"] - 1, found["b"] - 1
        turn = least_turn(self._turns[a], self._turns[b], crystal.symmetry)
        own_axis = turn[:, 1:] / (np.linalg.norm(turn[:, 1:], axis=1, keepdims=True) + 1e-30)
        axis = Rotation.from_quat(self._turns[a], scalar_first=True).apply(own_axis) if len(a) else own_axis
        # ½ at the least misorientation, and 0.9 once the turn exceeds that by twice the grains' own spread.
        margin = (degrees(turn) - self.whole.misorientation) / (2 * np.hypot(self._spread[a], self._spread[b]) + 1e-6)
        return calibrated({
            "grain_a": found["a"],
            "grain_b": found["b"],
            "area": found["area"],
            "misorientation": degrees(turn),
            **_along_xyz("axis", axis @ TO_XYZ),
            "axis_indices": np.array(list(map(crystal.direction, own_axis)), str),
            "is_twin": is_twin(turn, crystal),
            **_along_xyz("normal", found["normal"]),
            "confidence": confidence(1 + np.maximum(margin, 0), 1),
        }, self.space)  # fmt: skip

    @property
    def faults(self) -> pd.DataFrame:
        found, known = self.whole.faults, self.whole.plan.crystal.faults
        return calibrated({
            "fault": np.arange(1, len(found) + 1),
            "kind": np.array([known[kind].kind for kind in found["kind"]], str),
            "grain": self.whole.grain_at(found["place"]),
            **self._places(found["place"]),
            **_along_xyz("normal", found["normal"]),
            **_along_xyz("shift", found["shift"]),
            "shift_length": np.linalg.norm(found["shift"], axis=1),
            "area": found["area"],
            "confidence": found["confidence"],
        }, self.space)  # fmt: skip

    @property
    def fault_points(self) -> pd.DataFrame:
        places, index = self.whole.on_faults
        return calibrated({"fault": index[index >= 0] + 1, **self._places(places[index >= 0])}, self.space)

    @property
    def dislocations(self) -> pd.DataFrame:
        lines, crystal = self.whole.lines, self.whole.plan.crystal
        middles = np.reshape([line.vertices[len(line.vertices) // 2] for line in lines], (-1, 3))
        burgers = np.reshape([line.burgers for line in lines], (-1, 3))
        return calibrated({
            "line": np.arange(1, len(lines) + 1),
            "kind": np.array(["perfect" if crystal.is_perfect(line.in_crystal) else "partial" for line in lines], str),
            "is_loop": np.array([line.is_closed for line in lines], bool),
            "grain": self.whole.grain_at(middles),
            **self._places(middles),
            "length": np.array([line.length for line in lines]),
            **_along_xyz("burgers", burgers),
            "burgers_length": np.linalg.norm(burgers, axis=1),
            "burgers_indices": np.array([crystal.indices(line.in_crystal) for line in lines], str),
            "character": np.array([line.character for line in lines]),
            "confidence": np.array([line.confidence for line in lines]),
        }, self.space)  # fmt: skip

    @property
    def dislocation_lines(self) -> pd.DataFrame:
        vertices = [line.vertices for line in self.whole.lines]
        numbers = np.repeat(np.arange(1, len(vertices) + 1), np.array(list(map(len, vertices)), int))
        return calibrated({"line": numbers, **self._places(np.vstack([np.zeros((0, 3)), *vertices]))}, self.space)
