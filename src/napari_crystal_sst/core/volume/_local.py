"""The steps that look only a few bonds away, and so can be run a block at a time."""

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._parallel import in_threads
from napari_crystal_sst.core.volume._packets import Spectrum, centred
from napari_crystal_sst.core.volume._patches import find_patches, order
from napari_crystal_sst.core.volume._phases import JUMP, WINDING, Waves
from napari_crystal_sst.core.volume._plan import Block, Grid, Plan
from napari_crystal_sst.core.volume._rotations import degrees, least_turn, polar
from napari_crystal_sst.core.volume._squeeze import synchrosqueeze

#: In σ: a dip in a patch's amplitude with less than this half width is a fault or a core, and no other grain.
THIN = 2.0
#: It is filled by this share. Then a twin of two layers is an extrinsic fault, and one of three is a grain.
_FILLED = 0.85

#: Any crystal has plain order within a cube of so many nodes.
NEAR_ORDER = 7


class Local(NamedTuple):
    """The first six are over the nodes."""

    patch: np.ndarray  # the one whose waves are strongest, from 1; 0 if there is none near
    maps: np.ndarray  # (…, 3, 3): from the crystal's waves to the local ones, in that patch's setting
    amplitude: np.ndarray  # of its waves
    rival: np.ndarray  # of the strongest patch of another orientation
    order: np.ndarray  # from 0 to 1: how plainly the transform shows the lattice
    lead: np.ndarray  # see `Squeezed`
    turns: np.ndarray  # each patch's orientation
    windings: np.ndarray
    jumps: np.ndarray

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "Local":
        maps = np.tile(np.eye(3, dtype=np.float32), (*shape, 1, 1))
        lists = np.zeros((0, 4), np.float32), np.zeros(0, WINDING), np.zeros(0, JUMP)
        return cls(np.zeros(shape, np.int32), maps, *np.zeros((4, *shape), np.float32), *lists)  # type: ignore[call-arg]


def closed(values: np.ndarray, grid: Grid, plan: Plan) -> np.ndarray:
    """With its thin dips filled. A step stays where it is."""
    ball = grid.ball(THIN * max(plan.sigma, grid.pitch.max()))
    padded = np.pad(values, [(side // 2,) * 2 for side in ball.shape], "edge")
    inner = tuple(slice(side // 2, side // 2 + length) for side, length in zip(ball.shape, values.shape, strict=True))
    return ndimage.grey_closing(padded, footprint=ball, mode="nearest")[inner]


def measure(voxels: np.ndarray, block: Block, plan: Plan, misorientation: float) -> Local:
    """Over the block's own nodes. Places are the whole volume's."""
    grid = block.grid
    spectrum = Spectrum(centred(voxels, plan.scale), grid, plan.sigma)
    squeezed = synchrosqueeze(spectrum, plan)
    patches = find_patches(squeezed, grid, plan, misorientation)
    found = Local.blank(grid.shape)._replace(order=order(squeezed), lead=squeezed.lead)
    if patches:
        waves = list(chain(*in_threads(lambda patch: Waves.of(patch, spectrum, plan), patches)))
        found = found._replace(turns=polar(np.array([own.patch.map for own in waves]))[0])
        _compete(waves, found, grid, plan, misorientation)
        found = _with_phases(waves, found, block, spectrum, plan)
    corner = np.multiply([part.start for part in block.voxels], grid.voxel)
    for pieces in (found.windings, found.jumps):
        pieces["place"] += corner
    return Local._make([*(np.ascontiguousarray(values[block.within]) for values in found[:6]), *found[6:]])


def _compete(waves: list[Waves], found: Local, grid: Grid, plan: Plan, misorientation: float) -> None:
    def claim_of(own: Waves) -> np.ndarray:
        return _FILLED * closed(own.amplitude, grid, plan) + (1 - _FILLED) * own.amplitude

    claims, best = in_threads(claim_of, waves), np.zeros(grid.shape, np.float32)
    for label, (own, claim) in enumerate(zip(waves, claims, strict=True), 1):
        box = own.box
        wins = claim > best[box]
        best[box][wins], found.patch[box][wins], found.amplitude[box][wins] = claim[wins], label, own.amplitude[wins]
    for own, turn in zip(waves, found.turns, strict=True):
        differs = np.r_[False, degrees(least_turn(found.turns, turn[None], plan.crystal.symmetry)) > misorientation]
        box = own.box
        np.maximum(found.rival[box], own.amplitude * differs[found.patch[box]], out=found.rival[box])


def _with_phases(waves: list[Waves], found: Local, block: Block, spectrum: Spectrum, plan: Plan) -> Local:
    patch = np.zeros_like(found.patch)
    patch[block.within] = found.patch[block.within]
    # Far from any order there is only noise, which winds and jumps everywhere.
    is_near_order = ndimage.maximum_filter(found.order, NEAR_ORDER) > 0.5

    def follow(label: int) -> tuple[np.ndarray, np.ndarray]:
        own, grid = waves[label - 1], block.grid
        is_own = (patch[own.box] == label) & is_near_order[own.box]
        nodes = np.ascontiguousarray(np.argwhere(is_own))
        found.maps[own.box][patch[own.box] == label] = own.patch.map
        if not len(nodes):
            return found.windings, found.jumps
        found.maps[own.box][is_own] = own.maps(nodes, spectrum, plan)
        return own.windings(is_own, grid), own.jumps(nodes, grid, plan)

    windings, jumps = zip(*in_threads(follow, range(1, len(waves) + 1)), strict=True)
    return found._replace(windings=np.concatenate(windings), jumps=np.concatenate(jumps))


def join(blocks: list[Block], parts: Iterable[Local], shape: tuple[int, ...]) -> Local:
    whole, lists, patches = Local.blank(shape), [], 0
    for block, part in zip(blocks, parts, strict=True):
        part = part._replace(patch=np.where(part.patch > 0, part.patch + patches, 0))
        for values, own in zip(whole[:6], part[:6], strict=True):
            values[block.own] = own
        lists.append(part[6:])
        patches += len(part.turns)
    return Local(*whole[:6], *map(np.concatenate, zip(*lists, strict=True)))
