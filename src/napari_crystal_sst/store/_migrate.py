"""Bring what earlier releases saved up to today's format, in memory."""

from typing import Any

from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._outputs import (
    DISPLACEMENT_X,
    DISPLACEMENT_Y,
    FAULT_LINES,
    FAULTS,
    MODEL,
    POLAR_ANGLE,
    RESIDUAL,
    ROTATION,
)

#: Format 1 holds each warning as a sentence alone. These are how its sentences start.
_TOPICS = {
    Topic.FIELD: ("Only", "Planes"),
    Topic.NOISE: ("The noise", "There is too much noise"),
    Topic.LATTICE: ("Parts of",),
    Topic.FRAMES: ("No crystal",),
}


#: The outputs that format 1 lacks, as does a later copy of it.
OF_THE_MODEL = (ROTATION, DISPLACEMENT_X, DISPLACEMENT_Y, MODEL, RESIDUAL, FAULTS, FAULT_LINES)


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
        "findings": header["findings"] | {"doubts": doubts, "fit": None},
    }
    return header, [POLAR_ANGLE.name if name == "rotation" else name for name in channels]


def _topic(sentence: str) -> Topic:
    return next((topic for topic, starts in _TOPICS.items() if sentence.startswith(starts)), Topic.STRAIN)
