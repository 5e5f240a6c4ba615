"""What marks a folder as a saved analysis. It imports nothing slow, since napari asks it of every folder."""

import json
from pathlib import Path
from typing import Any

FORMAT_VERSION = 2
#: Our entry in the root group's attributes.
KEY = "crystal_sst"
ENDING = ".sst.zarr"
#: In the folder of a run that is under way.
JOURNAL = "journal.txt"
_PARTS = {"zarr.json", "image", "labels", "tables", "regions", "unit_cell", ".DS_Store"}


def read_header(folder: Path) -> dict[str, Any] | None:
    try:
        return json.loads((folder / "zarr.json").read_text("utf-8"))["attributes"][KEY]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def is_saved(folder: Path) -> bool:
    """Whether this is a saved analysis, and nothing of anyone's has been put beside its parts."""
    return read_header(folder) is not None and all(
        part.name in _PARTS or part.name.isdigit() for part in folder.iterdir()
    )


def is_unfinished(folder: Path) -> bool:
    return any((place / JOURNAL).is_file() for place in (folder, folder.parent, Path(f"{folder}.partial")))
