"""The image, the maps and the regions of a saved analysis: OME-Zarr arrays, and the jobs that fill them."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from zarr.codecs import BloscCodec

from napari_crystal_sst._lazy import BLOCK, level_shape, levels, read
from napari_crystal_sst._micrograph import is_colour
from napari_crystal_sst.analysis.results._outputs import ANGLE, BD, RESIDUAL, Map
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.core._parallel import strips
from napari_crystal_sst.store._rounding import Rounder

_CHUNK = 1024
#: A chunk of a volume holds so many planes.
SLAB = 16
#: Chunks of zeros are written too, so that a missing chunk shows a bad copy.
WHOLE_CHUNKS: Any = {"write_empty_chunks": True, "order": "C"}


class Job(NamedTuple):
    """Writing one block. The blocks of an array can be written at once; the arrays go in order."""

    array: str
    block: str
    write: Callable[[], None]


def is_channel(output: Map) -> bool:
    """The residual is not saved, since the image and the model give it."""
    return output.dtype is np.float32 and output is not RESIDUAL


def is_label_image(output: Map) -> bool:
    return output.dtype is not np.float32


def pixel_jobs(found: Result, root: Any, map_jobs: Callable[[Any, Any], Iterator[Job]]) -> list[Job]:
    """Create the arrays in a zarr group, unless an interrupted run has."""
    return [*_image_jobs(found, root), *map_jobs(found, root), *_region_jobs(found, root)]


def array_in(group: Any, name: str, shape: tuple[int, ...], dtype: Any, axes: str) -> Any:
    """A chunk holds one plane; or all channels of a small one, or many small planes. Each chunk costs a file."""
    if name in group:
        return group[name].with_config(WHOLE_CHUNKS)
    is_small = math.prod(shape[-2:]) <= _CHUNK**2 / 16
    most = {"y": _CHUNK, "x": _CHUNK} | ({"z": SLAB} if "z" in axes else {"c": _CHUNK} if is_small else {})
    chunks = [min(n, most.get(axis, 1)) for n, axis in zip(shape, axes, strict=True)]
    return group.create_array(
        name,
        shape=shape,
        dtype=dtype,
        chunks=tuple(chunks),
        compressors=BloscCodec(cname="zstd", clevel=2, shuffle="shuffle", blocksize=4 * _CHUNK**2),
        dimension_names=list(axes),
        config=WHOLE_CHUNKS,
    )


class Level(NamedTuple):
    """Of an OME-Zarr image. Lengths are in the image's pixels, along each axis of space."""

    shape: tuple[int, ...]
    pitch: tuple[float, ...]
    offset: tuple[float, ...] | None = None  # of the first entry, where that is no pixel's own


def pyramid_levels(found: Result, means: bool = False) -> list[Level]:
    """Each holds every second row and column of the one before, or else `means` of 2 × 2."""
    shape, planes = found.source.shape, (1,) * (len(found.source.space.spatial) - 2)
    pitches = [(*planes, 2**n, 2**n) for n in range(levels(shape))]
    return [
        Level(level_shape(shape, n), pitch, tuple((step - 1) / 2 for step in pitch) if means else None)
        for n, pitch in enumerate(pitches)
    ]


def _multiscale(found: Result, group: Any, channels: int, dtype: Any, grids: list[Level]) -> list[Any]:
    space, axes, before = found.source.space, [], []
    if found.source.is_movie:
        axes.append({"name": "t", "type": "time"} | ({"unit": "second"} if space.frame_time else {}))
        before.append(space.frame_time or 1.0)
    if channels:
        axes.append({"name": "c", "type": "channel"})
        before.append(1.0)
    axes += [{"name": name, "type": "space"} | ({"unit": "nanometer"} if space.sizes else {}) for name in space.spatial]
    arrays, datasets, sides, frames = (
        [],
        [],
        space.sizes or space.shape or [1.0] * len(space.spatial),
        int(found.source.is_movie),
    )
    for level, (shape, pitch, offset) in enumerate(grids):
        shape = (*shape[:frames], channels, *shape[frames:]) if channels else shape
        arrays.append(array_in(group, str(level), shape, dtype, "".join(axis["name"] for axis in axes)))
        steps = [{"type": "scale", "scale": before + np.multiply(sides, pitch).tolist()}]
        if offset is not None:
            steps.append(
                {"type": "translation", "translation": [0.0] * len(before) + np.multiply(sides, offset).tolist()}
            )
        datasets.append({"path": str(level), "coordinateTransformations": steps})
    group.attrs["ome"] = {
        "version": "0.5",
        "multiscales": [{"name": found.source.name, "axes": axes, "datasets": datasets}],
    }
    return arrays


def channel_names(output: Map) -> list[str]:
    return [f"{output.name}_{part}" for part in output.parts] or [output.name]


def map_arrays(
    found: Result, root: Any, channels: list[Map], grids: list[Level]
) -> tuple[list[Any], dict[Map, list[Any]]]:
    """The levels of the channels, and those of each map of labels."""
    looks = [_omero(found, output, name) for output in channels for name in channel_names(output)]
    arrays, labelled = (
        _multiscale(found, root, len(looks), np.float32, grids),
        list(filter(is_label_image, found.maps)),
    )
    root.attrs["ome"] = root.attrs["ome"] | {"omero": {"channels": looks}}
    labels = root.require_group("labels")
    labels.attrs["ome"] = {"version": "0.5", "labels": [output.name for output in labelled]}
    return arrays, {
        output: _label_image(found, labels.require_group(output.name), output, grids) for output in labelled
    }


def _blocks(shape: tuple[int, ...], axes: str = "") -> Iterator[tuple[tuple[Any, ...], slice, slice]]:
    before = zip(strips(shape[0], SLAB)) if "z" in axes else np.ndindex(shape[:-2])
    return product(before, strips(shape[-2], BLOCK), strips(shape[-1], BLOCK))


def _copy(source: Any, where: tuple[Any, ...], target: Any, place: tuple[Any, ...]) -> None:
    target[place] = read(source[where])


def painted_jobs(found: Result, root: Any) -> Iterator[Job]:
    """The maps, pixel by pixel."""
    maps, channels = found.maps, list(filter(is_channel, found.maps))
    arrays, label_images = map_arrays(found, root, channels, pyramid_levels(found))
    pyramids = {output: found.pyramid(output) for output in maps}

    def write(level: int, frame: tuple[int, ...], rows: slice, cols: slice) -> None:
        def block(output: Map) -> np.ndarray:
            return read(pyramids[output][level][*frame, rows, cols])

        rounder = Rounder(block, found.angle_period)
        depth = arrays[level].chunks[-3]
        for some in strips(len(channels), depth):
            arrays[level][*frame, some, rows, cols] = np.array([rounder.rounded(output) for output in channels[some]])
        for output, targets in label_images.items():
            targets[level][*frame, rows, cols] = block(output)

    for level in range(len(arrays)):
        for block in _blocks(level_shape(found.source.shape, level)):
            yield Job(f"maps {level}", str(block), partial(write, level, *block))


def _label_image(found: Result, group: Any, output: Map, grids: list[Level]) -> list[Any]:
    arrays = _multiscale(found, group, 0, output.dtype, grids)
    group.attrs["ome"] = group.attrs["ome"] | {"image-label": {"source": {"image": "../../"}}}
    return arrays


def _omero(found: Result, output: Map, name: str) -> dict[str, Any]:
    """How other viewers first show a channel."""
    low, high = output.scale.usual or (0, found.angle_period)
    window = {"min": low, "max": high, "start": low, "end": high}
    return {"label": name, "color": "FFFFFF", "active": output is (ANGLE if found.has(ANGLE) else BD), "window": window}


def _image_jobs(found: Result, root: Any) -> Iterator[Job]:
    image, axes = found.source.image, found.source.space.axes
    colours = image.shape[-1] if is_colour(image.shape) else 0
    # A masked array's gaps are kept as NaN.
    dtype = np.result_type(image.dtype, np.float32) if np.ma.isMaskedArray(image) else image.dtype.newbyteorder("=")
    dtype, grids = np.dtype(np.float64) if dtype.itemsize > 8 else dtype, pyramid_levels(found, means=True)
    arrays = _multiscale(found, root.require_group("image"), colours, dtype, grids)

    def at(frame: tuple[Any, ...]) -> tuple[Any, ...]:
        """Colours come after frames, and before planes."""
        return (..., *frame) if "z" in axes else (*frame, ...)

    def copy(frame: tuple[int, ...], rows: slice, cols: slice) -> None:
        block = np.ma.filled(
            read(image[*frame, rows, cols]).astype(arrays[0].dtype, copy=False), np.nan if dtype.kind == "f" else 0
        )
        arrays[0][*at(frame), rows, cols] = np.moveaxis(block, -1, 0) if colours else block

    def shrink(level: int, frame: tuple[int, ...], rows: slice, cols: slice) -> None:
        wide = np.asarray(arrays[level - 1][*at(frame), 2 * rows.start : 2 * rows.stop, 2 * cols.start : 2 * cols.stop])
        wide = np.pad(wide, [(0, 0)] * (wide.ndim - 2) + [(0, n % 2) for n in wide.shape[-2:]], mode="edge")
        mean = sum(wide[..., i::2, j::2] / 4 for i in (0, 1) for j in (0, 1))
        arrays[level][*at(frame), rows, cols] = np.asarray(mean).astype(wide.dtype)

    for level in range(len(arrays)):
        for block in _blocks(level_shape(found.source.shape, level), axes):
            yield Job(f"image {level}", str(block), partial(shrink, level, *block) if level else partial(copy, *block))


def _region_jobs(found: Result, root: Any) -> Iterator[Job]:
    for name, region in found.options.regions.items():
        target = array_in(root.require_group("regions"), name, region.shape, bool, axes := found.source.space.spatial)
        for box in ((*before, rows, cols) for before, rows, cols in _blocks(region.shape, axes)):
            yield Job(name, str(box), partial(_copy, region, box, target, box))
