"""Whether an earlier result is the one that a resumed batch asks for."""

import json
from pathlib import Path
from typing import Any

from napari_crystal_sst._errors import InputError
from napari_crystal_sst.analysis.inputs._source import Source


def check_same(
    source: Source, earlier: Path, parameters: dict[str, Any], fingerprints: dict[str, str] | None, all_phases: bool
) -> None:
    way_out = "choose another output folder, or add --overwrite in place of --resume."
    if fingerprints is None:
        raise InputError(f"{earlier} is from a release that did not record its image: {way_out}")
    if fingerprints["image"] != source.fingerprints["image"]:
        raise InputError(f"{earlier} holds the results of another image: {way_out}")
    asked = json.loads(json.dumps(source.options.as_json() | source.fingerprints | {"phases": source.all_phases}))
    had = json.loads(json.dumps(parameters | fingerprints | {"phases": all_phases}))
    if changed := sorted(name for name in asked | had if asked.get(name) != had.get(name)):
        raise InputError(f"{earlier} was made with another {', '.join(changed)}: {way_out}")
