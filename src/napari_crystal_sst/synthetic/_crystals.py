"""Images of Gaussian atoms on a lattice, with chosen grains, displacements and defects."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_crystal_sst.core.lattice._bravais import Lattice, dot, dual, reciprocal_basis

#: An atom's σ, in lattice spacings.
ATOM = 0.17


def positions(shape: tuple[int, int], origin: tuple[int, int] = (0, 0)) -> np.ndarray:
    """Each pixel as x + iy, which is col − i row."""
    return np.arange(shape[1]) + origin[1] - 1j * (np.arange(shape[0])[:, None] + origin[0])


def crystal(
    points: np.ndarray,
    lattice: Lattice,
    angle: float | np.ndarray = 0.0,
    motif: Sequence[tuple[float, float, float]] = ((0, 0, 1),),
    atom: float = ATOM,
) -> np.ndarray:
    """The crystal at `points`, turned to `angle` degrees. Pass x − u(x) to displace it by u.

    The motif lists (fraction of the first edge, of the second, brightness). A lone atom peaks at 1.
    """
    points = points * np.exp(-1j * np.radians(angle))
    u, v = reciprocal_basis(lattice)
    first, second = (np.float32(2 * np.pi) * (dot(g, points) % 1).astype(np.float32) for g in (u, v))
    sigma = atom * lattice.spacing
    image = np.full(points.shape, sum(weight for *_, weight in motif) / 2, np.float32)
    for h, k in ((h, k) for h in range(8) for k in range(-7, 8) if h > 0 or k > 0):
        form = np.exp(-2 * (np.pi * sigma * abs(h * u + k * v)) ** 2)
        if form > 0.004 and abs(h * u + k * v) < 0.5:
            factor = form * sum(weight * np.exp(-2j * np.pi * (h * a + k * b)) for a, b, weight in motif)
            image += np.float32(abs(factor)) * np.cos(h * first + k * second + np.float32(np.angle(factor)))
    return image * np.float32(4 * np.pi * sigma**2 / lattice.area)


def edges(lattice: Lattice, angle: float = 0.0) -> np.ndarray:
    """The cell's two edges at an angle in degrees."""
    return np.array(dual(reciprocal_basis(lattice))) * np.exp(1j * np.radians(angle))


def voronoi(points: np.ndarray, seeds: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """The index of the nearest seed. A seed's weight, in square pixels, widens its cell."""
    lift = np.zeros(len(seeds)) if weights is None else np.sqrt(weights.max() - weights)
    flat = np.c_[points.real.ravel(), points.imag.ravel(), np.zeros(points.size)]
    return KDTree(np.c_[seeds.real, seeds.imag, lift]).query(flat, workers=-1)[1].reshape(points.shape)


def scattered(shape: tuple[int, int], across: int, random: np.random.Generator) -> np.ndarray:
    """`across`² points, each somewhere near the middle of its own part of the image."""
    cells = np.mgrid[:across, :across].reshape(2, -1) + random.uniform(0.15, 0.85, (2, across**2))
    return (cells[1] * shape[1] - 1j * cells[0] * shape[0]) / across


def polycrystal(
    shape: tuple[int, int], lattice: Lattice, across: int = 2, seed: int = 0, **look: object
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The image, each pixel's grain from 0, and the grains' angles, which are spread evenly over the period."""
    random = np.random.default_rng(seed)
    points, seeds = positions(shape), scattered(shape, across, random)
    grain = voronoi(points, seeds)
    period = lattice.angle_period
    angles = (random.permutation(across**2) * period / across**2 + random.uniform(0, period)) % period
    return crystal(points - seeds[grain], lattice, angles[grain], **look), grain, angles  # type: ignore[arg-type]


def dislocation(points: np.ndarray, core: complex, burgers: complex, poisson: float = 0.3) -> np.ndarray:
    """The displacement round an edge dislocation in an isotropic solid; ∮ du is `burgers`."""
    z = (points - core) * abs(burgers) / burgers
    radius2 = abs(z) ** 2 + abs(burgers) ** 2 / 4  # a core of finite size
    along = np.angle(z) + z.real * z.imag / (2 * (1 - poisson) * radius2)
    across = -((1 - 2 * poisson) * np.log(radius2) + (z**2).real / radius2) / (4 * (1 - poisson))
    return burgers / (2 * np.pi) * (along + 1j * across)


def atoms(points: np.ndarray, sites: Sequence[complex] | np.ndarray, lattice: Lattice) -> np.ndarray:
    """Lone atoms: subtract them from a crystal to make vacancies."""
    image = np.zeros(points.shape, np.float32)
    for site in sites:
        image += np.exp(-0.5 * (abs(points - site) / (ATOM * lattice.spacing)) ** 2)
    return image


def amorphous(shape: tuple[int, int], spacing: float, seed: int = 0) -> np.ndarray:
    """Atoms dropped at random wherever they have room: short-range order, and no lattice."""
    random = np.random.default_rng(seed)
    kept = np.empty((0, 2))
    for _ in range(30):
        tried = random.uniform(0, 1, (int(shape[0] * shape[1] / spacing**2), 2)) * (np.array(shape) - 1)
        tried = tried[KDTree(kept).query(tried)[0] > 0.8 * spacing]
        clashes = KDTree(tried).query_pairs(0.8 * spacing, output_type="ndarray")
        kept = np.vstack([kept, np.delete(tried, clashes[:, 1], axis=0)])
    image = np.zeros(shape, np.float32)
    image[*np.rint(kept).astype(int).T] = 2 * np.pi * (ATOM * spacing) ** 2
    return ndimage.gaussian_filter(image, ATOM * spacing)


def noisy(image: np.ndarray, snr: float, seed: int = 0) -> np.ndarray:
    """With white noise, at the paper's SNR: 10 log₁₀ of the image's variance over the noise's."""
    noise = np.random.default_rng(seed).standard_normal(image.shape, np.float32)
    return image + noise * np.float32(image.std() * 10 ** (-snr / 20))
