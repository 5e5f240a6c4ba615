"""From an image to the plan of its transform: the lattice, the band and the window."""

import math

import numpy as np
from scipy import ndimage

from napari_crystal_sst._errors import InputError, NoLatticeError
from napari_crystal_sst.analysis.inputs._checks import MOST_WINDOW
from napari_crystal_sst.analysis.inputs._options import DrawnOptions, Options
from napari_crystal_sst.analysis.inputs._pieces import Prepared, excerpt
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.steps._fringes import Fringes
from napari_crystal_sst.analysis.steps._short_range import ShortRange
from napari_crystal_sst.core._grid import without_small
from napari_crystal_sst.core.lattice._bravais import FREEDOM, FRINGES
from napari_crystal_sst.core.lattice._fringes import survey_fringes
from napari_crystal_sst.core.lattice._spectrum import Band
from napari_crystal_sst.core.lattice._survey import LEAST_WINDOW, Survey, surveys
from napari_crystal_sst.core.model._unfold import find_envelope
from napari_crystal_sst.core.transform._plan import FWHM, Plan

#: Fewer nodes than this that do not match are noise, and no boundary.
_FLAW = 4
#: The shares by which a cell must explain more than the likeliest, and for each free number of its shape.
_TO_WIN, _FOR_FREEDOM = 0.03, 0.07
#: A cell of several followed cells was proposed for reflections that are significant, if faint. This is its lead.
_FOR_ORDER = 0.04
#: The presence at which a place begins to count, and counts in full. A cell barely holds what it only mimics.
_SURELY_CRYSTAL = 0.5, 0.75


def learning_pixels(source: PlanarSource, whole: Prepared | None = None) -> Prepared:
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
    first, *rivals = surveys(image.values, image.valid, options.lattice, options.band)
    merits = [merit(image, found) for found in rivals]
    return rivals[int(np.argmax(merits))] if rivals and max(merits) > (1 + _TO_WIN) * merit(image, first) else first


def merit(image: Prepared, found: Survey) -> float:
    """How well a cell explains the whole image, less the price of its freedom."""
    steps = ShortRange(image, Plan(found, found.window(image.values.shape), found.band, Options.epsilon))
    if not steps.has_crystal:
        return 0.0
    # Squared, so that a cell which fits one part well beats one that half fits all.
    explained = np.mean(find_envelope(steps.model).explained ** 2 * np.interp(steps.presence, _SURELY_CRYSTAL, (0, 1)))
    price = (1 - _FOR_FREEDOM) ** FREEDOM[found.lattice.kind]
    return float(explained * price * (1 + _FOR_ORDER if found.is_supercell else 1))


def start(image: Prepared, found: Survey, options: Options, shape: tuple[int, int]) -> ShortRange:
    """Choose the plan for an image of `shape`, of which `image` is all or a sample."""
    window, band = _window(found, options.window, shape), _band(found, options.band)
    plan = Plan(found, window, band, options.epsilon, _resolution(found, options), isinstance(options, DrawnOptions))
    if found.cell.kind == FRINGES:
        fringes = Fringes(image, plan) if options.window else Fringes(image, plan).widened()
        if not fringes.has_crystal:
            raise NoLatticeError(
                "No single family of fringes stands out: average more frames if the image is noisy, "
                "and use lattice='auto' if it shows two."
            )
        return fringes
    steps = ShortRange(image, plan)
    if not steps.has_crystal:
        raise NoLatticeError(
            "No part of the image is ordered enough to be a crystal of this lattice: "
            "if it is very noisy try a wider window, and if its grains are tiny a narrower one. "
            "If each part shows one family of planes, use lattice='fringes'."
        )
    return steps if options.window else _narrowed(steps)


def short_range(image: Prepared, plan: Plan) -> ShortRange:
    """The steps of another tile or frame, under the same plan."""
    return (Fringes if plan.cell.kind == FRINGES else ShortRange)(image, plan)


def _narrowed(steps: ShortRange) -> ShortRange:
    """The noise alone may ask for a window wider than the grains. Half of the good crystal must be a window deep."""
    plan, good = steps.plan, steps.good
    if plan.sharp is plan or good.all() or not good.any():
        return steps
    depth = np.median(ndimage.distance_transform_edt(~without_small(~good, _FLAW))[good]) * plan.step / plan.period
    return steps.with_window(round(float(np.clip(depth, plan.sharp.window, plan.window)), 2))


def _resolution(found: Survey, options: Options) -> float:
    """There is one node to a period."""
    least, nm = FWHM * found.lattice.plane_spacing, options.pixel_size and min(options.pixel_size)
    if options.resolution_in_pixels < 0.99 * least:
        in_nm = f", or {least * nm:.3g} nm" if nm else ""
        raise InputError(f"The resolution is finer than this lattice allows: give at least {least:.3g} px{in_nm}.")
    return max(options.resolution_in_pixels, least)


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
