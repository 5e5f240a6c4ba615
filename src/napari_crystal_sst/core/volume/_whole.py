"""The steps that need the whole volume: the crystal's extent, grains, refinement, faults and lines."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage.measure import label as connected

from napari_crystal_sst.core._parallel import in_threads
from napari_crystal_sst.core._periodic import Periodic
from napari_crystal_sst.core.volume._faults import at_home, find_faults
from napari_crystal_sst.core.volume._grains import expected, faces, find_grains, find_presence, goodness
from napari_crystal_sst.core.volume._lines import Line, find_lines
from napari_crystal_sst.core.volume._local import Local
from napari_crystal_sst.core.volume._painting import Guides
from napari_crystal_sst.core.volume._plan import Plan
from napari_crystal_sst.core.volume._refine import depths, refine
from napari_crystal_sst.core.volume._rotations import TO_XYZ, degrees, least_turn, nearest_setting, polar, product

#: TE₁ − TE₂ of good crystal, as the paper has it: BD is then ¼.
_GOOD_LEAD = 15
#: In degrees: a boundary of less is a wall of dislocations, which can be told apart.
_LOW_ANGLE = 10
#: In σ: a node this near to a fault's plane lies on it.
_BY_A_FAULT = 0.8


class Deformed(NamedTuple):
    """Over the nodes."""

    maps: np.ndarray  # (…, 3, 3): from the crystal's waves to the local ones, in one setting for each grain
    variance: np.ndarray
    sigma: np.ndarray


@dataclass(frozen=True)
class Whole:
    local: Local
    plan: Plan
    misorientation: float
    least_atoms: float
    box: Periodic | None = None  # which the volume shows, with some of its copies

    @cached_property
    def _places(self) -> np.ndarray:
        return self.plan.grid.places(np.indices(self.plan.grid.shape).reshape(3, -1).T)

    @cached_property
    def inside(self) -> np.ndarray:
        """The share of each node's step that lies within the volume, and at home in its box."""
        if self.box is None:  # spares the places of all nodes
            return self.plan.inside
        return self.plan.inside * self._at_home(self._places).reshape(self.plan.grid.shape)

    def _at_home(self, places: np.ndarray) -> np.ndarray:
        """The share of a node's step round each place."""
        if self.box is None:
            return np.ones(len(places), np.float32)
        from_the_middle = abs(self.box.fractions(places) - 0.5)
        steps = np.linalg.norm(self.plan.grid.pitch[:, None] * np.linalg.inv(self.box.edges), axis=0)
        shares = np.clip(0.5 + (0.5 - from_the_middle) / steps, 0, np.minimum(1 / steps, 1))
        return shares[:, self.box.repeats].prod(1).astype(np.float32)

    @property
    def _twins(self) -> np.ndarray:
        if self.box is None:
            return np.zeros((2, 0), int)
        copies, grid = np.flatnonzero(~self.box.is_home(self._places)), self.plan.grid
        return np.array(
            [copies, np.ravel_multi_index(grid.nearest(self.box.wrapped(self._places[copies])), grid.shape)]
        )

    @property
    def middles(self) -> np.ndarray:
        """Of the grains."""
        box = self.box or Periodic(np.eye(3), np.zeros(3), np.zeros(3, bool))
        return box.middle(self._places, self.grains.ravel(), self.filling.ravel() + 1e-9)

    @cached_property
    def _good(self) -> np.ndarray:
        return goodness(self.local)

    @cached_property
    def _amplitude(self) -> np.ndarray:
        return expected(self.local.amplitude, self._good, self.plan)

    @cached_property
    def presence(self) -> np.ndarray:
        return find_presence(self.local.amplitude / self._amplitude, self.local.order, self.plan)

    @cached_property
    def grains(self) -> np.ndarray:
        least = self.least_atoms * self.plan.crystal.atomic_volume / self.plan.grid.node_volume
        # A grain that fills a small periodic box has no end.
        least = max(least, 1) if self.box is None else min(least, self.inside.sum() / 2)
        is_crystal = self.presence >= 0.5
        grains = find_grains(self.local, is_crystal, self.inside, self.plan, self.misorientation, least, self._twins)
        sizes = np.bincount(grains.ravel(), self.inside.ravel())[1:]
        ranks = np.argsort(np.argsort(-sizes, kind="stable")) + 1
        return np.r_[0, ranks * (sizes > min(least, 0.5))].astype(np.int32)[grains]

    @cached_property
    def guides(self) -> Guides:
        lead = (self.local.amplitude - self.local.rival) / self._amplitude
        return Guides(self.grains, np.clip(lead, 0.02, 1), self.presence)

    @cached_property
    def bd(self) -> np.ndarray:
        lead = np.maximum(self.local.lead, 0)
        return 1 / np.sqrt(1 + _GOOD_LEAD * lead / expected(lead, self._good, self.plan))

    @cached_property
    def filling(self) -> np.ndarray:
        """The share of each node's box that is crystal within the volume."""
        return (self.grains > 0) * self.inside

    @cached_property
    def _faults(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        jumps = self.local.jumps[self.grains[self.plan.grid.nearest(self.local.jumps["place"])] > 0]
        faults, index = find_faults(jumps, self.plan)
        return faults, jumps["place"][index >= 0], index[index >= 0]

    @cached_property
    def _own_faults(self) -> tuple[np.ndarray, np.ndarray]:
        """And the index for each jump."""
        faults, _, index = self._faults
        return (faults, index) if self.box is None else at_home(*self._faults, self.box, self.plan)

    @property
    def faults(self) -> np.ndarray:
        return self._own_faults[0]

    @cached_property
    def on_faults(self) -> tuple[np.ndarray, np.ndarray]:
        """Places on them, about a node apart, and the index of each one's fault; or −1 on a periodic copy."""
        faults, places, index = self._faults
        normals = faults["normal"][index]
        heights = ((places - faults["place"][index]) * normals).sum(1)
        is_near = abs(heights) < _BY_A_FAULT * self.plan.sigma
        return (places - heights[:, None] * normals)[is_near], self._own_faults[1][is_near]

    @cached_property
    def depth(self) -> np.ndarray:
        flaws = np.zeros(self.grains.shape, bool)
        flaws[self.plan.grid.nearest(self.on_faults[0])] = True
        return depths(self.grains, flaws, self.plan)

    @cached_property
    def trust(self) -> np.ndarray:
        """Each node's weight in a mean: 0 outside the crystal, and 1 once the window is whole."""
        whole = np.minimum(self.depth / (3 * self.plan.sigma), 1) ** 6 + np.float32(1e-6)
        return (self.grains > 0) * whole * ((self.inside > 0) + np.float32(1e-6))

    @cached_property
    def deformed(self) -> Deformed:
        local, crystal, depth, trust = self.local, self.plan.crystal, self.depth, self.trust
        found = Deformed(local.maps.copy(), *np.zeros((2, *self.grains.shape), np.float32))
        settings, unturned = crystal.group.as_matrix().astype(np.float32), polar(TO_XYZ[None])[0]
        # Each grain takes the setting in which its largest patch is turned least from x, y and z.
        pairs, counts = np.unique(self.grains.astype(np.int64) << 32 | local.patch, return_counts=True)
        mains = np.zeros(self.grains.max() + 1, int)
        mains[pairs[np.argsort(counts)] >> 32] = pairs[np.argsort(counts)] & 2**32 - 1
        mains = local.turns[mains - 1]
        mains = product(mains, crystal.symmetry[nearest_setting(mains, unturned, crystal.symmetry)])
        # A periodic box holds a grain in several pieces.
        pieces = connected(self.grains, connectivity=3)
        boxes = ndimage.find_objects(pieces)

        def one(label: int) -> None:
            box = boxes[label - 1]
            own = pieces[box] == label
            setting = nearest_setting(local.turns, mains[self.grains[box][own][:1]], crystal.symmetry)
            found.maps[box][own] = maps = local.maps[box][own] @ settings[setting[local.patch[box][own] - 1]]
            if not self.inside[box][own].any():
                return
            mean = np.average(maps, 0, trust[box][own]).astype(np.float32)
            changes = (maps.reshape(-1, 3) @ np.linalg.inv(mean)).reshape(maps.shape) - np.eye(3, dtype=np.float32)
            refined = refine(changes, own, self._amplitude[box][own], depth[box][own], self.plan)
            found.maps[box][own] = (refined.changes.reshape(-1, 3) @ mean).reshape(maps.shape) + mean
            found.variance[box][own], found.sigma[box][own] = refined.variance, refined.sigma

        in_threads(one, range(1, len(boxes) + 1))
        return found

    @cached_property
    def means(self) -> np.ndarray:
        """Each grain's map, after an identity for the label 0."""
        labels, weights = self.grains.ravel(), self.trust.ravel().astype(float)
        sums = [np.bincount(labels, weights * part) for part in self.deformed.maps.reshape(-1, 9).T]
        means = (np.array(sums)[:, 1:] / np.bincount(labels, weights)[1:]).T.reshape(-1, 3, 3)
        return np.concatenate([np.eye(3)[None], means])

    @cached_property
    def lines(self) -> list[Line]:
        """Outside the crystal, and beside a steep boundary the waves fade into others, and wind for no dislocation."""
        grid, turns = self.plan.grid, polar(self.means)[0]
        is_rim = self.grains == 0
        for axis, at, before, after in faces(self.grains):
            at = at[degrees(least_turn(turns[before], turns[after], self.plan.crystal.symmetry)) > _LOW_ANGLE]
            is_rim[*at.T] = is_rim[*(at + np.eye(3, dtype=int)[axis]).T] = True
        windings = self.local.windings[~is_rim[grid.nearest(self.local.windings["place"])]]
        windings["step"] *= self._at_home(windings["place"])[:, None]
        return find_lines(windings[windings["step"].any(1)], self.plan, self._map_at, self.box)

    def _map_at(self, places: np.ndarray) -> np.ndarray:
        """The lattice round a core, and not the core's own."""
        return self.means[self.grain_at(places)]

    @cached_property
    def _nearest_grain(self) -> np.ndarray:
        if self.grains.all():
            return self.grains
        nearest = ndimage.distance_transform_edt(self.grains == 0, return_distances=False, return_indices=True)
        return self.grains[*nearest]

    def grain_at(self, places: np.ndarray) -> np.ndarray:
        """Or the nearest one."""
        return self._nearest_grain[self.plan.grid.nearest(places if self.box is None else self.box.wrapped(places))]
