"""A result's findings as JSON, and back."""

from dataclasses import asdict
from typing import Any

from napari_crystal_sst.analysis.results._doubts import Doubt, Topic
from napari_crystal_sst.analysis.results._result import Findings
from napari_crystal_sst.core.lattice._bravais import Lattice
from napari_crystal_sst.core.lattice._spectrum import Band

#: Format 1 holds each warning as a sentence alone. These are how its sentences start.
_TOPICS = {
    Topic.FIELD: ("Only", "Planes"),
    Topic.NOISE: ("The noise", "There is too much noise"),
    Topic.LATTICE: ("Parts of",),
    Topic.FRAMES: ("No crystal",),
}


def findings_to_json(found: Findings) -> dict[str, Any]:
    return {
        "lattice": asdict(found.lattice),
        "distortion": found.distortion,
        "window": found.window,
        "band": found.band._asdict(),
        "warnings": found.warnings,
    }


def findings_from_json(saved: dict[str, Any]) -> Findings:
    doubts = tuple(Doubt(_topic(sentence), sentence) for sentence in saved["warnings"])
    lattice, band = Lattice(**saved["lattice"]), Band(**saved["band"])
    return Findings(lattice, tuple(saved["distortion"]), saved["window"], band, doubts)


def _topic(sentence: str) -> Topic:
    return next((topic for topic, starts in _TOPICS.items() if sentence.startswith(starts)), Topic.STRAIN)
