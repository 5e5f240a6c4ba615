"""Options that are read from files."""

import json
import sys
from pathlib import Path
from typing import Any

import napari_crystal_sst as sst
from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import is_colour
from napari_crystal_sst.analysis.inputs._options import CALIBRATION, DEFAULTS, REGIONS
from napari_crystal_sst.api._analysis import result_of
from napari_crystal_sst.export._folder import PARAMETERS
from napari_crystal_sst.formats._read import read_micrographs
from napari_crystal_sst.store._header import read_header


def read_parameters(path: Path) -> dict[str, Any]:
    """The options of an export's parameters.json, of its folder, or of a saved analysis; with `_about`.

    A calibration that came with that analysis's file is left behind.
    """
    if (path / "zarr.json").is_file():
        source = result_of(sst.load(path)).source
        if "from_file" not in (read_header(path) or {}):
            _warn_of_calibration(path, source.options.as_json())
        return (
            source.options.as_dict()
            | dict.fromkeys(source.from_file)
            | _about(source.all_phases, source.fingerprints if source.options.edits else {})
        )
    path = path / PARAMETERS if path.is_dir() else path
    try:
        record = json.loads(path.read_bytes())
        given = dict(record.get("parameters", record)) | dict.fromkeys(record.get("source", {}).get("from_file", ()))
    except (OSError, ValueError, AttributeError, TypeError) as error:
        raise InputError(
            f"{path}: No parameters can be read from it ({error}): give an export's {PARAMETERS}."
        ) from error
    if "version" in record and "source" not in record:  # of the first release, which did not refine
        given.setdefault("refine", False)
        _warn_of_calibration(path, given)
    if record.get("source", {}).get("history"):
        print(
            f"crystal-sst: {path} is of a corrected scan. That step is not replayed: give its flags too.",
            file=sys.stderr,
        )
    if unknown := given.keys() - DEFAULTS.keys():
        raise InputError(f"{path}: It has unknown parameters ({', '.join(sorted(unknown))}): correct or remove them.")
    given |= _about(record.get("source", {}).get("phases", False), record.get("source", {}).get("fingerprints", {}))
    return given | {name: read_region(path.parent / str(given[name])) for name in REGIONS if given.get(name)}


def _about(all_phases: bool, fingerprints: dict[str, str]) -> dict[str, Any]:
    """Whether it was of all the phases, and the image that any edits were made on."""
    return {"phases": all_phases, "fingerprint": fingerprints.get("image")}


def _warn_of_calibration(path: Path, given: dict[str, Any]) -> None:
    for key in filter(given.get, CALIBRATION):
        print(
            f"crystal-sst: {path} does not say whether its {key} was typed or was its file's. "
            f"Files that have none get it: check that {given[key]} is right for them.",
            file=sys.stderr,
        )


def read_region(path: Path) -> Any:
    """A boolean image from a file: true where it is not zero."""
    data = read_micrographs(path)[0].data
    return (data[..., :3].max(-1) if is_colour(data.shape) else data) > 0
