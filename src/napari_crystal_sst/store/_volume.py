"""The maps of a volume, which are saved at the nodes, unrounded, and painted again when they are read."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from napari_crystal_sst.analysis.results._outputs import ATOMS, GRAINS, Of, maps_of
from napari_crystal_sst.analysis.results._volume import TABLES, VolumeFindings, VolumeResult
from napari_crystal_sst.analysis.steps.volume._maps import NodeMaps
from napari_crystal_sst.core.volume._painting import Guides
from napari_crystal_sst.core.volume._plan import Grid
from napari_crystal_sst.core.volume._structures import VolumeLattice
from napari_crystal_sst.store._findings import doubts_from_json
from napari_crystal_sst.store._pixels import Job, Level, array_in, channel_names, is_channel, map_arrays
from napari_crystal_sst.store._saved import Saved


def volume_jobs(found: VolumeResult, root: Any) -> Iterator[Job]:
    nodes, channels = found.nodes, list(filter(is_channel, found.maps))
    (public,), labels = map_arrays(found, root, channels, [Level(nodes.grid.shape, nodes.grid.step, nodes.grid.first)])
    guides = array_in(root.require_group("nodes"), "guides", (2, *nodes.grid.shape), np.float32, "czyx")

    def write(array: Any, index: Any, values: np.ndarray, is_blanked: bool) -> None:
        array[index] = np.where(nodes.guides.grains > 0, values, np.nan) if is_blanked else values

    planes = (values for output in channels for values in np.moveaxis(nodes.values[output.name], -1, 0))
    for channel, values in enumerate(planes):
        yield Job("maps", str(channel), partial(write, public, channel, values, True))
    yield Job("grains", "", partial(write, labels[GRAINS][0], ..., nodes.guides.grains, False))
    yield Job("guides", "", partial(write, guides, ..., np.array(nodes.guides[1:]), False))


def volume_to_json(found: VolumeResult) -> dict[str, Any]:
    return asdict(found.findings) | {"grid": found.nodes.grid._asdict()}


def saved_volume(folder: Saved) -> VolumeResult:
    saved, channels, read = folder.header["findings"], folder.channels, folder.whole
    lattice, surveyed = (VolumeLattice(**saved[name]) for name in ("lattice", "surveyed"))
    findings = VolumeFindings(lattice, surveyed, saved["window"], saved["scale"], doubts_from_json(saved["doubts"]))
    values = {
        output.name: np.nan_to_num(np.stack([read("0", channels.index(name)) for name in channel_names(output)], -1))
        for output in maps_of(Of.FRAME, Of.VOLUME)
        if channel_names(output)[0] in channels
    }
    guides = Guides(read(f"labels/{GRAINS.name}/0"), *read("nodes/guides"))
    grid = Grid(**{name: tuple(along) for name, along in saved["grid"].items()})
    tables = {
        table: folder.table(table.name) for table in (*TABLES, ATOMS) if folder.contents.has(f"tables/{table.name}")
    }
    found = VolumeResult(folder.source(), findings, NodeMaps(grid, guides, values), tables)
    found.display = folder.header["display"]
    return found
