"""A scene with something of each kind to decide on."""

import numpy as np

from napari_crystal_sst.core.lattice._bravais import Lattice, dot, reciprocal_basis
from napari_crystal_sst.synthetic import _crystals as make

#: In spacings.
_SIDE = 40
#: As shares of the side: about where the two cores lie, and the two vacancies.
_SPOTS = np.array([0.22 - 0.3j, 0.25 - 0.7j, 0.78 - 0.3j, 0.75 - 0.7j])


def flawed_crystal(lattice: Lattice, snr: float, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Two grains, one with two cores and one with two vacancies. Also the places of those, as x + iy."""
    random, side = np.random.default_rng(seed), round(_SIDE * lattice.spacing)
    points = make.positions((side, side))
    left = random.uniform(0, 180)
    right = left + random.uniform(8, 30)
    spots = side * (_SPOTS + random.normal(0, 0.02, (4, 2)) @ [1, 1j])

    cores, burgers = spots[:2], make.edges(lattice, left)[0]
    slip = make.dislocation(points, cores[0], burgers) + make.dislocation(points, cores[1], -burgers)
    waves = np.array(reciprocal_basis(lattice)) * np.exp(1j * np.radians(right))
    holes = np.rint(dot(waves, spots[2:, None])) @ make.edges(lattice, right)

    is_left = dot(np.exp(1j * random.uniform(-0.2, 0.2)), points - points.mean()) < 0
    holed = make.crystal(points, lattice, right) - make.atoms(points, holes, lattice)
    return make.noisy(np.where(is_left, make.crystal(points - slip, lattice, left), holed), snr, seed), cores, holes
