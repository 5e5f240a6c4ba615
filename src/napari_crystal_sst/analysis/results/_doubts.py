"""The reasons to doubt a result."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from napari_crystal_sst.analysis.results._words import describe
from napari_crystal_sst.analysis.steps._whole_frame import Frame
from napari_crystal_sst.core.transform._amplitudes import CLEAR_SNR


class Topic(StrEnum):
    """What a doubt is about. Widgets choose theirs by it, and its value is saved."""

    FIELD = "field"  # of view, or its sampling
    NOISE = "noise"
    LATTICE = "lattice"
    STRAIN = "strain"
    FRAMES = "frames"


@dataclass(frozen=True)
class Doubt:
    topic: Topic
    sentence: str
    remedy: str = ""  # a sentence on what to do, if anything helps and the first does not say it


def find_doubts(frame: Frame) -> Iterator[Doubt]:
    plan = frame.plan
    periods, finest = min(frame.geometry.square_shape) / plan.period, 1 / abs(plan.waves).max()
    if periods < max(12, 6 * plan.window):
        sentence = f"Only {periods:.0f} lattice periods are in view, so most of each map is near an edge."
        yield Doubt(Topic.FIELD, sentence, "Record a wider field.")
    if finest < 3.5:
        sentence = f"Planes {finest:.1f} px apart are near the sampling limit of 2 px; aliasing may bias the maps."
        yield Doubt(Topic.FIELD, sentence, "Record at a higher magnification.")
    # Where the narrowest useful window cannot follow the waves' phases, the maps' own are noisy too.
    if plan.snr(min(plan.window, 2.5))[:2].min() < CLEAR_SNR:
        sentence = "The noise is heavy: defects may be missed or false, and crystal may be taken for none."
        yield Doubt(Topic.NOISE, sentence, "Average more frames.")
    elif plan.snr(1)[:2].min() < 4 * CLEAR_SNR:
        yield Doubt(Topic.NOISE, "There is too much noise to find every vacancy.", "Average more frames.")
    if plan.survey.rival is not None:
        cell = describe(plan.survey.rival, None)
        sentence = f"Parts of the image show another cell ({cell}): give it to find their grains and defects."
        yield Doubt(Topic.LATTICE, sentence)
    if (stretch := 2 * abs(frame.reference.image_shear)) > 0.02:
        sentence = (
            f"The whole image is stretched by {stretch:.0%} along one direction, as by drift or tilt; "
            "strain is measured with that taken out."
        )
        yield Doubt(Topic.STRAIN, sentence)
    if _striped(frame):
        sentence = "Strain varies from scan line to scan line, as jitter makes it; the error bars leave that out."
        yield Doubt(Topic.STRAIN, sentence, "Trust only what varies along the rows.")


def _striped(frame: Frame) -> bool:
    """Whether whole rows of strain differ from their neighbours, by far more than whole columns and the noise do."""
    good, lag = frame.fields.good, round(1.5 * frame.plan.sigma / frame.plan.step)
    if min(good.shape) < 6 * lag or good.mean() < 0.3:
        return False

    def ripple(values: np.ndarray, axis: int) -> float:
        means = (values * good).sum(axis) / np.maximum(good.sum(axis), 1)
        return float(np.median(abs(means[2 * lag :] - 2 * means[lag:-lag] + means[: -2 * lag])))

    error = max(float(np.median(frame.strain_error[good])), 1e-4)
    maps = frame.strain.xy, frame.strain.yy
    return any(ripple(values, 1) > max(3 * ripple(values, 0), 2 * error) for values in maps)
