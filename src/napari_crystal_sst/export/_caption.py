"""A figure's words: its panels' titles, and a caption that says what those panels show and no more."""

import textwrap
from collections.abc import Iterable, Sequence

from matplotlib.figure import Figure

from napari_crystal_sst.analysis.results._filtering import is_sure
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.results._summary import corrections, resolution
from napari_crystal_sst.analysis.results._words import describe, length
from napari_crystal_sst.export._figure import MICROGRAPH, PROFILE, Panel
from napari_crystal_sst.views._profile import Line, title_of

#: In inches: the height of one of its lines.
LINE = 0.095
#: What a panel shows, by its key. The others are named by their titles.
_PANELS = {
    MICROGRAPH: "The micrograph",
    "angle": "The lattice's orientation",
    "orientation": "The lattice's orientation, in inverse pole figure colours",
    "bd": "The boundary indicator, which is high at boundaries and cores",
    "vol": "The change in the density of cells, positive in compression",
    "rotation": "The lattice's turn from its grain's mean",
    "grains": "The grains",
    "domains": "The domains",
    "phases": "The phases",
    "atoms": "The atomic columns",
    "shifts": "The columns' shifts from their sites",
    "residual": "What the model leaves of the micrograph",
    "angle_error": "One standard deviation of the orientation",
    "strain_error": "One standard deviation of a strain component",
}
_PANELS |= {f"strain_{axis}{axis}": f"Strain along {axis}, positive in tension" for axis in "xyz"}
_PANELS |= {f"strain_{axes}": f"Shear strain in {axes[0]} and {axes[1]}" for axes in ("xy", "xz", "yz")}
#: What the marks are, by their titles' first words.
_MARKS = {
    "Dislocations": "Circles: dislocations.",
    "Fringe": "Circles: fringe ends.",
    "Dislocation": "Lines: dislocations, projected through the whole volume.",
    "Cores": "Dots: where dislocations pass through the slice.",
    "Atoms": "Dots: the atoms that were found.",
    "Vacancies": "Squares: vacancies.",
    "Faults": "Pink: planar faults.",
    "Walls": "White lines: domain walls.",
    "Reference": "Dashed outline: the reference region.",
}
_ARROWS = {"Burgers": "Burgers vectors", "Misfit": "Burgers vectors of misfit dislocations", "Shifts": "shifts"}
_MEASURED = ("angle", "rotation", "fringe_spacing", "spacing", "gradient")


def draw_title(figure: Figure, left: float, top: float, index: int | None, title: str) -> None:
    """Over a panel's corner, which is in inches from the upper left; with its letter."""
    wide, high = figure.get_size_inches()
    if index is not None:
        figure.text(left / wide, 1 - (top - 0.04) / high, chr(97 + index), weight="bold", fontsize=8)
    figure.text((left + 0.13 * (index is not None)) / wide, 1 - (top - 0.04) / high, title)


def wrapped(sentences: Iterable[str], inches: float) -> list[str]:
    return textwrap.wrap(" ".join(sentences), int(inches * 24))


def draw_caption(figure: Figure, left: float, lines: list[str]) -> None:
    wide, high = figure.get_size_inches()
    figure.text(left / wide, 0.06 / high, "\n".join(lines), fontsize=5.5, color="0.2", va="bottom")


def shows_strain(keys: Iterable[str]) -> bool:
    return any(key == "vol" or (key.startswith("strain") and key != "strain_error") for key in keys)


def of_panels(panels: Sequence[Panel], words: dict[str, str]) -> list[str]:
    """A sentence for each, and then a key to their marks. `words` replace the usual ones."""
    sentences = [f"{(_PANELS | words).get(panel.key, panel.title)}." for panel in panels]
    if len(panels) > 1:
        sentences = [f"({chr(97 + index)})\u00a0{sentence}" for index, sentence in enumerate(sentences)]
    marks = [own for panel in panels for own in panel.contents if not own.is_map and own.kind != "tracks"]
    for title in dict.fromkeys(own.title for own in marks):
        if (word := title.split()[0]) in _ARROWS:
            sentences.append(f"Arrows: {_ARROWS[word]}, drawn {title.split()[-1]} times their length.")
        elif word in _MARKS:
            sentences.append(_MARKS[word])
    graded = (
        own.features for own in marks if own.title.split()[0] in ("Dislocations", "Fringe", "Vacancies", "Faults")
    )
    return sentences + ["Orange marks are doubtful."] * any(not is_sure(own).all() for own in graded)


def of_a_plane(found: PlanarResult, panels: Sequence[Panel], line: Line | None, frame: int | None) -> list[str]:
    options, keys, words = found.options, [panel.key.partition(":")[0] for panel in panels], {}
    if line is not None:
        band = f"averaged over {length(line.width, found.nm, 3)} across it"
        words[PROFILE] = f"{', '.join(map(title_of, line.plotted(found)))} along the black arrow, {band}"
        words[PROFILE] += "; any band is one standard deviation"
    sentences = ([] if frame is None else [f"Frame {frame}."]) + of_panels(panels, words)
    if line is not None and PROFILE in keys:
        keys += line.plotted(found)
    elif line is not None:
        sentences.append("Black arrow: the profile's line.")
    sentences.append(f"Lattice: {'; '.join(describe(part.lattice, found.nm) for part in found.phases or [found])}.")
    if shows_strain(keys):
        against = "the mean lattice" if options.reference is None else "the reference region"
        axes = f"turned by {options.axes_angle:g}°" if options.axes_angle else "to the right"
        sentences.append(f"Strain is measured against {against}, with x {axes}.")
    if shows_strain(keys) or any(key in _MEASURED for key in keys):
        sentences.append(f"Resolution, as a full width at half maximum: {resolution(found)}.")
    return [*sentences, *corrections(found), *["The scan was corrected."] * bool(found.source.history.tables)]
