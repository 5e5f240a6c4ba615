"""The maps of a movie or a large image, which are saved at the nodes and painted again when they are read."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from napari_crystal_sst._lazy import Recent
from napari_crystal_sst.analysis.results._outputs import MODEL, Map, OnNodes
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.steps._nodes import (
    GUIDES,
    Grid,
    ModelParts,
    SavedFrame,
    grid_of,
    guide,
    model_parts,
    to_steps,
    values_of,
)
from napari_crystal_sst.core._parallel import strips
from napari_crystal_sst.store._contents import Contents
from napari_crystal_sst.store._pixels import Job, Level, array_in, is_channel, map_arrays
from napari_crystal_sst.store._rounding import Rounder, few_bits

_OF_THE_MODEL = ("cell", "u", "v", "u_x", "u_y", "v_x", "v_y", "amplitude", "background")
#: In cycles: the model's places are kept to this. Its amplitude keeps so many bits.
_PLACE, _AMPLITUDE_BITS = 2**-12, 9
#: Painting the crystal takes values from so many nodes outside it.
_RIM = 3


def node_frames(found: PlanarResult) -> Iterator[tuple[tuple[int, ...], Any]]:
    """Each one's index in the arrays, and a function that gives it."""
    for index in np.ndindex(found.source.shape[:-2]):
        yield index, partial(found.node_frame, index[0] if index else None)


def has_nodes(found: PlanarResult) -> bool:
    return found.node_frame(0 if found.source.is_movie else None) is not None


def _on_nodes(found: PlanarResult) -> list[Map]:
    return [output for output in found.maps if isinstance(output.make, OnNodes)]


def node_jobs(found: PlanarResult, root: Any) -> Iterator[Job]:
    first = next(node_frames(found))[1]()
    (geometry, step, period, spacing), maps = grid_of(first), _on_nodes(found)
    channels, shape = list(filter(is_channel, maps)), (*found.source.shape[:-2], *guide(first, "presence").shape)
    grids, axes = [Level(shape, (step / geometry.zoom[0], step / geometry.zoom[1]))], "tcyx"[-len(shape) - 1 :]
    (public,), labels = map_arrays(found, root, channels, grids)
    names, group = [*GUIDES, *_OF_THE_MODEL, *(output.name for output in maps)], root.require_group("nodes")
    group.attrs.update(step=step, angle_period=period, spacing=spacing, channels=names)
    private = array_in(group, "values", (*shape[:-2], len(names), *shape[-2:]), np.float32, axes)
    size = model_parts(first).cells.shape[1:]
    cells = array_in(group, "cells", (*shape[:-2], found.most_cells, *size), np.float32, axes)
    levels = array_in(group, "level", (*shape[:-2], 1, 1), np.float64, axes.replace("c", ""))

    def write(index: tuple[int, ...], get: Callable[[], Any]) -> None:
        frame = get()
        values = lru_cache(len(maps))(
            lambda output: values_of(frame, output.name, output.make.values).astype(output.dtype)
        )
        rounder, crystal, parts = Rounder(values, math.inf), guide(frame, "presence") > 0.5, model_parts(frame)
        rounded = {output: rounder.rounded(output) if is_channel(output) else values(output) for output in maps}
        values.cache_clear()  # a mosaic's are large
        on_rim = ndimage.maximum_filter(crystal, 2 * _RIM + 1) & ~crystal
        _write_planes(public, index, [partial(_where, crystal, rounded[output], np.nan) for output in channels])
        for output, (target,) in labels.items():
            target[*index, ...] = rounded[output] * crystal
        model, level = _model_planes(parts, step)
        planes: list[Callable[[], np.ndarray]] = [*(partial(guide, frame, name) for name in GUIDES), *model]
        _write_planes(private, index, [*planes, *(partial(_where, on_rim, rounded[output], 0) for output in maps)])
        cells[*index, ...] = np.pad(parts.cells, ((0, cells.shape[-3] - len(parts.cells)), (0, 0), (0, 0)))
        levels[*index, ...] = level

    for index, get in node_frames(found):
        yield Job("maps", str(index), partial(write, index, get))


def _where(nodes: np.ndarray, values: np.ndarray, blank: float) -> np.ndarray:
    return np.where(nodes, values, np.float32(blank))


def _write_planes(array: Any, index: tuple[int, ...], planes: list[Callable[[], np.ndarray]]) -> None:
    for some in strips(len(planes), array.chunks[-3]):
        array[*index, some] = np.array([plane() for plane in planes[some]], np.float32)


def _model_planes(parts: ModelParts, step: int) -> tuple[list[Callable[[], np.ndarray]], float]:
    """In the order of `_OF_THE_MODEL`; and the level that the background is over, which may be a large offset."""
    level, slope = float(parts.background.flat[0]), _PLACE * 2.0 ** -np.ceil(np.log2(step))
    contrast = float(np.mean(abs(parts.amplitude) * parts.cells.std((1, 2))[parts.cell])) or 1.0
    return [
        lambda: parts.cell,
        *(partial(to_steps, part, _PLACE) for part in (parts.fraction.real, parts.fraction.imag)),
        *(partial(to_steps, part, slope) for wave in parts.basis for part in (wave.real, wave.imag)),
        partial(few_bits, parts.amplitude.astype(np.float32), _AMPLITUDE_BITS),
        lambda: to_steps(parts.background - level, 2.0 ** np.floor(np.log2(contrast / 256))),
    ], level


class SavedNodes(NamedTuple):
    contents: Contents
    arrays: dict[str, Any]  # by their paths
    public: list[str]  # the names of the channels
    private: list[str]

    def frame(self, image: Any, grid: Grid, index: int | None) -> SavedFrame:
        return SavedFrame(image if index is None else image[index], grid, Recent(_Planes(self, index).read, 16))


class _Planes:
    """Of one frame."""

    def __init__(self, saved: SavedNodes, index: int | None) -> None:
        self._saved, self._at = saved, () if index is None else (index,)
        self._chunks = Recent(self._chunk, 3)

    def _whole(self, path: str, *key: slice) -> np.ndarray:
        array = self._saved.arrays[path]
        return self._saved.contents.read(array, (*self._at, *key, *[slice(None)] * array.ndim)[: array.ndim])

    def _chunk(self, path: str, first: int) -> np.ndarray:
        return self._whole(path, slice(first, first + self._saved.arrays[path].chunks[-3]))

    def _channel(self, path: str, channel: int) -> np.ndarray:
        within = channel % self._saved.arrays[path].chunks[-3]
        return self._chunks(path, channel - within)[within]

    def _private(self, name: str) -> np.ndarray:
        return self._channel("nodes/values", self._saved.private.index(name))

    def read(self, name: str) -> Any:
        if name == MODEL.name:
            cell, u, v, u_x, u_y, v_x, v_y, amplitude, background = map(self._private, _OF_THE_MODEL)
            basis, level = np.array([u_x + 1j * u_y, v_x + 1j * v_y]), self._whole("nodes/level").item()
            background = background.astype(float) + level
            return ModelParts(
                self._whole("nodes/cells"), cell.astype(np.int32), u + 1j * v, basis, amplitude, background
            )
        if name in GUIDES:
            return self._private(name)
        is_channel = name in self._saved.public
        inside = self._channel("0", self._saved.public.index(name)) if is_channel else self._whole(f"labels/{name}/0")
        return np.where(self._private("presence") > 0.5, inside, self._private(name).astype(inside.dtype))
