"""The survey of an image that shows one family of planes in each place."""

import math

import numpy as np

from napari_crystal_sst._errors import NoLatticeError
from napari_crystal_sst.core.lattice._bravais import FRINGES, Lattice
from napari_crystal_sst.core.lattice._indexing import searches_for
from napari_crystal_sst.core.lattice._patches import CERTAIN, Patches
from napari_crystal_sst.core.lattice._spectrum import Band, bumps, radial_spectrum
from napari_crystal_sst.core.lattice._survey import Survey

#: Patches of this many periods see a small particle alone, or a stretch of stripes that is nearly straight.
_PERIODS, _MOST_PATCHES = 10, 900
#: The band reaches this share past the extreme spacings, and spans at most this factor either way.
_MARGIN, _WIDEST = 0.13, 1.45


def survey_fringes(
    image: np.ndarray, valid: np.ndarray | None, spacing: float | None, band: tuple[float, float] | None
) -> Survey:
    """Particles may show different planes, so the band holds the strongest peak of every patch that has a clear one."""
    spectrum = radial_spectrum(image)
    given = 1 / spacing if spacing else band and math.sqrt(band[0] * band[1])
    scales = [given] if given else list(dict.fromkeys(k for k, _, _ in searches_for(spectrum, min(image.shape))))
    for scale in scales:
        found = _strongest_peaks(image, valid, scale, band or (scale / _WIDEST, scale * _WIDEST) if given else None)
        if len(found[0]) >= 2:
            break
    else:  # stripes that bend within a patch still make a ring
        scale = given or next(iter(bumps(spectrum)), 0)
        if not scale:
            raise NoLatticeError("No fringes were found: the image must resolve them over several periods.")
        found = np.array([complex(scale)]), np.array([image.var() / 2]), np.array([image.var() / scale**2])
    waves, power, floor = found
    numbers = abs(waves)[abs(np.log(abs(waves) / np.median(abs(waves)))) < math.log(_WIDEST)]
    low, high = np.quantile(numbers if len(numbers) else abs(waves), [0.02, 0.98])
    middle = given or math.sqrt(low * high)
    lattice = Lattice(1 / middle, 1 / middle, 90, FRINGES)
    return Survey(
        cell=lattice,
        lattice=lattice,
        orders=np.array([[1, 0]]),
        power=np.array([np.quantile(power, 0.8)]),
        noise=float(np.median(floor)),
        angle=float(np.angle(np.sum(waves**2)) / 2),
        mirrored=False,
        is_rich=False,
        crowding=0,
        spectrum=spectrum,
        superstructure=None,
        reach=Band(min(low, middle) * (1 - _MARGIN), max(high, middle) * (1 + _MARGIN), middle),
    )


def _strongest_peaks(
    image: np.ndarray, valid: np.ndarray | None, scale: float, band: tuple[float, float] | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of each patch that has a clear one: the wave, its squared amplitude, and the speckle on its ring."""
    patches = Patches.cut(image, valid, scale, _PERIODS, _MOST_PATCHES)
    waves, power, significance = (part[:, 0] for part in patches.peaks(band[0] if band else 0))
    clear = np.flatnonzero((significance > CERTAIN) & (abs(waves) < (band[1] if band else 0.5)))
    return waves[clear], patches.wave_power(clear, waves[clear]), power[clear] / significance[clear]
