"""Options that are read from files."""

import json
from pathlib import Path
from typing import Any

import napari_crystal_sst as sst
from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import is_colour
from napari_crystal_sst.analysis.inputs._options import DEFAULTS, REGIONS
from napari_crystal_sst.export._folder import PARAMETERS
from napari_crystal_sst.formats._read import read_micrographs


def read_parameters(path: Path) -> dict[str, Any]:
    """The options of an export's parameters.json, of its folder, or of a saved analysis."""
    if (path / "zarr.json").is_file():
        return sst.load(path).parameters
    path = path / PARAMETERS if path.is_dir() else path
    try:
        record = json.loads(path.read_bytes())
        given = dict(record.get("parameters", record))
    except (OSError, ValueError, AttributeError, TypeError) as error:
        raise InputError(
            f"{path}: No parameters can be read from it ({error}): give an export's {PARAMETERS}."
        ) from error
    if "version" in record:  # an export's. The first release did not refine, and so does not say.
        given.setdefault("refine", False)
    if unknown := given.keys() - DEFAULTS.keys():
        raise InputError(f"{path}: It has unknown parameters ({', '.join(sorted(unknown))}): correct or remove them.")
    return given | {name: read_region(path.parent / str(given[name])) for name in REGIONS if given.get(name)}


def read_region(path: Path) -> Any:
    """A boolean image from a file: true where it is not zero."""
    data = read_micrographs(path)[0].data
    return (data[..., :3].max(-1) if is_colour(data.shape) else data) > 0
