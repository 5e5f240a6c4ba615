"""The sample images, generated when asked for."""

import math
from collections.abc import Callable
from typing import Literal, overload

import numpy as np

from napari_crystal_sst._cloud import PointCloud
from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.core.lattice._bravais import Lattice, cross, dot
from napari_crystal_sst.synthetic import _columns, _crystals, _motifs, _phase_field
from napari_crystal_sst.synthetic._volume_samples import VOLUMES, hot_metal

_HEXAGONAL = Lattice(9, 9, 120)


def toy() -> np.ndarray:
    """The paper's: N = 120 on 1024², with grains at 15° and 52.5°."""
    points, spacing = _crystals.positions((1024, 1024)), 1024 / 120 / math.sqrt(0.75)
    return _crystals.crystal(points, Lattice(spacing, spacing, 120), np.where(points.real < 512, 15, 52.5))


def vacancies() -> np.ndarray:
    points, (a, b) = _crystals.positions((512, 512)), _crystals.edges(_HEXAGONAL, 12)
    near = _crystals.scattered((440, 440), 3, np.random.default_rng(0)) + 36 - 36j
    steps = np.rint(np.linalg.solve([[a.real, b.real], [a.imag, b.imag]], [near.real, near.imag]))
    missing = _crystals.atoms(points, steps[0] * a + steps[1] * b, _HEXAGONAL)
    return _crystals.noisy(_crystals.crystal(points, _HEXAGONAL, 12) - missing, 12)


def strained_layer() -> np.ndarray:
    """Ten cells of a layer that is stretched by 3 % across itself, in noise."""
    points = _crystals.positions((512, 512))
    displacement, _ = _columns.layer(points, 0.03, 100, 10)
    return _crystals.noisy(_crystals.crystal(points - displacement, Lattice(10, 10, 90), 10), 5)


def faults() -> np.ndarray:
    """A stacking fault, a void of three sites, a pore and a patch of dirt."""
    shape, lattice = (512, 512), Lattice(12, 12, 120)
    found, (a, b) = _columns.sites(shape, lattice, 38), _crystals.edges(lattice, 38)
    row = min((a, b, a - b, a + b), key=lambda edge: abs(edge.imag))  # of atoms, nearly level
    is_above = cross(row, found[0] - (256 - 256j)) * np.sign(row.real) > 4.5 * lattice.area
    found[0] += is_above * row / 2
    in_void = np.argsort(abs(found[0] - (137 - 372j)))[:3]
    found = np.delete(found, np.r_[in_void, np.flatnonzero(abs(found[0] - (380 - 390j)) < 38)], axis=1)
    dirt = _columns.dirt(shape, 12, 0.95) * np.clip(3 - abs(_crystals.positions(shape) - (420 - 60j)) / 18, 0, 1)
    return _crystals.noisy(_columns.columns(shape, found, 2.1) + dirt, 12)


def large_cell() -> np.ndarray:
    """A particle of an oxide-like crystal with eight columns and a glide plane."""
    shape, half = (640, 640), [(0.05, 0.1, 1), (0.3, 0.38, 0.45), (0.08, 0.62, 0.7), (0.36, 0.84, 0.3)]
    found = _columns.sites(shape, Lattice(28, 46, 90), 14, [*half, *((u + 0.5, -v, light) for u, v, light in half)])
    return _crystals.noisy(_columns.columns(shape, found[:, abs(found[0] - (320 - 320j)) < 280], 2.2), 10)


def scanned() -> np.ndarray:
    """A steep layer that is stretched by 2 %, recorded with jitter, drift and flyback."""
    points = _crystals.positions((512, 512))
    points = points + _columns.scan_errors(points.shape)
    displacement, _ = _columns.layer(points, 0.02, 70, 50)
    perovskite = (0, 0, 1), (0.5, 0.5, 0.45)
    return _crystals.noisy(_crystals.crystal(points - displacement, Lattice(16, 16, 90), 8, perovskite, 0.12), 8)


def ferroelectric() -> np.ndarray:
    """A perovskite with two domains, whose fainter columns are shifted up and down; with dopants, and shot noise."""
    shape, lattice, random = (512, 512), Lattice(20, 20, 90), np.random.default_rng(1)
    found = _motifs.grains_of_columns(shape, lattice, ((0, 0, 1), (0.5, 0.5, 0.5)), [6], 1)
    along = np.exp(1j * np.radians(6))
    polarity = np.tanh(dot(along, found.places - (270 - 256j)) / 25)
    places = found.places + (found.sites == 1) * 1.1j * along * polarity
    is_dopant = (found.sites == 0) & (random.random(len(places)) < 0.012)
    found = found._replace(places=places, heights=found.heights * (1 + 0.6 * is_dopant))
    return random.poisson(_motifs.expected_counts(shape, found, 2.6, 90, 12)).astype(np.uint16)


def precipitate() -> np.ndarray:
    """In a hexagonal matrix: a precipitate whose cell is 12 % larger, and a grain of a square phase."""
    points = _crystals.positions((512, 512))
    image = _crystals.crystal(points, Lattice(10, 10, 120), 30)
    image = np.where(abs(points - (190 - 200j)) < 120, _crystals.crystal(points, Lattice(11.2, 11.2, 120), 30), image)
    image = np.where(abs(points - (512 - 512j)) < 230, _crystals.crystal(points, Lattice(9.5, 9.5, 90), 12), image)
    return _crystals.noisy(image, 10)


def bilayer() -> np.ndarray:
    """Two honeycomb sheets, twisted by 7°, of which one is slightly bent."""
    points, lattice, honeycomb = _crystals.positions((512, 512)), Lattice(10, 10, 120), ((0, 0, 1), (1 / 3, 1 / 3, 1))
    bent = points + 0.5j * np.sin(points.real / 90)
    sheets = (_crystals.crystal(at, lattice, angle, honeycomb, 0.14) for at, angle in ((points, 20), (bent, 27)))
    return _crystals.noisy(sum(sheets, np.zeros(points.shape, np.float32)), 10)


def particles() -> np.ndarray:
    """Nine particles on a support, each with one family of fringes, at two spacings."""
    random, points = np.random.default_rng(2), _crystals.positions((512, 512))
    image = _columns.smooth_field(points.shape, 1)
    for index, middle in enumerate(points[85::170, 85::170].ravel() + random.uniform(-20, 20, (9, 2)) @ [1, 1j]):
        wave = np.exp(1j * random.uniform(0, np.pi)) / (6.5, 7.5)[index % 2]
        image += (abs(points - middle) < random.uniform(35, 55)) * (2.2 * np.cos(2 * np.pi * dot(wave, points)) - 0.6)
    return image.astype(np.float32)


def coarsening(frames: int = 16, size: int = 448) -> np.ndarray:
    """Large grains eat small ones, while a dislocation glides through the largest."""
    random = np.random.default_rng(3)
    points, seeds = _crystals.positions((size, size)), _crystals.scattered((size, size), 3, random)
    angles = np.array([4, 44, 24, 34, 14, 54, 52, 28, 40])
    growth = np.array([0.5, -1, 0.3, -0.6, 1, -1.2, 0.2, -0.9, 0.1]) * (size / 3) ** 2
    burgers = _crystals.edges(_HEXAGONAL, angles[4])[0]
    movie = np.empty((frames, size, size), np.float32)
    for frame, time in enumerate(np.linspace(0, 1, frames)):
        grain = _crystals.voronoi(points, seeds, growth * time)
        slip = _crystals.dislocation(points, seeds[4] + (6 * time - 3) * burgers, burgers) * (grain == 4)
        movie[frame] = _crystals.noisy(_crystals.crystal(points - slip, _HEXAGONAL, angles[grain]), 15, frame)
    return movie


#: Each sample's title and maker.
SAMPLES: dict[str, tuple[str, Callable[[], np.ndarray]]] = {
    "toy": ("Two grains", toy),
    "polycrystal": ("Polycrystal", _phase_field.polycrystal),
    "small_angle": ("Small-angle boundary", lambda: _phase_field.tilt_boundary(6)),
    "vacancies": ("Vacancies", vacancies),
    "noisy": ("Noisy polycrystal", lambda: _crystals.noisy(_phase_field.polycrystal(), -5)),
    "layer": ("Strained layer", strained_layer),
    "faults": ("Fault, void and pore", faults),
    "large_cell": ("Large cell", large_cell),
    "scanned": ("Shaky scan", scanned),
    "ferroelectric": ("Ferroelectric", ferroelectric),
    "precipitate": ("Three phases", precipitate),
    "bilayer": ("Twisted bilayer", bilayer),
    "particles": ("Particles with fringes", particles),
    "coarsening": ("Coarsening grains", coarsening),
}


@overload
def sample(name: Literal["hot_metal"]) -> PointCloud: ...  # type: ignore[overload-overlap]
@overload
def sample(name: str = ...) -> Micrograph: ...
def sample(name: str = "polycrystal") -> Micrograph | PointCloud:
    """Generate a sample image, movie or volume.

    Parameters
    ----------
    name
        "toy" (the paper's two grains), "polycrystal" (a phase field crystal), "small_angle", "vacancies",
        "noisy" (the polycrystal at −5 dB), "layer" (a strained one), "faults", "large_cell",
        "scanned" (with a scan's errors), "ferroelectric" (with dopants), "precipitate" (three phases),
        "bilayer" (a twisted one), "particles" (with fringes) or "coarsening" (a movie).
        The volumes are "polycrystal_3d", "loops_3d", "particle_3d" (a five-fold twin) and "colloids_3d".
        Each is a `Micrograph`. "hot_metal" is a `PointCloud`, in a periodic box.
    """
    if name == "hot_metal":
        return hot_metal()
    if name in VOLUMES:
        title, make, (apart, down, across) = VOLUMES[name]
        return Micrograph(make(), title, (down, across), plane_spacing=apart)
    if name not in SAMPLES:
        raise InputError(f"There is no sample {name!r}: choose one of {', '.join([*SAMPLES, *VOLUMES, 'hot_metal'])}.")
    title, make = SAMPLES[name]
    return Micrograph(make(), title)
