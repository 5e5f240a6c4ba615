"""The stages of the method, one function each, in the paper's order.

From `synchrosqueeze` on, each takes an image or an `Analysis`, and any options of `analyze`.
Given an `Analysis`, it reuses the stages that are done.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

from napari_crystal_sst._errors import InputError, NoLatticeError
from napari_crystal_sst._progress import quiet
from napari_crystal_sst.analysis.inputs._geometry import is_large
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.results._outputs import ANGLE, BD, TE1, TE2, WAVE_ANGLE, WAVE_BD
from napari_crystal_sst.analysis.runs._single_image import ImageResult, analyze_image
from napari_crystal_sst.analysis.steps._planning import learn_lattice, learning_pixels
from napari_crystal_sst.api._analysis import Analysis
from napari_crystal_sst.api._analyze import analyze
from napari_crystal_sst.api._outcome import result_of
from napari_crystal_sst.core.lattice import _spectrum
from napari_crystal_sst.core.lattice._bravais import Lattice
from napari_crystal_sst.core.lattice._spectrum import Band, RadialSpectrum
from napari_crystal_sst.core.transform import _squeeze

__all__ = [
    "Band",
    "Deformation",
    "LocalWaves",
    "PolarEnergy",
    "RadialSpectrum",
    "Rotation",
    "deformation",
    "find_defects",
    "find_grains",
    "find_lattice",
    "frequency_band",
    "polar_energy",
    "radial_spectrum",
    "rotation_and_boundaries",
    "synchrosqueeze",
]


class LocalWaves(NamedTuple):
    """The squeezed transform on its grid of nodes (the paper's B)."""

    #: The pixel row of each row of nodes, and the column of each column.
    rows: np.ndarray
    cols: np.ndarray
    #: (wave, row, col, 2): local wave vectors as (x, y), in cycles per pixel.
    vectors: np.ndarray
    #: (wave, row, col): their energies, where 1 is the sum over good crystal nearby.
    energy: np.ndarray


class PolarEnergy(NamedTuple):
    """T_f at one point."""

    #: Wave numbers in cycles per pixel, and directions from 0 to 180 degrees.
    radius: np.ndarray
    angle: np.ndarray
    #: (radius, angle): each bin's share of the energy.
    energy: np.ndarray


class Rotation(NamedTuple):
    """The maps of section 3.3. Under Algorithm 2 the last four have a leading axis for the waves."""

    angle: np.ndarray
    bd: np.ndarray
    #: TE₁ and TE₂, where 1 is the energy of good crystal nearby.
    te1: np.ndarray
    te2: np.ndarray
    #: Angleⱼ and BDⱼ; None under Algorithm 1.
    wave_angle: np.ndarray | None
    wave_bd: np.ndarray | None


class Deformation(NamedTuple):
    """The maps of section 3.4; see the attributes of `Analysis`."""

    gradient: np.ndarray
    vol: np.ndarray


def _still(image: Any, options: dict[str, Any]) -> PlanarSource:
    source = PlanarSource.of(image, options)
    if source.is_movie:
        raise InputError("This stage takes one image: pass a single frame of the movie.")
    return source


def _analysis(source: Any, options: dict[str, Any]) -> Analysis:
    return source.replace(**options) if isinstance(source, Analysis) else analyze(source, **options)


def _with_transform(source: Any, options: dict[str, Any]) -> ImageResult:
    """The result with its transform at hand, which a reopened one has not."""
    previous = None
    if isinstance(source, Analysis):
        previous, source, options = result_of(source), source.image, source.parameters | options
    still = _still(source, options | {"tile_size": None})
    if isinstance(previous, ImageResult) and not still.options.differences(previous.options):
        return previous
    if is_large(still.shape):
        raise InputError("The transform is not kept for an image of over 4200² pixels: pass a crop of it.")
    return analyze_image(still, quiet, previous)


def radial_spectrum(image: Any, **options: Any) -> RadialSpectrum:
    """The radially averaged spectrum E(r) of section 3.1. `mask` and `pixel_size` apply."""
    return _spectrum.radial_spectrum(learning_pixels(_still(image, options | {"lattice_region": None})).values)


def frequency_band(spectrum: RadialSpectrum, wave_number: float | None = None) -> Band:
    """The band [r1, r2] between the feet of a bump of E(r), and N.

    By default the bump is the one with the most power, which may be a higher order or an amorphous ring.
    `analyze` takes the one at ``1 / lattice.plane_spacing``.
    """
    if wave_number is None:
        wave_number = next(iter(_spectrum.bumps(spectrum)), None)
        if wave_number is None:
            raise NoLatticeError("E(r) has no bump: the image shows no planes.")
    return _spectrum.frequency_band(spectrum, wave_number)


def find_lattice(image: Any, **options: Any) -> Lattice:
    """The lattice that the image's local spectra show, to about 0.5 %. `Analysis.lattice` refines it.

    `lattice`, `lattice_region`, `band`, `mask` and `pixel_size` apply.
    """
    source = _still(image, options)
    return learn_lattice(learning_pixels(source), source.options).cell


def synchrosqueeze(source: Any, **options: Any) -> LocalWaves:
    """The band-limited transform of section 3.2, as the local wave vector and energy of each wave."""
    found = _with_transform(source, options)
    transform, zoom = found.steps.transform, found.source.geometry.zoom
    rows, cols = (np.arange(n) * transform.plan.step / z for n, z in zip(transform.angle.shape, zoom, strict=True))
    vectors = np.stack([transform.vectors.real, transform.vectors.imag], axis=-1)
    return LocalWaves(rows, cols, vectors, transform.energies[0] / found.steps.energy)


def polar_energy(source: Any, row: float, col: float, **options: Any) -> PolarEnergy:
    """The synchrosqueezed energy T_f at the node nearest to a pixel, on a polar grid."""
    found = _with_transform(source, options)
    if not (-0.5 <= row < found.source.shape[0] - 0.5 and -0.5 <= col < found.source.shape[1] - 0.5):
        raise InputError(f"({row:.0f}, {col:.0f}) is outside the image: choose a point on it.")
    transform, zoom = found.steps.transform, found.source.geometry.zoom
    node = (
        min(round(x * z / transform.plan.step), n - 1)
        for x, z, n in zip((row, col), zoom, transform.angle.shape, strict=True)
    )
    vectors, energy = _squeeze.polar_energy(transform, *node)
    radii = np.linspace(0, 1.35 * abs(transform.plan.waves).max(), 82)
    angles = np.linspace(0, 180, 181)
    binned, _, _ = np.histogram2d(abs(vectors), np.angle(vectors, deg=True) % 180, (radii, angles), weights=energy)
    # A clean wave falls in a single bin, too small to see.
    binned = ndimage.gaussian_filter(binned / energy.sum(), 1, mode=("constant", "wrap"))
    return PolarEnergy((radii[1:] + radii[:-1]) / 2, (angles[1:] + angles[:-1]) / 2, binned)


def rotation_and_boundaries(source: Any, **options: Any) -> Rotation:
    """Angle, BD and the energies behind them, by the `algorithm` option."""
    found = _with_transform(source, options)
    te1, te2 = (found.map(output) if found.options.algorithm == 2 else found.map(output)[0] for output in (TE1, TE2))
    return Rotation(found.map(ANGLE), found.map(BD), te1, te2, found.map(WAVE_ANGLE), found.map(WAVE_BD))


def deformation(source: Any, **options: Any) -> Deformation:
    """The deformation gradient ∇φ by least squares over the waves, and Vol."""
    found = _analysis(source, options)
    return Deformation(found.deformation_gradient, found.vol)


def find_grains(source: Any, **options: Any) -> np.ndarray:
    """Grain labels from 1, and 0 where there is no crystal."""
    return _analysis(source, options).grains


def find_defects(source: Any, **options: Any) -> pd.DataFrame:
    """Dislocations with their Burgers vectors, and vacancies."""
    return _analysis(source, options).defects
