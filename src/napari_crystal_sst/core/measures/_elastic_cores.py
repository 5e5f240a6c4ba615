"""The elastic field of an edge dislocation: it keeps the strain round a core sharp.

No polynomial follows a field that rises as 1/r. So round a lone core that field is taken out,
and what is left is refined.
"""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_crystal_sst.core.lattice._bravais import cross, dot, indices
from napari_crystal_sst.core.lattice._spectrum import squared
from napari_crystal_sst.core.measures._evidence import SURE
from napari_crystal_sst.core.model._domains import Domains, filled
from napari_crystal_sst.core.model._edges import displacement_of
from napari_crystal_sst.core.model._refine import Relaxed
from napari_crystal_sst.core.transform._plan import Plan

#: Most solids have about this Poisson's ratio. What a crystal's own field differs by is left to the data.
_POISSON = 0.3
#: Radii in nodes: of the core itself, of growth's guesses, and of the field that is used.
_CORE, _GUESSED, _USED = 0.8, 3, 20
#: A core is alone if no other is within this many spacings.
_ROOM = 6


def _field_and_slopes(z: np.ndarray, cycles: np.ndarray, waves: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """What a core adds to the place at `z` pixels from it; and (2, ...), its change for a pixel along x and along y."""
    z, cycles, waves = (np.asarray(part, np.complex64) for part in (z, cycles, waves))
    (u, v), size = waves, squared(z) + (_CORE * step) ** 2 / 4
    burgers, factor = displacement_of(cycles, u, v), -1j / (8 * np.pi * (1 - _POISSON))

    def in_cycles(turn: np.ndarray, log: np.ndarray, quadrupole: np.ndarray) -> np.ndarray:
        rest = factor * ((1 - 2 * _POISSON) * burgers * log + burgers.conj() * quadrupole)
        return cycles * turn / (2 * np.pi) - dot(u, rest) - 1j * dot(v, rest)

    quadrupole, slopes = z * z / size, []
    # The turn's slope fades out in the core, and so its curl is the Burgers vector spread over the core.
    fading = -np.expm1(-squared(z) / (_CORE * step) ** 2) / (squared(z) + 1e-12)
    for way in (1, 1j):
        growth = 2 * dot(way, z) / size
        slopes.append(in_cycles(cross(z, way) * fading, growth, 2 * way * z / size - quadrupole * growth))
    return in_cycles(np.angle(z), np.log(size), quadrupole), np.array(slopes)


def without_cores(cores: np.ndarray, domains: Domains, plan: Plan) -> Relaxed | None:
    """The crystal round each lone one of these `CORE`s as it would be without it. None if there are no such cores."""
    step, points = plan.step, np.c_[cores["place"].imag, cores["place"].real]
    has_room = KDTree(points).query(points, k=[2])[0][:, 0] > _ROOM * plan.cell_width * step
    cores = cores[has_room & (cores["confidence"] >= SURE)]
    if not len(cores):
        return None
    nodes = np.c_[cores["place"].imag, cores["place"].real] / step
    # The waves round each, as the domain that it lies in names them.
    own = filled(domains, step).waves[*np.rint(nodes).astype(int).T].T
    names = np.rint(indices(own, tuple(cores["waves"].T)))
    around = np.einsum("anb,nb->an", names, cores["waves"])
    cycles = np.einsum("anb,bn->na", names, [cores["cycles"].real, cores["cycles"].imag]) @ [1, 1j]
    marks = np.full(domains.label.shape, -1, np.int32)
    marks[*np.rint(nodes).astype(int).T] = np.arange(len(nodes))
    distance, nearest = ndimage.distance_transform_edt(marks < 0, return_indices=True)
    where = np.nonzero((distance < _USED) & (domains.label >= 0))
    core = marks[nearest[0][where], nearest[1][where]]
    z = step * (where[1] - nodes[core, 1] - 1j * (where[0] - nodes[core, 0]))
    field, (along_x, along_y) = _field_and_slopes(z, cycles[core], around[:, core], step)
    slopes = np.stack([along_x.real + 1j * along_y.real, along_x.imag + 1j * along_y.imag], axis=-1)

    # Within the core, growth has only guessed. Carry the plane of the crystal round it through there.
    near = np.flatnonzero(abs(z) < (_GUESSED + 2) * step)
    at, own, is_inner = (where[0][near], where[1][near]), core[near], abs(z[near]) < _GUESSED * step
    miss = dot(around[0, own], z[near]) + 1j * dot(around[1, own], z[near]) + field[near] - domains.place[at]
    for unit, part in ((1, miss.real), (1j, miss.imag)):
        cos, sin = (np.bincount(own, ~is_inner * wave(2 * np.pi * part), len(nodes)) for wave in (np.cos, np.sin))
        miss = miss - unit * np.arctan2(sin, cos)[own] / (2 * np.pi)
    place, waves = domains.place.copy(), domains.waves.copy()
    place[at] += is_inner * (miss - np.rint(miss))
    waves[at] = np.where(is_inner[:, None], around.T[own] + slopes[near], waves[at])

    relaxed = Domains(np.full_like(marks, -1), place.copy(), waves.copy(), domains.to_cell)
    relaxed.label[where] = core * len(domains.to_cell) + domains.label[where]
    relaxed.place[where] -= field
    relaxed.waves[where] -= slopes
    # The core is placed to about half a node, and its field is no surer than that.
    doubt = np.zeros(marks.shape)
    doubt[where] = squared(slopes).sum(1) / 4 * (0.4 / np.maximum(abs(z) / step, 1)) ** 2
    return Relaxed(domains._replace(place=place, waves=waves), relaxed, distance, doubt)
