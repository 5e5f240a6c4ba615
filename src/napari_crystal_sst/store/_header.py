"""What marks a folder as a saved analysis. It imports nothing slow, since napari asks it of every folder."""

import json
from pathlib import Path
from typing import Any

FORMAT_VERSION = 3
#: Our entry in the root group's attributes.
KEY = "crystal_sst"
ENDING = ".sst.zarr"
#: The ending of the folder of a run that is under way, and the file that marks it.
PARTIAL, JOURNAL = ".partial", "journal.txt"


def read_header(folder: Path) -> dict[str, Any] | None:
    try:
        return json.loads((folder / "zarr.json").read_text("utf-8"))["attributes"][KEY]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def is_analysis(folder: Path) -> bool:
    """Whether this is meant as a saved analysis, whole or not, rather than as a micrograph."""
    return folder.is_dir() and (folder.name.endswith(ENDING) or bool(read_header(folder)) or is_unfinished(folder))


def is_unfinished(folder: Path) -> bool:
    """Whether it is the working folder of a run, its result so far, or the name that it will take."""
    places = folder, folder.parent, Path(f"{folder}{PARTIAL}")
    return any(place.name.endswith(PARTIAL) and (place / JOURNAL).is_file() for place in places)
