"""The grid of nodes, and all else that the blocks of one volume share."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from napari_crystal_sst.core.volume._structures import Crystal

Triple = tuple[float, float, float]
Box = tuple[slice, ...]

#: Neighbouring packets are at most so many of their widths apart.
_PACKETS_APART = 1.9
#: Nodes are at most so many σ apart.
_NODES_APART = 1.15
#: A block reads this many windows past its own nodes, and has at most so many of those along an axis.
_MARGIN, _MOST_NODES = 4.5, 54


class Grid(NamedTuple):
    """Nodes, whole numbers of voxels apart."""

    shape: tuple[int, ...]
    step: tuple[int, ...]
    first: tuple[float, ...]  # the first node's place, in voxels
    voxel: tuple[float, ...]  # its sides, over the shortest

    @classmethod
    def over(cls, voxels: tuple[int, ...], voxel: Triple, pitch: float) -> "Grid":
        """They are centred, so that a flipped volume has the same."""
        step = tuple(max(1, int(pitch / side)) for side in voxel)
        shape = tuple(-(-(n - 1) // every) + 1 for n, every in zip(voxels, step, strict=True))
        first = (np.array(voxels) - 1 - (np.array(shape) - 1) * step) / 2
        return cls(shape, step, tuple(first.tolist()), voxel)

    @property
    def pitch(self) -> np.ndarray:
        return np.multiply(self.step, self.voxel)

    @property
    def node_volume(self) -> float:
        return float(self.pitch.prod())

    def places(self, nodes: np.ndarray) -> np.ndarray:
        """Of rows of indices, as lengths from the first voxel."""
        return nodes * self.pitch + np.multiply(self.first, self.voxel)

    def nodes(self, places: np.ndarray) -> np.ndarray:
        return (places - np.multiply(self.first, self.voxel)) / self.pitch

    def nearest(self, places: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(np.rint(self.nodes(places)).astype(int).clip(0, np.array(self.shape) - 1).T)

    def ball(self, radius: float) -> np.ndarray:
        """The nodes within a radius of one."""
        offsets = np.ix_(*(np.arange(-int(radius / side), int(radius / side) + 1) * side for side in self.pitch))
        return offsets[0] ** 2 + offsets[1] ** 2 + offsets[2] ** 2 <= radius**2


class Block(NamedTuple):
    own: Box  # of the volume's nodes
    within: Box  # the same, of the block's
    voxels: Box  # that are read
    grid: Grid  # from the first of those


@dataclass(frozen=True)
class Plan:
    crystal: Crystal
    sigma: float  # of the Gaussian window
    voxels: tuple[int, ...]
    voxel: Triple
    scale: float  # the rms of the voxels, in units of which amplitudes are

    @cached_property
    def grid(self) -> Grid:
        return Grid.over(self.voxels, self.voxel, _NODES_APART * self.sigma)

    @property
    def inside(self) -> np.ndarray:
        """The share of each node's step that lies within the volume."""
        deep, down, across = (
            np.diff(np.clip(first + step * (np.arange(count + 1) - 0.5), -0.5, length - 0.5)) / step
            for count, step, first, length in zip(*self.grid[:3], self.voxels, strict=True)
        )
        return (deep[:, None, None] * np.outer(down, across)).astype(np.float32)

    @property
    def cells(self) -> float:
        """How many waves the window tells apart on half of the first shell."""
        return (2 * math.pi * self.sigma * self.crystal.radius) ** 2

    @cached_property
    def packets(self) -> np.ndarray:
        """Their centres cover half of the first shell as three faces of a cube do, so no axis is preferred."""
        count = math.ceil(math.pi / 2 * math.sqrt(self.cells) / _PACKETS_APART)
        across = np.tan(np.pi / 2 * ((np.arange(count) + 0.5) / count - 0.5))
        face = np.array([(1, u, v) for u in across for v in across])
        directions = np.vstack([np.roll(face, axis, 1) for axis in range(3)])
        return self.crystal.radius * directions / np.linalg.norm(directions, axis=1, keepdims=True)

    def blocks(self, side: int | None = None) -> list[Block]:
        """Of about one size, which is at most `side` voxels besides the margins."""
        grid, along = self.grid, []
        for count, step, first, pitch, length in zip(*grid[:3], grid.pitch, self.voxels, strict=True):
            margin, spans = math.ceil(_MARGIN * self.sigma / pitch), []
            most = _MOST_NODES + 2 * margin if side is None else max(side // step, 2)
            pieces = 1 if count <= most else -(-count // (_MOST_NODES if side is None else most))
            for start, stop in pairwise(np.linspace(0, count, pieces + 1).round().astype(int).tolist()):
                low, high = max(start - margin, 0), min(stop + margin, count)
                ends = first + low * step, first + (high - 1) * step
                read = slice(max(math.ceil(ends[0]), 0), min(math.floor(ends[1]) + 1, length))
                spans.append(
                    (slice(start, stop), slice(start - low, stop - low), read, high - low, ends[0] - read.start)
                )
            along.append(spans)
        return [
            Block(own, within, voxels, Grid(shape, grid.step, first, grid.voxel))
            for own, within, voxels, shape, first in (zip(*spans, strict=True) for spans in product(*along))
        ]
