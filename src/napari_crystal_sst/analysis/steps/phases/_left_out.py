"""The other lattices, as far as a warning needs them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_crystal_sst._errors import NoLatticeError
from napari_crystal_sst._lazy import usual_errors
from napari_crystal_sst.analysis.inputs._options import Options
from napari_crystal_sst.analysis.steps._planning import start
from napari_crystal_sst.analysis.steps._short_range import ShortRange
from napari_crystal_sst.analysis.steps.phases._beside import with_neighbours
from napari_crystal_sst.analysis.steps.phases._candidate import LEAST_SHARE, Candidate
from napari_crystal_sst.analysis.steps.phases._shares import share_out
from napari_crystal_sst.analysis.steps.phases._stacked import find_sheets
from napari_crystal_sst.core._grid import within
from napari_crystal_sst.core.lattice._bravais import FRINGES, Lattice
from napari_crystal_sst.core.lattice._fringes import survey_fringes

#: A wave has faded if it has under this share of its usual energy.
_FADED = 0.1


@dataclass(frozen=True)
class LeftOut:
    """What one analysis does not describe."""

    lattices: tuple[tuple[Lattice, float], ...] = ()  # each with its share of the image
    is_stacked: bool = False
    is_narrow: bool = False  # so that it cannot be analysed on its own
    beats: bool = False  # every wave fades in places, as those of two sheets do that are too alike to be parted

    @classmethod
    @usual_errors
    def of(cls, steps: ShortRange) -> "LeftOut":
        if not steps.has_crystal:
            return cls()
        if steps.plan.cell.kind != FRINGES and (sheets := find_sheets(steps.image, steps)):
            return cls(tuple((sheet.lattice, float(sheet.nodes.mean())) for sheet in sheets[1:]), True)
        if others := _beside(steps):
            return cls(others)
        return cls(_other_fringes(steps)) if steps.plan.cell.kind == FRINGES else cls.of_a_phase(steps)

    @classmethod
    @usual_errors
    def of_a_phase(cls, steps: ShortRange) -> "LeftOut":
        """Where the other lattices are known."""
        return cls(beats=_has_beats(steps))


def _beside(steps: ShortRange) -> tuple[tuple[Lattice, float], ...]:
    """The largest of the other phases, as a search for them all would share the image out."""
    found = with_neighbours(steps.image, [Candidate.of(steps)])
    if len(found) == 1:
        return ()
    lattices = [candidate for candidate in found if candidate.lattice.kind != FRINGES]
    phases, owners = share_out(lattices, min(candidate.steps.plan.step for candidate in lattices))
    for label, phase in enumerate(phases, 1):
        if phase.steps is not steps and (share := float(np.mean(owners == label))) >= LEAST_SHARE:
            return ((phase.measured, share),)
    return ()


def _other_fringes(steps: ShortRange) -> tuple[tuple[Lattice, float], ...]:
    """Those whose spacing is too unlike the others' to share their band."""
    image, known, step = steps.image, Candidate.of(steps), steps.plan.step
    left = ~within(known.nodes, 2 * steps.plan.sigma / step)
    region = left[np.ix_(*(np.rint(np.arange(length) / step).astype(int) for length in image.values.shape))]
    region &= True if image.valid is None else image.valid
    if region.mean() < LEAST_SHARE:
        return ()
    try:
        found = survey_fringes((image.values - image.values[region].mean()) * region, region, None, None)
        if steps.plan.band.r1 < found.band.wave_number < steps.plan.band.r2:
            return ()
        other = Candidate.of(start(image, found, Options(), (len(region), region.shape[1])))
    except NoLatticeError:
        return ()
    share = float(np.mean(left & (other.claim(step) > 0.5)))
    return ((other.lattice, share),) if share >= LEAST_SHARE else ()


def _has_beats(steps: ShortRange) -> bool:
    """Sheets that are nearly aligned cancel each wave along broad bands, while the others go on."""
    energies, plan = steps.transform.energies[0], steps.plan
    usual = np.quantile(energies[:, steps.transform.measured], 0.85, axis=1)[:, None, None]
    strongest = (energies / usual).max(0)
    is_faded = energies / usual < _FADED * np.minimum(strongest, 1)  # a change of thickness fades them all alike
    has_others = (strongest > 0.3) & steps.transform.measured
    # A boundary or a core fades a wave too, within one window.
    broad = [
        ndimage.binary_erosion(faded, iterations=math.ceil(plan.sigma / plan.step / 2)) & has_others
        for faded in is_faded
    ]
    return bool(min(band.mean() for band in broad) > LEAST_SHARE / 2)
