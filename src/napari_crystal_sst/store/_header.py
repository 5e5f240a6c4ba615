"""What marks a folder as a saved analysis. It imports nothing slow, since napari asks it of every folder."""

import json
from pathlib import Path
from typing import Any

FORMAT_VERSION = 3
#: Our entry in the root group's attributes.
KEY = "crystal_sst"
ENDING = ".sst.zarr"
#: In the folder of a run that is under way.
JOURNAL = "journal.txt"


def read_header(folder: Path) -> dict[str, Any] | None:
    try:
        return json.loads((folder / "zarr.json").read_text("utf-8"))["attributes"][KEY]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def is_analysis(folder: Path) -> bool:
    """Whether this is meant as a saved analysis, whole or not, rather than as a micrograph."""
    return folder.is_dir() and (folder.name.endswith(ENDING) or bool(read_header(folder)) or is_unfinished(folder))


def is_unfinished(folder: Path) -> bool:
    return any((place / JOURNAL).is_file() for place in (folder, folder.parent, Path(f"{folder}.partial")))
