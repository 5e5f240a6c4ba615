"""The analysis of every phase: find their lattices, share the image out among them, and analyse each in its part."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from napari_crystal_sst._errors import InputError, NoLatticeError
from napari_crystal_sst._lazy import read
from napari_crystal_sst._progress import Progress, quiet
from napari_crystal_sst.analysis.inputs._edits import Action, Edit
from napari_crystal_sst.analysis.inputs._geometry import is_large
from napari_crystal_sst.analysis.inputs._options import Step
from napari_crystal_sst.analysis.inputs._pieces import Prepared, cut
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.results._phases import OWN_SITES, PhaseSet
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.runs._single_image import ImageResult, analyze_image
from napari_crystal_sst.analysis.steps._planning import learn_lattice, learning_pixels, start
from napari_crystal_sst.analysis.steps._short_range import ShortRange
from napari_crystal_sst.analysis.steps.phases._beside import split_by_size, with_neighbours
from napari_crystal_sst.analysis.steps.phases._candidate import Candidate
from napari_crystal_sst.analysis.steps.phases._left_out import LeftOut
from napari_crystal_sst.analysis.steps.phases._shares import share_out
from napari_crystal_sst.analysis.steps.phases._stacked import find_sheets
from napari_crystal_sst.core._interpolation import label_pixels
from napari_crystal_sst.core.lattice._bravais import FRINGES, Lattice
from napari_crystal_sst.core.pixels._prepare import to_grey

_SHEET = "This sheet was parted from the others: their share of the image is taken out."


def find_phases(source: PlanarSource, progress: Progress, previous: PlanarResult | None) -> PhaseSet:
    _check(source)
    source = replace(source, image=read(source.image))
    # The earlier options say where the phases are sought, and which is taken first. Each phase has its own of those.
    if isinstance(previous, PhaseSet) and source.shares(Step.LATTICE, previous.source):
        changed = source.options.differences(previous.options)
        return PhaseSet(source, [_renewed(phase, source, changed) for phase in previous.phases], previous.labels)
    progress(0, "Finding the first lattice")
    image = cut(source.image, source.options.mask, source.geometry).prepared()
    found = _candidates(source, image, progress)
    progress(0.8, "Sharing the image out")
    too_narrow: tuple[tuple[Lattice, float], ...] = ()
    while True:
        step = min(candidate.steps.plan.step for candidate in found)
        found, owners = share_out(found, step)
        labels = _in_pixels(owners, step, source, image)
        is_sheet = np.array([False, *(candidate.others is not None for candidate in found)])
        beside, phases = (labels > 0) & ~is_sheet[labels], []
        try:
            for number, candidate in enumerate(found, 1):
                mask = ~(beside | _given_up(candidate, source, image)) if is_sheet[number] else labels == number
                phases.append(_phase(source, image, candidate, mask, is_alone=len(found) == 1))
        except NoLatticeError:  # on its own, its part holds no crystal
            if len(found) == 1:
                raise
            share = float(np.mean(labels == len(phases) + 1))
            too_narrow = ((found.pop(len(phases)).measured, share),)
        else:
            if too_narrow:
                is_beside_others = len(found) > 1 and found[0].others is None
                own = LeftOut.of_a_phase(phases[0].steps) if is_beside_others else LeftOut()
                phases[0].left_out = replace(own, lattices=too_narrow, is_narrow=True)
            progress(1, "Sharing the image out")
            return PhaseSet(source, phases, labels)


def _check(source: PlanarSource) -> None:
    options = source.options
    if source.is_movie:
        raise InputError("Phases are found in one image, not in a movie: pass a single frame.")
    if is_large(source.shape) or options.tile_size:
        raise InputError("Phases are not found in tiles: pass a crop of up to 4200² pixels, and no tile_size.")
    if FRINGES in (options.lattice, getattr(options.lattice, "kind", None)):
        raise InputError("Fringes have no phases: analyse them alone, and sort the grains by their spacing.")
    if options.sites:
        raise InputError(OWN_SITES)


def _candidates(source: PlanarSource, image: Prepared, progress: Progress) -> list[Candidate]:
    automatic = replace(source.options, window=None, resolution=None)
    try:
        first = start(
            image, learn_lattice(learning_pixels(source, image), automatic), automatic, source.geometry.square_shape
        )
    except NoLatticeError:
        if not (found := find_sheets(image, None)):
            raise
    else:
        progress(0.2, "Looking for sheets")
        found = find_sheets(image, first) or [Candidate.of(first)]
    progress(0.4, "Looking for other lattices")
    found = with_neighbours(image, found)
    return [part for each in found for part in ([each] if each.others is not None else split_by_size(each))]


def _in_pixels(owners: np.ndarray, step: int, source: PlanarSource, image: Prepared) -> np.ndarray:
    rows, cols = (np.arange(length) * zoom for length, zoom in zip(source.shape, source.geometry.zoom, strict=True))
    labels = label_pixels(owners, rows / step, cols / step)
    return labels if image.valid is None else labels * image.valid[np.ix_(rows.astype(int), cols.astype(int))]


def _given_up(sheet: Candidate, source: PlanarSource, image: Prepared) -> np.ndarray:
    """The pixels at which its lattice fits, but which are another phase's."""
    return _in_pixels(sheet.steps.crystal & ~sheet.nodes, sheet.steps.plan.step, source, image) > 0


def _phase(whole: PlanarSource, image: Prepared, found: Candidate, mask: np.ndarray, is_alone: bool) -> ImageResult:
    source, options = replace(whole, all_phases=False), whole.options
    if is_alone:
        return analyze_image(source, quiet, ImageResult(source.replace(window=None, resolution=None), found.steps))
    if found.others is not None:
        places = np.indices(source.shape) * np.reshape(source.geometry.zoom, (2, 1, 1))
        others = (
            found.others
            if source.geometry.zoom == (1, 1)
            else ndimage.map_coordinates(found.others, places, mode="nearest")
        )
        history = replace(source.history, sentences=(*source.history.sentences, _SHEET))
        source = replace(source, image=to_grey(source.image) - image.scale * others, history=history)
    mask = mask if options.mask is None else mask & read(options.mask)
    own = {"lattice": found.lattice, "lattice_region": None, "band": None, "mask": None if mask.all() else mask}
    source = source.replace(**own, **_share_of(whole, mask))
    if options.window or options.resolution or found.lattice != found.steps.plan.cell:
        return analyze_image(source, quiet)
    prepared = cut(source.image, source.options.mask, source.geometry).prepared(image.scale)
    plan = replace(found.steps.plan, epsilon=options.epsilon)
    if not (steps := ShortRange(prepared, plan)).has_crystal:
        raise NoLatticeError("No part of this phase is ordered enough to be a crystal.")
    return ImageResult(source, steps, left_out=LeftOut.of_a_phase if found.others is None else LeftOut())


def _share_of(whole: PlanarSource, mask: np.ndarray | None) -> dict[str, Any]:
    """A phase's own part of the options: the edits that point at it, and the reference if it holds most of that."""
    region, edits = whole.options.reference, whole.options.edits
    if mask is None:
        return {"reference": region, "edits": edits}

    def is_own(edit: Edit) -> bool:
        start, end = edit.points((1, 1))
        middle = (start + end) / 2 if edit.action == Action.SPLIT_GRAIN else start
        return bool(mask[*np.rint([middle.imag, middle.real]).astype(int).clip(0, np.array(mask.shape) - 1)])

    holds_region = region is not None and mask[read(region)].mean() > 0.5
    return {"reference": region if holds_region else None, "edits": tuple(filter(is_own, edits))}


def _renewed(phase: PlanarResult, whole: PlanarSource, changed: set[str]) -> PlanarResult:
    changes = {name: getattr(whole.options, name) for name in changed}
    source = phase.source.replace(**changes | _share_of(whole, phase.options.mask))
    return analyze_image(source, quiet, phase) if source.options.differences(phase.options) else phase
