"""A volume's maps at the nodes, along x, y and z; and the way from there to the voxels."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import read
from napari_crystal_sst.core._parallel import in_threads, strips
from napari_crystal_sst.core.transform._plan import FWHM
from napari_crystal_sst.core.volume._painting import Guides
from napari_crystal_sst.core.volume._plan import Box, Grid
from napari_crystal_sst.core.volume._rotations import TO_XYZ, polar
from napari_crystal_sst.core.volume._structures import VolumeLattice
from napari_crystal_sst.core.volume._whole import Whole

#: The strain's components, by name.
STRAINS = {f"strain_{'xyz'[i]}{'xyz'[j]}": (i, j) for i, j in ((0, 0), (1, 1), (0, 1), (2, 2), (0, 2), (1, 2))}
#: All of its maps.
NAMES = ("orientation", "bd", "vol", *STRAINS, "angle_error", "strain_error", "resolution", "grains")
#: Voxels are painted in pieces of about this many, which fit the processor's cache.
_PIECE = 2**16


def orientation_columns(turns: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip((f"orientation_{part}" for part in "wxyz"), turns.T, strict=True))


@dataclass(frozen=True)
class NodeMaps:
    grid: Grid
    guides: Guides
    values: dict[str, np.ndarray]  # (…, part) by the name of each map; of no meaning outside the crystal

    def at(self, name: str, voxels: np.ndarray) -> np.ndarray:
        """At rows of (plane, row, col), which need not be whole."""
        nodes = np.ascontiguousarray((voxels - self.grid.first) / self.grid.step, np.float32)
        out = self._empty(name, (len(nodes),))
        self._paint(name, nodes, None, out)
        return out

    def columns(self, voxels: np.ndarray) -> dict[str, np.ndarray]:
        """Every map but the grains at those, with a column for each part. A NaN place is outside the crystal."""
        nodes = np.ascontiguousarray(np.nan_to_num(voxels - self.grid.first) / self.grid.step, np.float32)
        labels = self.guides.labels(nodes) * np.isfinite(voxels).all(1)
        found = {name: self._empty(name, (len(nodes),)) for name in NAMES if name in self.values}
        in_threads(lambda name: self._paint(name, nodes, labels, found[name]), found)
        return orientation_columns(found.pop("orientation")) | found

    def paint(self, name: str, box: Box, labels: np.ndarray | None = None) -> np.ndarray:
        """`labels` are the grains in that box, if they are known."""
        axes = zip(box, self.grid.first, self.grid.step, strict=True)
        deep, down, across = (
            (np.arange(part.start, part.stop, part.step) - first) / step for part, first, step in axes
        )
        out = self._empty(name, (len(deep), len(down), len(across)))

        def paint(some: slice) -> None:
            nodes = np.empty((*out[some].shape[:3], 3), np.float32)
            nodes[..., 0], nodes[..., 1], nodes[..., 2] = deep[some, None, None], down[:, None], across
            own = None if labels is None else labels[some].reshape(-1)
            self._paint(name, nodes.reshape(-1, 3), own, out[some].reshape(-1, *out.shape[3:]))

        if out.size:
            in_threads(paint, strips(len(deep), max(1, _PIECE // (len(down) * len(across)))))
        return out

    def _empty(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        if name not in self.values:
            return np.empty(shape, np.int32)
        parts = self.values[name].shape[-1]
        return np.empty((*shape, parts) if parts > 1 else shape, np.float32)

    def _paint(self, name: str, nodes: np.ndarray, labels: np.ndarray | None, out: np.ndarray) -> None:
        labels = self.guides.labels(nodes) if labels is None else labels
        if name not in self.values:
            out[:] = labels
            return
        self.guides.values(self.values[name], nodes, labels, out.reshape(len(out), self.values[name].shape[-1]))
        if name == "orientation":
            out /= np.sqrt(np.einsum("ij,ij->i", out, out))[:, None]
        if name == "bd":
            out[labels == 0] = 1


@dataclass(frozen=True)
class Referred:
    """The deformation against a reference: the mean lattice of the good crystal, or of a region."""

    whole: Whole
    region: Any

    @cached_property
    def _weights(self) -> np.ndarray:
        if self.region is None:
            return self.whole.trust
        grid, inside = self.whole.plan.grid, self.region
        for axis, (count, step, first) in enumerate(zip(*grid[:3], strict=True)):
            voxels = np.rint(first + step * np.arange(count)).astype(int).clip(0, inside.shape[axis] - 1)
            inside = inside[(slice(None),) * axis + (voxels,)]
        weights = self.whole.trust * read(inside)
        if not weights.any():
            raise InputError("The reference region holds no crystal: mark it inside a grain, and some bonds wide.")
        return weights

    def _mean(self, values: np.ndarray) -> np.ndarray:
        weights = self._weights.ravel()
        return np.einsum("n,n...->...", weights, values, dtype=float) / weights.sum(dtype=float)

    @cached_property
    def _shrinking(self) -> np.ndarray:
        """Of the reference against the survey's lattice, along the crystal's axes."""
        along = self._mean(np.log(np.linalg.norm(self.whole.deformed.maps.reshape(-1, 3, 3), axis=1)))
        is_hexagonal = self.whole.plan.crystal.is_hexagonal
        return np.exp([along[:2].mean(), along[:2].mean(), along[2]] if is_hexagonal else [along.mean()] * 3)

    @property
    def lattice(self) -> VolumeLattice:
        found = self.whole.plan.crystal.lattice
        return replace(found, a=found.a / float(self._shrinking[0]), c=found.c / float(self._shrinking[2]))

    @cached_property
    def _polar(self) -> tuple[np.ndarray, np.ndarray]:
        maps = self.whole.deformed.maps.reshape(-1, 3, 3) / self._shrinking.astype(np.float32)
        turns, stretches = polar(maps[:, ::-1] * TO_XYZ.sum(0)[:, None])
        # A grain's quaternions all have one sign, so that they can be averaged.
        means = polar(TO_XYZ @ self.whole.means)[0]
        means = (means * np.sign(means[:, :1]))[self.whole.grains.ravel()]
        return turns * np.where(np.einsum("ij,ij->i", turns, means) < 0, np.float32(-1), 1)[:, None], stretches

    @cached_property
    def common_strain(self) -> np.ndarray:
        """That of the reference, against the ideal lattice of its size."""
        return self._mean(self._polar[1]) - np.eye(3)

    @property
    def usual_strain(self) -> np.ndarray:
        """The median over the good crystal, which a few defects do not move."""
        good = self._polar[1][self.whole.trust.ravel() > 0.3 * self.whole.trust.max()]
        return np.median(good[:: max(1, len(good) // 5000)], 0) - np.eye(3)

    def node_maps(self) -> NodeMaps:
        whole, (turns, stretches) = self.whole, self._polar
        strain = stretches - (np.eye(3) + (self.region is not None) * self.common_strain).astype(np.float32)
        deviation = np.sqrt(whole.deformed.variance)
        values = {name: strain[:, i, j] for name, (i, j) in STRAINS.items()} | {
            "orientation": turns,
            "bd": whole.bd,
            "vol": 1 / np.linalg.det(strain + np.eye(3, dtype=np.float32)) - 1,
            # A rotation about one axis is half the difference of two slopes.
            "angle_error": np.degrees(deviation / math.sqrt(2)),
            "strain_error": deviation,
            "resolution": FWHM * whole.deformed.sigma,
        }
        is_crystal = whole.grains[..., None] > 0
        values = {
            name: np.where(is_crystal, np.reshape(own, (*whole.grains.shape, -1)), 0).astype(np.float32)
            for name, own in values.items()
        }
        return NodeMaps(whole.plan.grid, whole.guides, values)
