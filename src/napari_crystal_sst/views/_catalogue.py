"""Everything that can be shown, by its key; and what a first look at a result should be."""

from collections.abc import Callable

import numpy as np

from napari_crystal_sst.analysis.results._outputs import (
    ANGLE,
    BD,
    DOMAINS,
    FRAME_TABLE,
    FRINGE_SPACING,
    GRAIN_TABLE,
    OUTPUTS,
    PHASES,
    STRAIN_XX,
    STRAIN_XY,
    STRAIN_YY,
    TWIST,
    VOL,
    Map,
    Of,
    Stage,
    maps_of,
    offered,
)
from napari_crystal_sst.analysis.results._planar import PlanarResult, planar
from napari_crystal_sst.analysis.results._points import PointsResult
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._volume import VolumeResult
from napari_crystal_sst.analysis.steps.volume._maps import NAMES
from napari_crystal_sst.views import _atoms, _maps, _marks, _points, _volume
from napari_crystal_sst.views._content import Content

#: The maps that a key names.
DECLARED = {output.name: output for output in offered()}
#: The maps that any lattice has.
ALWAYS = [output for output in offered() if output.of is Of.FRAME]
OF_A_VOLUME = [output for output in offered() if output.name in NAMES]
STRAINS = STRAIN_XX, STRAIN_YY, STRAIN_XY
#: From the bottom up.
_MARKS: dict[str, Callable[[PlanarResult], Content | None]] = {
    "boundaries": _marks.boundaries,
    "walls": _marks.walls,
    "cell": _marks.cells,
    "faults": _marks.faults,
    "tracks": _marks.tracks,
    "misfit": _marks.misfit,
    "burgers": _marks.burgers,
    "vacancies": _marks.vacancies,
    "dislocations": _marks.dislocations,
    "reference": _marks.reference,
    "axes": _marks.axes,
}
_ATOMS = {"atoms": _atoms.atoms, "shifts": _atoms.shifts, "shift_scale": _atoms.shift_scale}
#: The marks of defects, the most telling first.
DEFECT_MARKS = ("dislocations", "vacancies", "misfit", "faults", "walls", "burgers")
GRADIENT = tuple(f"gradient:{entry}" for entry in ("xx", "xy", "yx", "yy"))
#: The highlight of a table's row.
CHOSEN = "chosen"
#: What is shown with a map, and hidden without it.
COMPANIONS = {ANGLE.name: BD.name, "grains": "boundaries", DOMAINS.name: "walls"}
COMPANIONS |= {strain.name: "axes" for strain in STRAINS}
_MOST_AT_FIRST = 7
#: A grain counts towards a polycrystal if it holds this share of the crystal.
_SIZEABLE = 0.03
#: BD is 1 where there is no crystal, and so would wash out an image with less crystal than this.
_FILLED = 0.75


def content(found: Result, key: str, variant: str = "") -> Content | None:
    """None where this analysis has no such thing to show. A key may go on with a colon and numbers."""
    name, _, part = key.partition(":")
    if key == CHOSEN:  # it is not saved
        return None
    if isinstance(found, PointsResult):
        return _points.content(found, key, variant)
    if isinstance(found, VolumeResult) and key in _volume.MAKERS:
        return _volume.MAKERS[key](found, variant)
    if key in DECLARED:
        return _maps.declared_map(found, DECLARED[key]) if can_show(found, DECLARED[key]) else None
    if not isinstance(found, PlanarResult):
        return None
    if key in _MARKS:
        return _MARKS[key](found)
    if key in _ATOMS:
        return _ATOMS[key](found, variant)
    if OUTPUTS.get(name) in maps_of(Of.WAVES):
        return _maps.wave_map(found, OUTPUTS[name], int(part))
    if name == "spacing":
        return _maps.spacing_map(found, *map(int, part.split(",")))
    return None if found.is_fringes else _maps.gradient_map(found, part)


def content_of_phase(whole: Result, phase: int, key: str, variant: str = "") -> Content | None:
    """Of one phase, from 1, or with 0 of all. What only the set of phases has is shown whichever is chosen."""
    is_shared = not phase or key == "misfit" or DECLARED.get(key) in offered(Stage.PHASES)
    return content(whole if is_shared else whole.phases[phase - 1], key, variant)


def can_show(found: Result, output: Map) -> bool:
    """Fringes have some maps only as NaN."""
    if isinstance(found, PointsResult):
        return _points.has(found, output)
    is_fringes = isinstance(found, PlanarResult) and found.is_fringes
    is_blank = is_fringes and (output in (VOL, *STRAINS) or output.name.startswith("displacement"))
    return found.has(output) and output.stage is not None and not is_blank


def companion(found: Result, key: str) -> str:
    """The key of what is shown with a map, or an empty one."""
    is_sparse = isinstance(found, PlanarResult) and found.table(FRAME_TABLE)["crystal_share"].max() < _FILLED
    return "" if key == ANGLE.name and is_sparse else COMPANIONS.get(key, "")


def is_a_map(key: str, shown: Content | None) -> bool:
    """Whether it colours the whole, as one layer at a time may. Points stand for their maps."""
    return shown is not None and (shown.is_map or key in DECLARED)


def height(key: str) -> int:
    """A layer's place in the stack: maps lie under BD, and BD under the marks."""
    order = (BD.name, *_ATOMS, *_MARKS, *_volume.MARKS, CHOSEN)
    return order.index(key) if key in order else -1


def is_polycrystal(found: PlanarResult) -> bool:
    grains = found.table(GRAIN_TABLE)
    grains = grains[grains["frame"] == grains["frame"].min()] if "frame" in grains else grains
    return bool(grains["area"].max() < (1 - _SIZEABLE) * grains["area"].sum())


def telling_map(found: PlanarResult) -> Map:
    """Of a single crystal, the strain that varies most. A shear stands for two entries of the tensor."""
    if len(found.phases) > 1:
        return TWIST if found.has(TWIST) else PHASES
    if found.is_fringes or is_polycrystal(found):
        return ANGLE

    def spread(strain: Map) -> float:
        values = found.some_values(found.pyramid(strain)[-1])
        return float(np.subtract(*np.quantile(values, [0.95, 0.05]))) * (1.4 if strain is STRAIN_XY else 1)

    return max(STRAINS, key=spread)


def first_view(found: Result) -> dict[str, bool]:
    """The keys of a first look, and whether each is visible. None of them is empty."""
    if isinstance(found, PointsResult):
        return _points.first_view(found)
    if isinstance(found, VolumeResult):
        return _volume.first_view(found)
    shown = telling_map(found := planar(found)).name
    maps = dict.fromkeys([shown, ANGLE.name, BD.name, (FRINGE_SPACING if found.is_fringes else VOL).name])
    marks = [key for key in DEFECT_MARKS if content(found, key) is not None][: _MOST_AT_FIRST - len(maps)]
    return {key: key in (shown, companion(found, shown)) for key in maps} | dict.fromkeys(marks, True)
