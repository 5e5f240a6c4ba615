"""Whether an earlier result is the one that a resumed batch asks for."""

import json
from pathlib import Path
from typing import Any

from napari_crystal_sst._errors import InputError
from napari_crystal_sst.analysis.inputs._source import Source
from napari_crystal_sst.export._request import Request

_WAY_OUT = "choose another output folder, or add --overwrite in place of --resume."


def check_export(source: Source, request: Request, folder: Path, record: dict[str, Any]) -> None:
    """It may lack files that are asked for, but must not hold others of their names."""
    about = record.get("source", {})
    if "fingerprints" not in about:
        raise InputError(f"{folder} is from a release that did not record its image: {_WAY_OUT}")
    _check(
        source,
        folder,
        record["parameters"] | about["fingerprints"] | {"phases": about["phases"], "kind": about.get("kind", "plane")},
    )
    for name, asked in request.files.items():
        had = record.get("made_with", {}).get(name, asked)
        if (folder / name).exists() and (changed := [key for key in asked if asked[key] != had.get(key)]):
            raise InputError(f"{folder / name} was made with another {', '.join(changed)}: {_WAY_OUT}")


def check_store(source: Source, store: Path, saved: Source) -> None:
    _check(source, store, _settings(saved))


def is_whole(request: Request, folder: Path, record: dict[str, Any]) -> bool:
    return all((folder / name).is_file() for name in (*record["files"], *request.files))


def _settings(source: Source) -> dict[str, Any]:
    options = source.options.as_json()
    if "atoms" in options:
        options["atoms"] = source.options.wants_atoms
    return options | source.fingerprints | {"phases": source.all_phases, "kind": source.KIND}


def _check(source: Source, earlier: Path, settings: dict[str, Any]) -> None:
    # An option that came after that release had its default then.
    asked, had = json.loads(json.dumps([_settings(source), source.SETTINGS().as_json() | settings]))
    if had["image"] != asked["image"]:
        raise InputError(f"{earlier} holds the results of another image: {_WAY_OUT}")
    if changed := sorted(name for name in asked | had if asked.get(name) != had.get(name)):
        raise InputError(f"{earlier} was made with another {', '.join(changed)}: {_WAY_OUT}")
