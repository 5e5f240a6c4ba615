"""Volumes with known truth. Places are (plane, row, col) in voxels, and turns take the crystal's axes to x, y and z."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from napari_crystal_sst.core._periodic import Periodic
from napari_crystal_sst.core.volume._rotations import TO_XYZ
from napari_crystal_sst.core.volume._structures import Crystal, VolumeLattice

Shape = tuple[int, int, int]
_FACES = np.array([(0, 0, 0), (0, 0.5, 0.5), (0.5, 0, 0.5), (0.5, 0.5, 0)])
_SITES = {
    "fcc": _FACES,
    "bcc": np.array([(0, 0, 0), (0.5, 0.5, 0.5)]),
    "hcp": np.array([(0, 0, 0), (1 / 3, 2 / 3, 0.5)]),
    "simple_cubic": np.zeros((1, 3)),
    "diamond": np.vstack([_FACES, _FACES + 0.25]),
}
#: For `stacked`: the ratio of each step to the one before, and which of 50 steps are then reversed.
STACKINGS = {
    "intrinsic": (1, np.s_[25:26]),
    "extrinsic": (1, np.s_[25:27]),
    "twin of 3 layers": (1, np.s_[24:27]),
    "twin of 4 layers": (1, np.s_[23:27]),
    "I1": (-1, np.s_[25:]),
    "I2": (-1, np.s_[25:26]),
}
#: Atoms are made this many voxels past the faces, since their flanks reach in.
_BEYOND = 5


def lattice_of(kind: str, bond: float, c_over_a: float = 1.62) -> VolumeLattice:
    a = bond / VolumeLattice(kind, 1, 1).spacing
    return VolumeLattice(kind, a, a * c_over_a if kind == "hcp" else a)


def within(places: np.ndarray, shape: Sequence[float], margin: float = 0) -> np.ndarray:
    return ((places >= -margin) & (places <= np.array(shape) - 1 + margin)).all(1)


def sites(lattice: VolumeLattice, turn: Rotation, shape: Shape, origin: np.ndarray | None = None) -> np.ndarray:
    """Of one crystal that fills a volume, with an atom at `origin`: by default the middle."""
    edges, origin = turn.apply(Crystal(lattice).edges) @ TO_XYZ, np.divide(shape, 2) if origin is None else origin
    box = np.mgrid[:2, :2, :2].reshape(3, -1).T * (np.array(shape) + 4 * _BEYOND) - 2 * _BEYOND
    spans = (box - origin) @ np.linalg.inv(edges)
    cells = np.mgrid[*map(slice, np.floor(spans.min(0)), np.ceil(spans.max(0)))].reshape(3, -1).T
    places = (cells[:, None] + _SITES[lattice.kind]).reshape(-1, 3) @ edges + origin
    return places[within(places, shape, 2 * _BEYOND)]


def render(atoms: np.ndarray, shape: Sequence[int], sigma: float | Sequence[float]) -> np.ndarray:
    """A Gaussian of height 1 for each."""
    sigmas, atoms = np.broadcast_to(sigma, 3), atoms[within(atoms, shape, _BEYOND)]
    reach = np.ceil(3.3 * sigmas).astype(int)
    pad, nearest = reach + _BEYOND + 1, np.rint(atoms).astype(int)
    padded = np.array(shape) + 2 * pad
    at = [nearest[:, axis, None] + np.arange(-reach[axis], reach[axis] + 1) for axis in range(3)]
    deep, down, across = (np.exp(-0.5 * ((at[n] - atoms[:, n, None]) / sigmas[n]) ** 2) for n in range(3))
    in_plane = (at[1][:, :, None] + pad[1]) * padded[2] + at[2][:, None] + pad[2]
    values, flat = np.zeros(padded.prod()), down[:, :, None] * across[:, None]
    for planes, heights in zip(at[0].T, deep.T, strict=True):
        voxels = in_plane + ((planes + pad[0]) * padded[1] * padded[2])[:, None, None]
        values += np.bincount(voxels.ravel(), (flat * heights[:, None, None]).ravel(), len(values))
    return values.reshape(padded)[*map(slice, pad, pad + shape)].astype(np.float32)


class Polycrystal(NamedTuple):
    atoms: np.ndarray
    turns: Rotation
    centres: KDTree

    def grain_at(self, places: np.ndarray) -> np.ndarray:
        """From 0."""
        return self.centres.query(places)[1]

    def depth_at(self, places: np.ndarray) -> np.ndarray:
        """From the nearest boundary."""
        centres, squares = self.centres.data, ((places[:, None] - self.centres.data) ** 2).sum(-1)
        apart = np.linalg.norm(centres[squares.argmin(1), None] - centres, axis=-1)
        return np.min(
            (squares - squares.min(1, keepdims=True)) / (2 * apart + 1e-30), 1, where=apart > 0, initial=np.inf
        )


def _distinct_turns(lattice: VolumeLattice, count: int, random: np.random.Generator) -> Rotation:
    symmetry, turns = Crystal(lattice).group, list[Rotation]()
    while len(turns) < count:
        turn = Rotation.from_quat(random.normal(size=4))
        if all((other.inv() * turn * symmetry).magnitude().min() > np.radians(15) for other in turns):
            turns.append(turn)
    return Rotation.concatenate(turns)


def polycrystal(lattice: VolumeLattice, shape: Shape, count: int, random: np.random.Generator) -> Polycrystal:
    """Voronoi grains of about one size, each at least 15° from the others."""
    tries = (0.1 + 0.8 * random.random((200, count, 3))) * shape
    centres = KDTree(max(tries, key=lambda own: KDTree(own).query(own, [2])[0].min()))
    turns = _distinct_turns(lattice, count, random)
    grains = (sites(lattice, turn, shape, random.random(3) * shape) for turn in turns)
    atoms = np.vstack([own[centres.query(own)[1] == index] for index, own in enumerate(grains)])
    crowded = KDTree(atoms).query_pairs(0.7 * lattice.spacing, output_type="ndarray")[:, 0]
    return Polycrystal(np.delete(atoms, crowded, 0), turns, centres)


def periodic_polycrystal(
    lattice: VolumeLattice, edges: np.ndarray, count: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, Rotation]:
    """Voronoi grains in a box that repeats, from the origin: the atoms, each one's grain from 0, and their turns."""
    box, turns = Periodic(edges, np.zeros(3), np.ones(3, bool)), _distinct_turns(lattice, count, random)
    side = round(1.6 * abs(edges).sum(0).max() / np.cbrt(count)) + 10
    tries = random.random((100, count, 3))
    centres = max(tries, key=lambda own: KDTree(own, boxsize=1).query(own, [2])[0].min()) @ edges
    copies = KDTree(box.images(centres, np.full(3, -abs(edges).sum()), np.full(3, abs(edges).sum()))[0])
    grains = []
    for centre, turn in zip(centres, turns, strict=True):
        own = sites(lattice, turn, (side,) * 3) - side / 2 + centre
        grains.append(own[np.isclose(copies.data[copies.query(own)[1]], centre).all(1)])
    atoms, labels = box.wrapped(np.vstack(grains)), np.repeat(np.arange(count), list(map(len, grains)))
    near, originals = box.images(atoms, atoms.min(0) - lattice.spacing, atoms.max(0) + lattice.spacing)
    crowded = originals[KDTree(near).query_pairs(0.7 * lattice.spacing, output_type="ndarray")].min(1)
    return np.delete(atoms, crowded, 0), np.delete(labels, crowded), turns


def stacked(steps: Sequence[int], bond: float, turn: Rotation, shape: Shape) -> np.ndarray:
    """Close-packed layers round the middle, each a step of ±1 on from the last. The turn takes z to their normal."""
    count = round(np.linalg.norm(shape) / bond / 1.4) + 2
    sheet, edges = np.mgrid[-count:count, -count:count].reshape(2, -1).T, bond * np.array([(1, 0), (-0.5, 0.75**0.5)])
    heights = (np.arange(len(steps)) - len(steps) // 2) * bond * (2 / 3) ** 0.5
    layers = [
        np.c_[(sheet + shift * np.array([1, 2]) / 3) @ edges, np.full(len(sheet), height)]
        for height, shift in zip(heights, np.cumsum(steps) % 3, strict=True)
    ]
    return turn.apply(np.vstack(layers)) @ TO_XYZ + np.divide(shape, 2)


def slipped(atoms: np.ndarray, loop: np.ndarray, burgers: np.ndarray) -> np.ndarray:
    """After a slip across a flat loop: each moves by b times the solid angle that it sees, over 4π."""
    middle, solid = loop.mean(0) - atoms, np.zeros(len(atoms))
    for start, end in zip(loop, np.roll(loop, -1, 0), strict=True):
        a, b, c = (to / np.linalg.norm(to, axis=1, keepdims=True) for to in (middle, start - atoms, end - atoms))
        solid += 2 * np.arctan2((a * np.cross(b, c)).sum(1), 1 + (a * b + b * c + c * a).sum(1))
    return atoms + np.outer(solid / (4 * np.pi), burgers)


def with_loop(
    atoms: np.ndarray,
    lattice: VolumeLattice,
    turn: Rotation,
    shape: Shape,
    planes: Sequence[float],
    layer: float,
    burgers: Sequence[float],
    radius: float,
) -> tuple[np.ndarray, np.ndarray]:
    """A glide loop so many `planes` from the middle; and its Burgers vector along x, y and z."""
    edges = turn.apply(Crystal(lattice).edges) @ TO_XYZ
    wave, shift = np.linalg.solve(edges, np.array(planes, float)), np.array(burgers) @ edges
    loop = _ring(np.divide(shape, 2) + layer * wave / (wave @ wave), wave, radius)
    # In a right-handed sense about the planes' normal, so that what lies above them moves by b.
    sense = np.sign(np.cross(loop[1] - loop[0], loop[2] - loop[1]) @ wave)
    return slipped(atoms, loop, -sense * shift), shift @ TO_XYZ


def _ring(middle: np.ndarray, normal: np.ndarray, radius: float, count: int = 24) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return middle + radius * np.c_[np.cos(angles), np.sin(angles)] @ np.linalg.svd(normal[None])[2][1:]


def liquid(bond: float, shape: Shape, random: np.random.Generator) -> np.ndarray:
    """Soft spheres, shaken apart too briefly to order."""
    places = random.random((round(1.2 * np.prod(shape) / bond**3), 3)) * shape
    for _ in range(15):
        a, b = KDTree(places, boxsize=shape).query_pairs(bond, output_type="ndarray").T
        apart = places[a] - places[b]
        apart -= shape * np.rint(apart / shape)
        pushes = 0.35 * apart * (bond / np.linalg.norm(apart, axis=1, keepdims=True) - 1)
        moves = [np.bincount(a, part, len(places)) - np.bincount(b, part, len(places)) for part in pushes.T]
        places = (places + np.transpose(moves)) % shape % shape
    return places


def with_missing_wedge(volume: np.ndarray, tilt: float) -> np.ndarray:
    """As tomography about y, over ± so many degrees, gives it."""
    along_z, along_x = fft.fftfreq(len(volume))[:, None, None], fft.rfftfreq(volume.shape[2])
    return fft.irfftn(fft.rfftn(volume) * (abs(along_z) <= np.tan(np.radians(tilt)) * along_x), volume.shape)


def twinned_particle(bond: float, radius: float, turn: Rotation, shape: Shape) -> np.ndarray:
    """Five fcc grains round one axis, each stretched to fill 72°."""
    spokes, count = 0.87 * np.exp(0.4j * np.pi * np.arange(6)), round(radius / bond) + 4
    one, other, up = np.mgrid[:count, 1:count, -2 * count : count].reshape(3, -1)
    flat = np.concatenate([one * spokes[n] + other * spokes[n + 1] for n in range(5)])
    sectors = np.c_[flat.real, flat.imag, np.tile(up + (one + other) / 2, 5)]
    atoms = bond * np.vstack([sectors, np.outer(np.arange(-count, count), (0, 0, 1))])
    return turn.apply(atoms[np.linalg.norm(atoms, axis=1) < radius]) @ TO_XYZ + np.divide(shape, 2)
