"""The samples in three dimensions."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from napari_crystal_sst._cloud import PointCloud
from napari_crystal_sst.synthetic import _volumes
from napari_crystal_sst.synthetic._crystals import noisy

_BOND, _SHAPE = 5.0, (112, 112, 112)
_FCC = _volumes.lattice_of("fcc", _BOND)


def polycrystal() -> np.ndarray:
    atoms = _volumes.polycrystal(_FCC, _SHAPE, 6, np.random.default_rng(1)).atoms
    return noisy(_volumes.render(atoms, _SHAPE, 0.22 * _BOND), 6)


def defects() -> np.ndarray:
    """A perfect glide loop, and a stacking fault within a partial one."""
    turn = Rotation.from_euler("xyz", (20, -15, 10), degrees=True)
    atoms = _volumes.sites(_FCC, turn, _SHAPE)
    for layer, burgers in ((-5.5, (1 / 2, -1 / 2, 0)), (5.5, (1 / 6, 1 / 6, -1 / 3))):
        atoms, _ = _volumes.with_loop(atoms, _FCC, turn, _SHAPE, (1, 1, 1), layer, burgers, 7 * _BOND)
    return noisy(_volumes.render(atoms, _SHAPE, 0.22 * _BOND), 6)


def particle() -> np.ndarray:
    """A five-fold twin in vacuum, as electron tomography gives it."""
    atoms = _volumes.twinned_particle(5.5, 48, Rotation.from_euler("xy", (12, 18), degrees=True), _SHAPE)
    return _volumes.with_missing_wedge(noisy(_volumes.render(atoms, _SHAPE, 1.1), 2), 70)


def colloids() -> np.ndarray:
    """Three grains under their liquid, as a confocal microscope gives them: blurred along z, and fading with depth."""
    random, bond, shape, voxel = np.random.default_rng(2), 7.0, (128, 160, 160), np.array([2, 1, 1])
    solid, fluid = (
        _volumes.polycrystal(_volumes.lattice_of("fcc", bond), shape, 3, random).atoms,
        _volumes.liquid(bond, shape, random),
    )
    solid, fluid = (
        own[side * (own[:, 1] - 45 - 9 * np.sin(own[:, 2] / 25)) > 0] for own, side in ((solid, 1), (fluid, -1))
    )
    atoms = np.vstack([random.normal(solid, 0.05 * bond), fluid[KDTree(solid).query(fluid)[0] > 0.75 * bond]])
    light = 0.1 + _volumes.render(atoms / voxel, (shape // voxel).tolist(), bond * np.array([0.3, 0.23, 0.23]) / voxel)
    return random.poisson(50 * light * np.exp(-np.linspace(0, 1, len(light)))[:, None, None]).astype(np.uint8)


def hot_metal() -> PointCloud:
    """Six grains of copper in a periodic box, near melting: 10 % of a bond off their sites, with a tenth missing."""
    random, edges = np.random.default_rng(4), np.diag([72.0, 72, 72])
    atoms = _volumes.periodic_polycrystal(_volumes.lattice_of("fcc", 2.556), edges, 6, random)[0]
    atoms = random.normal(atoms[random.random(len(atoms)) > 0.1], 0.25)
    return PointCloud(atoms, "Hot metal", None, edges, np.zeros(3), (True,) * 3, "Å")


#: Each sample's title, maker, and voxel size in nm.
VOLUMES: dict[str, tuple[str, Callable[[], np.ndarray], tuple[float, float, float]]] = {
    "polycrystal_3d": ("Polycrystal in 3D", polycrystal, (0.05, 0.05, 0.05)),
    "loops_3d": ("Dislocation loops in 3D", defects, (0.05, 0.05, 0.05)),
    "particle_3d": ("Twinned particle in 3D", particle, (0.05, 0.05, 0.05)),
    "colloids_3d": ("Colloids in 3D", colloids, (400, 200, 200)),
}
