"""From an image to the plan of its transform: the lattice, the band and the window."""

import math
from dataclasses import replace

import numpy as np

from napari_crystal_sst._errors import InputError, NoLatticeError
from napari_crystal_sst.analysis.inputs._options import MOST_WINDOW, Options
from napari_crystal_sst.analysis.inputs._pieces import Prepared, excerpt
from napari_crystal_sst.analysis.inputs._source import Source
from napari_crystal_sst.analysis.steps._fringes import Fringes
from napari_crystal_sst.analysis.steps._short_range import ShortRange
from napari_crystal_sst.core.lattice._bravais import FRINGES
from napari_crystal_sst.core.lattice._fringes import survey_fringes
from napari_crystal_sst.core.lattice._spectrum import Band
from napari_crystal_sst.core.lattice._survey import LEAST_WINDOW, Survey, survey
from napari_crystal_sst.core.transform._plan import Plan

#: A narrower window is tried while less than this share of the crystal is ordered, and is kept if it gains this much.
_GOOD_SHARE, _GAIN = 0.6, 1.1


def learning_pixels(source: Source, whole: Prepared | None = None) -> Prepared:
    """What the lattice is learnt from: the marked region, or else the `whole` prepared image, or a sample of it."""
    options = source.options
    if options.lattice_region is None and whole is not None:
        return whole
    region = options.mask if options.lattice_region is None else options.lattice_region
    return excerpt(source.image, region, source.geometry).prepared(whole.scale if whole else None)


def learn_lattice(image: Prepared, options: Options) -> Survey:
    if not image.scale or (image.valid is not None and not image.valid.any()):
        raise NoLatticeError("The image is blank: its pixels are all the same, or all NaN.")
    if options.lattice == FRINGES or getattr(options.lattice, "kind", "") == FRINGES:
        return survey_fringes(image.values, image.valid, getattr(options.lattice, "a", None), options.band)
    return survey(image.values, image.valid, options.lattice, options.band)


def start(image: Prepared, found: Survey, options: Options, shape: tuple[int, int]) -> ShortRange:
    """Choose the plan for an image of `shape`, of which `image` is all or a sample."""
    plan = Plan(found, _window(found, options.window, shape), _band(found, options.band), options.epsilon)
    if found.cell.kind == FRINGES:
        fringes = Fringes(image, plan) if options.window else Fringes(image, plan).widened()
        if not fringes.has_crystal:
            raise NoLatticeError(
                "No single family of fringes stands out: average more frames if the image is noisy, "
                "and use lattice='auto' if it shows two."
            )
        return fringes
    steps = ShortRange(image, plan)
    if options.window is None:
        steps = _narrowed(steps)
    if not steps.has_crystal:
        raise NoLatticeError(
            "No part of the image is ordered enough to be a crystal of this lattice: "
            "if it is very noisy try a wider window, and if its grains are tiny a narrower one. "
            "If each part shows one family of planes, use lattice='fringes'."
        )
    return steps


def short_range(image: Prepared, plan: Plan) -> ShortRange:
    """The steps of another tile or frame, under the same plan."""
    return (Fringes if plan.cell.kind == FRINGES else ShortRange)(image, plan)


def _narrowed(steps: ShortRange) -> ShortRange:
    """The noise alone may ask for a window wider than the grains. Then a narrower one finds more order."""
    least = steps.plan.survey.least_window
    while steps.plan.window > 1.2 * least and _is_crowded(steps):
        window = max(least, round(0.75 * steps.plan.window, 2))
        narrower = ShortRange(steps.image, replace(steps.plan, window=window))
        if narrower.ordered.mean() <= _GAIN * steps.ordered.mean():
            break
        steps = narrower
    return steps


def _is_crowded(steps: ShortRange) -> bool:
    return not steps.has_crystal or steps.ordered.sum() <= _GOOD_SHARE * np.sum(
        steps.crystal & steps.transform.measured
    )


def _band(found: Survey, given: tuple[float, float] | None) -> Band:
    band = found.band
    if given is None:
        return band
    if not given[0] < band.wave_number < given[1]:
        raise InputError(
            f"The band {given[0]:.4g} to {given[1]:.4g} leaves out the lattice's wave number, "
            f"{band.wave_number:.4g} cycles per pixel: widen it, or choose another lattice."
        )
    return Band(*given, band.wave_number)


def _window(found: Survey, given: float | tuple[float, float, float] | None, shape: tuple[int, int]) -> float:
    if given is None:
        return found.window(shape)
    if not isinstance(given, tuple):
        # Users count the true cell's periods, and the plan those of the followed lattice.
        ratio = found.cell.plane_spacing / found.lattice.plane_spacing
        if given * ratio < LEAST_WINDOW - 1e-6:
            raise InputError(
                f"window is {given:g}: for this crystal give at least {LEAST_WINDOW / ratio:.2g} lattice periods."
            )
        return given * ratio
    # The paper's packet is an ellipse of radii d·aᵗ and d·aˢ in cycles per image. Take a circle of that area as 3σ.
    s, t, d = given
    a = math.sqrt(shape[0] * shape[1]) / found.lattice.plane_spacing
    window = 3 * a / (2 * math.pi * d * a ** ((s + t) / 2))
    return round(min(max(window, LEAST_WINDOW), MOST_WINDOW), 2)
