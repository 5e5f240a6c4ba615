"""Bring what earlier releases saved up to today's format, in memory."""

import copy
from typing import Any

from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._outputs import OUTPUTS, POLAR_ANGLE

#: Format 1 holds each warning as a sentence alone. These are how its sentences start.
_TOPICS = {
    Topic.FIELD: ("Only", "Planes"),
    Topic.NOISE: ("The noise", "There is too much noise"),
    Topic.LATTICE: ("Parts of",),
    Topic.FRAMES: ("No crystal",),
}


def migrate(header: dict[str, Any], channels: list[str]) -> tuple[dict[str, Any], list[str]]:
    """The header, and the channels' names."""
    if header["format_version"] > 1:
        return header, channels
    doubts = [{"topic": _topic(text), "sentence": text, "remedy": ""} for text in header["findings"]["warnings"]]
    header = header | {
        "from_file": [],
        "atoms": None,
        "phases": 0,
        "history": {"sentences": [], "strain_error": 0.0, "tables": []},
        "parameters": header["parameters"] | {"refine": False},
        "findings": header["findings"] | {"doubts": doubts, "fit": None, "lapsed": []},
        "display": _in_percent(header["display"]),
    }
    return header, [POLAR_ANGLE.name if name == "rotation" else name for name in channels]


def _in_percent(display: dict[str, Any]) -> dict[str, Any]:
    """Format 1's layers show Vol and strain as fractions."""
    display = copy.deepcopy(display)
    for layer in display.get("layers", ()):
        if getattr(OUTPUTS.get(layer["key"]), "unit", "") == "fraction" and "contrast_limits" in layer["look"]:
            layer["look"]["contrast_limits"] = [100 * limit for limit in layer["look"]["contrast_limits"]]
            title = OUTPUTS[layer["key"]].title
            layer["look"]["name"] = layer["look"]["name"].replace(f"{title} · ", f"{title} (%) · ", 1)
    return display


def _topic(sentence: str) -> Topic:
    return next((topic for topic, starts in _TOPICS.items() if sentence.startswith(starts)), Topic.STRAIN)
