"""The elastic field of an edge dislocation: it places a core between the nodes, and keeps its strain sharp.

No polynomial follows a field that rises as 1/r. So round a lone core that field is taken out,
and what is left is refined.
"""

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core.lattice._bravais import cross, dot
from napari_crystal_sst.core.lattice._spectrum import squared
from napari_crystal_sst.core.measures._dislocations import Dislocations, waves_around
from napari_crystal_sst.core.model._domains import Domains
from napari_crystal_sst.core.model._edges import displacement_of
from napari_crystal_sst.core.model._measurement import Measurement
from napari_crystal_sst.core.model._refine import Relaxed

#: Most solids have about this Poisson's ratio. What a crystal's own field differs by is left to the data.
_POISSON = 0.3
#: Radii in nodes: of the core itself, of growth's guesses, of the disc that places it, and of the field that is used.
_CORE, _GUESSED, _PLACING, _USED = 0.8, 3, 6, 20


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


def place_cores(found: Dislocations, domains: Domains, measured: Measurement, step: int) -> np.ndarray:
    """Their nodes, with each lone core moved to where its field fits best. In noise, that is two nodes off."""
    alone, nodes = np.flatnonzero(found.alone), found.nodes.copy()
    down, right = np.mgrid[-_PLACING : _PLACING + 1, -_PLACING : _PLACING + 1].reshape(2, -1)
    down, right = (axis[np.hypot(down, right) <= _PLACING] for axis in (down, right))
    limits = np.array(domains.label.shape) - 1
    rows, cols = (
        (np.rint(nodes[alone, axis, None]).astype(int) + way).clip(0, limits[axis])
        for axis, way in enumerate((down, right))
    )
    waves, cycles = waves_around(domains, nodes[alone], 4)[..., None], found.cycles[alone, None]
    start = step * (nodes[alone, 1:] - 1j * nodes[alone, :1])
    points, core = step * (cols - 1j * rows) - start, np.zeros(start.shape, complex)
    places = measured.place[rows, cols] - dot(waves[0], points) - 1j * dot(waves[1], points)
    # Near the core the field is no longer elastic, however little noise there is.
    weights = 1 / (1 / (measured.weight[rows, cols] + 1e-9) + 0.02**2)
    plane = np.stack([np.ones(points.shape), points.real / step, points.imag / step], axis=-1)

    for _ in range(3 if len(alone) else 0):
        field, slopes = _field_and_slopes(points - core, cycles, waves, step)
        left = places - field
        turns = (
            np.angle((weights * np.exp(2j * np.pi * part)).sum(1, keepdims=True)) / (2 * np.pi)
            for part in (left.real, left.imag)
        )
        left -= next(turns) + 1j * next(turns)
        left -= np.rint(left)
        say = weights * np.maximum(1 - squared(left) / 0.3**2, 0) * -np.expm1(-squared(points - core) / (2 * step) ** 2)
        terms = np.stack([left, *-slopes], axis=-1)
        weighted = (plane * say[..., None]).transpose(0, 2, 1)
        terms -= plane @ np.linalg.solve(weighted @ plane + 1e-6 * np.eye(3), weighted @ terms)
        normal = ((terms.conj() * say[..., None]).transpose(0, 2, 1) @ terms).real
        move = np.linalg.solve(normal[:, 1:, 1:] + np.eye(2) / (1.5 * step) ** 2, normal[:, 1:, :1])[..., 0] @ [
            [1],
            [1j],
        ]
        core += move * np.minimum(step / (abs(move) + 1e-9), 1)
    nodes[alone] += np.c_[-core.imag, core.real] / step
    return nodes.clip(0, limits)


def without_cores(found: Dislocations, domains: Domains, measured: Measurement, step: int) -> Relaxed | None:
    """The crystal round each lone core as it would be without it. None if there are no such cores."""
    nodes, cycles = found.nodes[found.alone], found.cycles[found.alone]
    if not len(nodes):
        return None
    marks = np.full(domains.label.shape, -1, np.int32)
    marks[*np.rint(nodes).astype(int).T] = np.arange(len(nodes))
    distance, nearest = ndimage.distance_transform_edt(marks < 0, return_indices=True)
    where = np.nonzero((distance < _USED) & (domains.label >= 0))
    core, around = marks[nearest[0][where], nearest[1][where]], waves_around(domains, nodes, 4)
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
