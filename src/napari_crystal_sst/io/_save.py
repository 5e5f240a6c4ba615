"""Write an analysis as an OME-Zarr folder. docs/format.md describes it."""

import json
import os
import shutil
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import BLOCK, levels, read
from napari_crystal_sst._micrograph import is_colour
from napari_crystal_sst._version import __version__
from napari_crystal_sst.analysis._analyze import run
from napari_crystal_sst.analysis._frame import MAPS
from napari_crystal_sst.analysis._options import REGIONS, Options
from napari_crystal_sst.analysis._result import Analysis, Progress, quiet
from napari_crystal_sst.analysis._tables import TABLES, UNITS, to_arrays
from napari_crystal_sst.analysis._tiled import level_shape
from napari_crystal_sst.core._parallel import strips
from napari_crystal_sst.io._atomic import atomically, check_target, put_in_place, writing
from napari_crystal_sst.io._load import FORMAT_VERSION, JOURNAL, KEY, is_saved, load

_CHANNELS = [name for name in MAPS if name != "grains"]
_CHUNK = 1024
#: Chunks of zeros are written too, so that a missing chunk shows a bad copy.
_WHOLE: Any = {"write_empty_chunks": True}
#: A block to write: its name in the journal, and the call that writes it.
Job = tuple[str, Callable[[], None]]


def save(
    found: Analysis,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    progress: Progress = quiet,
    display: dict[str, Any] | None = None,
) -> None:
    """`display` is how the layers look in napari."""
    with atomically(Path(path).expanduser().absolute(), overwrite, is_saved) as folder:
        _write(found, folder, progress, display or getattr(found, "_display", {}), None)


def analyze_into(
    store: str | os.PathLike[str], image: Any, options: Options, name: str, progress: Progress, overwrite: bool = False
) -> Analysis:
    """Analyse and write under ``<store>.partial``, which takes the store's name only when it is whole."""
    path = Path(store).expanduser().absolute()
    partial_run = path.with_name(f"{path.name}.partial")
    journal = partial_run / JOURNAL
    with writing(path):
        check_target(path, overwrite, is_saved)
        check_target(partial_run, True, lambda _: journal.is_file())
        partial_run.mkdir(parents=True, exist_ok=True)
        journal.touch()
        try:
            found = run(image, options, name, lambda done, text: progress(done / 2, text), folder=partial_run / "work")
        except InputError:
            if not any((partial_run / "work").glob("*")):  # nothing to resume
                shutil.rmtree(partial_run)
            raise
        _write(found, partial_run / "result", lambda done, text: progress((1 + done) / 2, text), {}, journal)
        check_target(path, overwrite, is_saved)
        put_in_place(partial_run / "result", path)
        shutil.rmtree(partial_run)
    return load(path)


def _write(found: Analysis, folder: Path, progress: Progress, display: dict[str, Any], journal: Path | None) -> None:
    """`journal` lists the blocks that are written already, after a line that says of which run."""
    run_name = f"{found._digest} {found._findings} {json.dumps(found._options.as_json())} {_region_sums(found)}"
    done = journal.read_text("utf-8").split("\n")[:-1] if journal and found._digest else []
    if done[:1] != [run_name] or not folder.is_dir():
        done = []
        shutil.rmtree(folder, ignore_errors=True)
        if journal:
            journal.write_text(f"{run_name}\n", "utf-8")
    root = zarr.open_group(folder, mode="a")
    jobs = [*_image_jobs(found, root), *_map_jobs(found, root), *_region_jobs(found, root)]
    written = set(done)
    for index, (name, job) in enumerate(jobs):
        if name not in written:
            progress(index / len(jobs), "Writing")
            job()
            if journal:
                with journal.open("a", encoding="utf-8") as file:
                    file.write(f"{name}\n")
    _write_tables(found, root)
    # Last, since a folder without this entry is refused as unfinished.
    root.attrs[KEY] = {
        "format_version": FORMAT_VERSION,
        "name": found._name,
        "findings": asdict(found._findings) | {"band": found.band._asdict()},
        "parameters": found._options.as_json(),
        "versions": {"napari-crystal-sst": __version__} | {name: version(name) for name in ("numpy", "scipy", "numba")},
        "display": display,
    }
    progress(1, "Writing")


def _region_sums(found: Analysis) -> list[int]:
    return [int(read(region.sum())) for name in REGIONS if (region := found.parameters[name]) is not None]


def _array(group: zarr.Group, name: str, shape: tuple[int, ...], dtype: Any, axes: str) -> zarr.Array:
    if name in group:
        return group[name].with_config(_WHOLE)  # type: ignore[union-attr]
    return group.create_array(
        name,
        shape=shape,
        dtype=dtype,
        chunks=(*[1] * (len(shape) - 2), *(min(n, _CHUNK) for n in shape[-2:])),
        compressors=BloscCodec(cname="lz4", shuffle="shuffle"),
        dimension_names=list(axes),
        config=_WHOLE,
    )


def _multiscale(found: Analysis, group: zarr.Group, channels: int, dtype: Any, means: bool = False) -> list[zarr.Array]:
    """An OME-Zarr image's levels. Each holds every second pixel of the one before, or else `means` of 2 × 2."""
    movie, size, frame_time = len(found.shape) == 3, found.pixel_size, found.parameters["frame_time"]
    axes = [{"name": "t", "type": "time"} | ({"unit": "second"} if frame_time else {})] * movie
    axes += [{"name": "c", "type": "channel"}] * (channels > 0)
    axes += [{"name": name, "type": "space"} | ({"unit": "nanometer"} if size else {}) for name in "yx"]
    arrays, datasets = [], []
    for level in range(levels(found.shape)):
        *frames, rows, cols = level_shape(found.shape, level)
        shape = (*frames, *[channels] * (channels > 0), rows, cols)
        arrays.append(_array(group, str(level), shape, dtype, "".join(axis["name"] for axis in axes)))
        before = [frame_time or 1.0] * movie + [1.0] * (channels > 0)
        steps = [{"type": "scale", "scale": before + [side * 2**level for side in size or (1.0, 1.0)]}]
        if means:
            shift = [0.0] * len(before) + [side * (2**level - 1) / 2 for side in size or (1.0, 1.0)]
            steps.append({"type": "translation", "translation": shift})
        datasets.append({"path": str(level), "coordinateTransformations": steps})
    group.attrs["ome"] = {"version": "0.5", "multiscales": [{"name": found._name, "axes": axes, "datasets": datasets}]}
    return arrays


def _blocks(shape: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], slice, slice]]:
    return product(np.ndindex(shape[:-2]), strips(shape[-2], BLOCK), strips(shape[-1], BLOCK))


def _copy(source: Any, where: tuple[Any, ...], target: zarr.Array, place: tuple[Any, ...]) -> None:
    target[place] = read(source[where])


def _map_jobs(found: Analysis, root: zarr.Group) -> Iterator[Job]:
    maps = _multiscale(found, root, len(_CHANNELS), np.float32)
    channels = [
        {"label": name, "color": "FFFFFF", "active": name == "angle", "window": _window(found, name)}
        for name in _CHANNELS
    ]
    root.attrs["ome"] = root.attrs["ome"] | {"omero": {"channels": channels}}  # type: ignore[operator]
    labels = root.require_group("labels")
    labels.attrs["ome"] = {"version": "0.5", "labels": ["grains"]}
    group = labels.require_group("grains")
    grains = _multiscale(found, group, 0, np.int32)
    group.attrs["ome"] = group.attrs["ome"] | {"image-label": {"source": {"image": "../../"}}}  # type: ignore[operator]
    for name in MAPS:
        targets, channel = (grains, ()) if name == "grains" else (maps, (_CHANNELS.index(name),))
        for level, (source, target) in enumerate(zip(found._pyramid(name), targets, strict=True)):
            for frame, rows, cols in _blocks(source.shape):
                where, place = (*frame, rows, cols), (*frame, *channel, rows, cols)
                yield f"{name} {level} {where}", partial(_copy, source, where, target, place)


def _window(found: Analysis, name: str) -> dict[str, float]:
    """A range for other viewers to start from."""
    period = found.lattice.angle_period
    ranges = {
        "angle": (0, period),
        "rotation": (0, period),
        "bd": (0, 1),
        "angle_error": (0, 1),
        "strain_error": (0, 0.02),
    }
    low, high = ranges.get(name, (-0.05, 0.05))
    return {"min": low, "max": high, "start": low, "end": high}


def _image_jobs(found: Analysis, root: zarr.Group) -> Iterator[Job]:
    image = found.image
    colours = image.shape[-1] if is_colour(image.shape) else 0
    # A masked array's gaps are kept as NaN.
    dtype = np.result_type(image.dtype, np.float32) if np.ma.isMaskedArray(image) else image.dtype.newbyteorder("=")
    arrays = _multiscale(found, root.require_group("image"), colours, np.float64 if dtype.itemsize > 8 else dtype, True)

    def copy(frame: tuple[int, ...], rows: slice, cols: slice) -> None:
        block = np.ma.filled(
            read(image[*frame, rows, cols]).astype(arrays[0].dtype, copy=False), np.nan if dtype.kind == "f" else 0
        )
        arrays[0][*frame, ..., rows, cols] = np.moveaxis(block, -1, 0) if colours else block

    def shrink(level: int, frame: tuple[int, ...], rows: slice, cols: slice) -> None:
        wide = np.asarray(
            arrays[level - 1][*frame, ..., 2 * rows.start : 2 * rows.stop, 2 * cols.start : 2 * cols.stop]
        )
        wide = np.pad(wide, [(0, 0)] * (wide.ndim - 2) + [(0, n % 2) for n in wide.shape[-2:]], mode="edge")
        mean = sum(wide[..., i::2, j::2] / 4 for i in (0, 1) for j in (0, 1))
        arrays[level][*frame, ..., rows, cols] = np.asarray(mean).astype(wide.dtype)

    for level in range(len(arrays)):
        for block in _blocks(level_shape(found.shape, level)):
            yield f"image {level} {block}", partial(shrink, level, *block) if level else partial(copy, *block)


def _region_jobs(found: Analysis, root: zarr.Group) -> Iterator[Job]:
    for name in REGIONS:
        if (region := found.parameters[name]) is not None:
            target = _array(root.require_group("regions"), name, region.shape, bool, "yx")
            for _, *box in _blocks(region.shape):
                yield f"{name} {box}", partial(_copy, region, tuple(box), target, tuple(box))


def _write_tables(found: Analysis, root: zarr.Group) -> None:
    tables = root.create_group("tables", overwrite=True)
    for name in TABLES:
        columns = to_arrays(getattr(found, name))
        units = {column: UNITS[column] for column in columns if column in UNITS}
        group = tables.create_group(name, attributes={"columns": list(columns), "units": units})
        for column, values in columns.items():
            dtype = str if values.dtype.kind == "U" else values.dtype
            chunks = (max(1, len(values)),)
            group.create_array(column, shape=values.shape, dtype=dtype, chunks=chunks, config=_WHOLE)[:] = values  # type: ignore[arg-type]
