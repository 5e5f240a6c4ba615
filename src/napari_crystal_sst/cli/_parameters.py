"""Options that are read from files."""

import json
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import napari_crystal_sst as sst
from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import is_colour
from napari_crystal_sst.analysis._run import SOURCES
from napari_crystal_sst.analysis.inputs._options import CALIBRATION, REGIONS
from napari_crystal_sst.analysis.inputs._replay import Origin
from napari_crystal_sst.analysis.inputs._source import PlanarSource, Source
from napari_crystal_sst.analysis.inputs._volume import VolumeSource
from napari_crystal_sst.analysis.results._outputs import SCAN_SHIFTS
from napari_crystal_sst.api._outcome import result_of
from napari_crystal_sst.export._folder import PARAMETERS
from napari_crystal_sst.formats._read import read_micrographs
from napari_crystal_sst.store._header import read_header


class Replay(NamedTuple):
    options: dict[str, Any]
    all_phases: bool
    scan: dict[str, Any] | None  # see `History.recipe`; empty if it was corrected by a release that kept none
    kind: type[Source] = PlanarSource


def read_parameters(path: Path) -> Replay:
    """Of an export's parameters.json, of its folder, or of a saved analysis."""
    return (
        _of_store(path) if (path / "zarr.json").is_file() else _of_export(path / PARAMETERS if path.is_dir() else path)
    )


def _of_store(path: Path) -> Replay:
    source = result_of(sst.load(path)).source
    if "from_file" not in (read_header(path) or {}):
        _warn_of_calibration(path, source.options.as_json())
    options = Origin(source.image).marked(source.options.as_dict() | dict.fromkeys(source.from_file))
    return Replay(
        options, source.all_phases, source.history.recipe or {} if source.history.tables else None, type(source)
    )


def _of_export(path: Path) -> Replay:
    try:
        record = json.loads(path.read_bytes())
        about = record.get("source", {})
        given: dict[str, Any] = dict(record.get("parameters", record)) | dict.fromkeys(about.get("from_file", ()))
    except (OSError, ValueError, AttributeError, TypeError) as error:
        raise InputError(
            f"{path}: No parameters can be read from it ({error}): give an export's {PARAMETERS}."
        ) from error
    if "version" in record and not about:  # of the first release, which did not refine
        given.setdefault("refine", False)
        _warn_of_calibration(path, given)
    kind = SOURCES.get(
        about.get("kind", ""), VolumeSource if {"voxel_size", "voxel_shape"} & given.keys() else PlanarSource
    )
    if unknown := given.keys() - kind.SETTINGS.declared().keys():
        raise InputError(f"{path}: It has unknown parameters ({', '.join(sorted(unknown))}): correct or remove them.")
    given |= {name: read_region(path.parent / str(given[name])) for name in REGIONS if given.get(name)}
    options = Origin(about.get("fingerprints", {}).get("image", "")).marked(kind.SETTINGS(**given).as_dict())
    if not about and "edits" in options:  # written by hand, and so for whichever image is given
        options["edits"] = tuple(options["edits"])
    is_corrected = f"{SCAN_SHIFTS.file}.csv" in record.get("files", ())
    return Replay(options, about.get("phases", False), about.get("scan", {} if is_corrected else None), kind)


def _warn_of_calibration(path: Path, given: dict[str, Any]) -> None:
    for key in filter(given.get, CALIBRATION):
        warnings.warn(
            f"{path} does not say whether its {key} was typed or was its file's. "
            f"Files that have none get it: check that {given[key]} is right for them.",
            stacklevel=1,
        )


def read_region(path: Path) -> Any:
    """A boolean image from a file: true where it is not zero."""
    data = read_micrographs(path)[0].data
    return (data[..., :3].max(-1) if is_colour(data.shape) else data) > 0
