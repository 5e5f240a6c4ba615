"""The reasons to doubt a result."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from napari_crystal_sst.analysis.results._words import describe, length
from napari_crystal_sst.analysis.steps._scan_errors import ScanErrors
from napari_crystal_sst.analysis.steps._whole_frame import Frame
from napari_crystal_sst.analysis.steps.phases._left_out import LeftOut
from napari_crystal_sst.core.lattice._bravais import FRINGES
from napari_crystal_sst.core.model._checks import explained

#: Noise cancels a wave with a chance of about exp(−SNR) in each window.
_CLEAR = 18
_WELL_EXPLAINED = 0.85
#: Bands of less rms strain than this are not worth a warning.
_TELLING_STRAIN = 0.002
#: Over this many rows, planes have this many times the power of the wave numbers round theirs. Chance gives about 10.
_VIEWED, _PLANES = 1024, 25


class Topic(StrEnum):
    """What a doubt is about. Widgets choose theirs by it, and its value is saved."""

    FIELD = "field"  # of view, or its sampling
    NOISE = "noise"
    LATTICE = "lattice"
    BAND = "band"
    MODEL = "model"
    STRAIN = "strain"
    SCAN = "scan"
    FRAMES = "frames"
    PHASES = "phases"
    ATOMS = "atoms"


@dataclass(frozen=True)
class Doubt:
    topic: Topic
    sentence: str
    remedy: str = ""  # a sentence on what to do, if anything helps and the first does not say it


def of_other_lattices(left_out: LeftOut, nm: float | None) -> Iterator[Doubt]:
    for lattice, share in left_out.lattices[:1]:
        if lattice.kind == FRINGES:
            yield _of_other_fringes(lattice.a, share, nm)
            continue
        if left_out.is_narrow:
            sentence = f"Another phase ({describe(lattice, nm)}) is too narrow to be measured on its own."
            yield Doubt(Topic.MODEL, sentence, "Where it lies, the maps are blank or show it as strain.")
            continue
        if left_out.is_stacked:
            sentence = f"A second phase ({describe(lattice, nm)}) lies on top of this one, and gives it false strain"
        else:
            sentence = (
                f"Another phase ({describe(lattice, nm)}) covers {share:.0%} of the image, and is left out or misread"
            )
        yield Doubt(Topic.PHASES, f"{sentence}: analyze_phases, or --phases, measures each.")
    if left_out.beats:
        sentence = (
            "Each family of planes fades in places, as in a moiré of sheets whose twist is too small to be resolved; "
            "if so, the strain and the defects are false."
        )
        yield Doubt(Topic.MODEL, sentence, "Record a field of over two moiré periods.")


def _of_other_fringes(spacing: float, share: float, nm: float | None) -> Doubt:
    sentence = f"Other fringes, {length(spacing, nm)} apart, cover {share:.0%} of the image and are left out"
    low, high = 0.8 / spacing, 1.2 / spacing
    in_nm = f" ({low / nm:.2g} to {high / nm:.2g} in 1/nm)" if nm else ""
    return Doubt(Topic.BAND, f"{sentence}: a band of {low:.2g} to {high:.2g} cycles per pixel{in_nm} measures them.")


def find_doubts(frame: Frame) -> Iterator[Doubt]:
    plan = frame.plan
    periods, finest = min(frame.geometry.square_shape) / plan.period, 1 / abs(plan.waves).max()
    if periods < max(12, 6 * plan.window):
        sentence = f"Only {periods:.0f} lattice periods are in view, so most of each map is near an edge."
        yield Doubt(Topic.FIELD, sentence, "Record a wider field.")
    if finest < 3.5:
        sentence = f"Planes {finest:.1f} px apart are near the sampling limit of 2 px; aliasing may bias the maps."
        yield Doubt(Topic.FIELD, sentence, "Record at a higher magnification.")
    if frame.is_fringes:
        if _are_scan_lines(frame):
            sentence = "The fringes lie along the rows and have no steady spacing, so they may be the scan's own lines."
            yield Doubt(Topic.FIELD, sentence, "Subtract each row's mean, or record with the scan turned.")
        return  # the rest rests on the model of a cell
    if plan.snr(min(plan.window, 2.5))[:2].min() < _CLEAR:
        sentence = "The noise is heavy: defects may be missed or false, and crystal may be taken for none."
        yield Doubt(Topic.NOISE, sentence, "Average more frames.")
    elif plan.snr(1)[:2].min() < 4 * _CLEAR:
        yield Doubt(Topic.NOISE, "There is too much noise to find every vacancy.", "Average more frames.")
    if (share := explained(frame.fields.checks)) < _WELL_EXPLAINED:
        sentence = f"{1 - share:.0%} of the lattice's signal is unexplained: the motif varies, or the cell is wrong."
        yield Doubt(Topic.MODEL, sentence, "Look at the residual.")
    if (stretch := frame.common_stretch) > 0.02:
        sentence = (
            f"The whole image is stretched by {stretch:.0%} along one direction, as by drift or tilt; "
            "strain is measured with that taken out."
        )
        yield Doubt(Topic.STRAIN, sentence)
    yield from _of_the_scan(frame)


def _of_the_scan(frame: Frame) -> Iterator[Doubt]:
    """A sentence for each of its errors, the one that gives most false strain first."""
    errors, said = ScanErrors(frame), []
    for cause, strain in errors.false_strain().items():
        size, peak = float(np.sqrt(np.mean(abs(strain) ** 2))), int(abs(strain).argmax())
        if cause == "flyback":
            where = f"{strain[peak].real:+.1%} of false strain at the {'left' if 2 * peak < len(strain) else 'right'}"
            said.append((size, f"The scan's flyback gives up to {where}."))
        else:
            said.append((size, f"Whole {cause} share bands of {size:.1%} rms strain, as a scan's drift or hum makes."))
    said = [(size, sentence) for size, sentence in said if size > _TELLING_STRAIN]
    lines, shift = ("rows", "columns")[errors.jitter.argmax()], errors.jitter.max()
    if shift:
        words, size = length(float(f"{shift:.2g}"), frame.geometry.nm, 2), shift / frame.plan.period**1.5  # over a cell
        sentence = f"The {lines} are shifted from scan line to scan line by {words} rms, which shows as false strain."
        said.append((size, sentence))
    if said:
        sentences = " ".join(sentence for _, sentence in sorted(said, reverse=True))
        if lines == "rows":
            yield Doubt(Topic.SCAN, sentences, "Correct the scan first.")
        else:
            yield Doubt(Topic.STRAIN, sentences, "Turn the image by 90°, and then correct the scan.")


def _are_scan_lines(frame: Frame) -> bool:
    """Rows of random brightness have every wave number, where planes have one."""
    is_level = frame.crystal & (abs(frame.angle % 180 - 90) < 1)
    if is_level.sum() <= frame.crystal.sum() / 2:
        return False
    middle = (np.median(np.argwhere(is_level), 0) * frame.plan.step).astype(int).tolist()
    rows, cols = (slice(max(at - _VIEWED // 2, 0), at + _VIEWED // 2) for at in middle)
    levels = frame.pixels((rows, cols)).values.mean(1)
    power, numbers = abs(np.fft.rfft(levels * np.hanning(len(levels)))) ** 2, np.fft.rfftfreq(len(levels))
    near = power[abs(numbers * frame.plan.period - 1) < 0.6]
    return bool(near.max() < _PLANES * np.median(near))
