"""The stages of the method, one function each, in the paper's order.

From `synchrosqueeze` on, each takes an image or an `Analysis`, and any options of `analyze`.
Given an `Analysis`, it reuses the stages that are done.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import ndimage

from napari_crystal_sst._errors import InputError, NoLatticeError
from napari_crystal_sst._micrograph import grey_shape
from napari_crystal_sst.analysis._analyze import analyze, run, unpack
from napari_crystal_sst.analysis._image import WHOLE, ImageAnalysis, lattice_of
from napari_crystal_sst.analysis._options import Options
from napari_crystal_sst.analysis._result import Analysis, quiet
from napari_crystal_sst.analysis._source import LARGE, Geometry, excerpt
from napari_crystal_sst.core import _rotation, _spectrum, _squeeze
from napari_crystal_sst.core._lattice import Lattice
from napari_crystal_sst.core._spectrum import Band, RadialSpectrum

if TYPE_CHECKING:
    import pandas as pd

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


def _still(image: Any, options: dict[str, Any]) -> tuple[Any, Options]:
    image, checked, _ = unpack(image, options)
    if len(grey_shape(image.shape)) == 3:
        raise InputError("This stage takes one image: pass a single frame of the movie.")
    return image, checked


def _analysis(source: Any, options: dict[str, Any]) -> Analysis:
    return source.replace(**options) if isinstance(source, Analysis) else analyze(source, **options)


def _with_transform(source: Any, options: dict[str, Any]) -> ImageAnalysis:
    """The analysis with its transform at hand, which a reopened one has not."""
    if isinstance(source, ImageAnalysis):
        found = source.replace(**options)
    else:
        if isinstance(source, Analysis):
            source, options = source.image, source.parameters | options
        image, checked = _still(source, options | {"tile_size": None})
        if image.shape[0] * image.shape[1] > LARGE:
            raise InputError("The transform is not kept for an image of over 4200² pixels: pass a crop of it.")
        found = run(image, checked, "image", quiet)
    assert isinstance(found, ImageAnalysis)
    return found


def radial_spectrum(image: Any, **options: Any) -> RadialSpectrum:
    """The radially averaged spectrum E(r) of section 3.1. `mask` and `pixel_size` apply."""
    image, checked = _still(image, options)
    return _spectrum.radial_spectrum(excerpt(image, checked.mask, Geometry.of(image, checked)).prepared().values)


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
    image, checked = _still(image, options)
    geometry = Geometry.of(image, checked)
    return lattice_of(image, excerpt(image, checked.mask, geometry).prepared(), geometry, checked).lattice


def synchrosqueeze(source: Any, **options: Any) -> LocalWaves:
    """The band-limited transform of section 3.2, as the local wave vector and energy of each wave."""
    found = _with_transform(source, options)
    transform, zoom = found._local.transform, found._frame.geometry.zoom
    rows, cols = (np.arange(n) * transform.plan.step / z for n, z in zip(transform.angle.shape, zoom, strict=True))
    vectors = np.stack([transform.vectors.real, transform.vectors.imag], axis=-1)
    return LocalWaves(rows, cols, vectors, transform.energies[0] / found._local.crystal.energy)


def polar_energy(source: Any, row: float, col: float, **options: Any) -> PolarEnergy:
    """The synchrosqueezed energy T_f at the node nearest to a pixel, on a polar grid."""
    found = _with_transform(source, options)
    if not (-0.5 <= row < found.shape[0] - 0.5 and -0.5 <= col < found.shape[1] - 0.5):
        raise InputError(f"({row:.0f}, {col:.0f}) is outside the image: choose a point on it.")
    transform, zoom = found._local.transform, found._frame.geometry.zoom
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
    transform, good = found._local.transform, found._local.crystal.energy

    def pixels(name: str, nodes: np.ndarray) -> np.ndarray:
        if nodes.ndim == 3:
            return np.array([pixels(name, wave) for wave in nodes])
        return found._frame.painter.interpolate(name, nodes, WHOLE, found._outside)

    if found.parameters["algorithm"] == 1:
        te1, te2 = pixels("energy", transform.stacked / good)
        return Rotation(found.angle, found.bd, te1, te2, None, None)
    te1, te2 = _rotation.wave_energies(transform, good)
    angles, bd = np.degrees(_rotation.wave_angles(transform)), _rotation.indicator(te1, te2)
    energies = pixels("energy", te1), pixels("energy", te2)
    return Rotation(found.angle, found.bd, *energies, pixels("angle", angles), pixels("bd", bd))


def deformation(source: Any, **options: Any) -> Deformation:
    """The deformation gradient ∇φ by least squares over the waves, and Vol."""
    found = _analysis(source, options)
    return Deformation(found.deformation_gradient, found.vol)


def find_grains(source: Any, **options: Any) -> np.ndarray:
    """Grain labels from 1, and 0 where there is no crystal."""
    return _analysis(source, options).grains


def find_defects(source: Any, **options: Any) -> "pd.DataFrame":
    """Dislocations with their Burgers vectors, and vacancies."""
    return _analysis(source, options).defects
