"""Domains as users see them: the parts of a grain between its walls, and which of them have one motif."""

import math
from collections.abc import Sequence

import numpy as np

from napari_crystal_sst.core._regions import Borders, by_size, distinct_pairs, joined
from napari_crystal_sst.core.model._domains import mean_waves
from napari_crystal_sst.core.model._fit import Model
from napari_crystal_sst.core.model._joining import UNTURNED
from napari_crystal_sst.core.model._likeness import PLAIN, Cell, lay, relate, turns
from napari_crystal_sst.core.model._walls import least_domain
from napari_crystal_sst.core.transform._plan import Plan

#: In nodes: a wall this long holds, though a tile or a patch beside it has missed its way on.
_SURE_WALL = 8


def _edges(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each is (axis, row, col): a node's label, and that of the next one along the axis, or its own at the end."""
    return np.array([labels, labels]), np.array([np.r_[labels[1:], labels[-1:]], np.c_[labels[:, 1:], labels[:, -1:]]])


def find_walls(model: Model, unparted: np.ndarray, good: np.ndarray, plan: Plan) -> np.ndarray:
    """(axis, row, col): the edges across which the lattice runs on, and the motif changes.

    Those within one of the `unparted` labels were found as such. The others part a superstructure's twins.
    """
    label, waves = model.domains.label, model.domains.waves
    is_large = np.r_[np.bincount(label[good], minlength=len(model.domains.to_cell)) > least_domain(model.width), False]
    ones, others = _edges(label)
    walls = (ones != others) & is_large[ones] & is_large[others]
    if not walls.any():
        return walls
    (axis, row, col), (a, b, border) = np.nonzero(walls), distinct_pairs(ones[walls], others[walls])
    first, second = (row, col), (row + 1 - axis, col + axis)
    bases, is_wall = mean_waves(model.domains).T, np.bincount(border, unparted[first] == unparted[second]) > 0
    for index in np.flatnonzero(~is_wall & plan.survey.is_supercell):
        i, j = (np.r_[one[border == index], other[border == index]] for one, other in zip(first, second, strict=True))
        followed = (tuple(waves[i, j][label[i, j] == d].mean(0)) for d in (a[index], b[index]))
        if any(turn.is_none and abs(turn.angle) < math.degrees(UNTURNED) for turn in turns(plan.lattice, *followed)):
            cells = (Cell(model.harmonics[d], tuple(bases[d])) for d in (a[index], b[index]))
            is_wall[index] = relate(plan.cell, *cells).is_twin
    walls[walls] = is_wall[border]
    return walls


def find_domains(grains: np.ndarray, cell: np.ndarray, walls: np.ndarray, crystal: np.ndarray) -> np.ndarray:
    """Labels from 1, the largest first. A grain's stretches, and a tile's, are joined where no wall parts them."""
    if not walls.any():
        return by_size(grains)
    stretches = np.unique(grains.astype(np.int64) << 32 | cell, return_inverse=True)[1].reshape(grains.shape) + 1
    ones, others = _edges(stretches * (grains > 0))
    meet = (ones != others) & np.equal(*_edges(grains))
    length = np.logical_and(*_edges(crystal))[meet] + 1e-3
    borders = Borders.of(ones[meet], others[meet], length, walls[meet][None], is_directed=False)

    def judge(of: Borders) -> tuple[np.ndarray, np.ndarray]:
        """Long seams join first: where two pieces' walls are a node apart, unlike sides touch too."""
        of_wall = of.means[0] * of.length
        return 2 * of_wall - of.length, of_wall > np.minimum(of.length / 2, _SURE_WALL)

    return joined(ones[0], borders, judge, 1)


def number_motifs(
    plan: Plan, cells: Sequence[Cell], grains: np.ndarray, sizes: np.ndarray, walls: np.ndarray
) -> np.ndarray:
    """A number from 1 for each domain. They come the largest first, and `walls` are (wall, 2) of their indices.

    Within a grain, like motifs lie alike. Another grain's may be turned in any way, and the least turn is preferred.
    """
    # Two domains that differ by half as much as those at a wall may be two motifs as well.
    parting = [relate(plan.cell, cells[a], cells[b]).unturned / 2 for a, b in walls]
    numbers = np.zeros(len(cells), np.int64)
    for index, cell in enumerate(cells):
        beside, is_own = numbers[walls[(walls == index).any(1)].ravel()], grains == grains[index]
        misfits = {}
        for motif in sorted(set(numbers[:index]) - set(beside)):
            in_grain = np.flatnonzero((numbers == motif) & is_own)
            example = cells[in_grain[0] if len(in_grain) else (numbers == motif).argmax()]
            # With no twins about, no turn need be preferred, and mostly the cells fit as they are indexed.
            if not len(walls) and lay(example.harmonics, cell.harmonics, np.eye(2)).correlation > 1 - PLAIN / 4:
                misfits[motif] = 0.0
                break
            relation = relate(plan.cell, example, cell)
            if len(in_grain):
                limit = min(PLAIN, *(misfit for misfit, wall in zip(parting, walls, strict=True) if is_own[wall[0]]), 1)
                misfits[motif] = math.inf if relation.is_other else relation.unturned / limit
            else:
                misfits[motif] = relation.after_any_turn / PLAIN
        best = min(misfits, key=misfits.__getitem__, default=0)
        is_small = sizes[index] < least_domain(plan.whole_cell)  # its cell is mostly its rim's
        numbers[index] = best if best and (misfits[best] < 1 or is_small) else numbers.max() + 1
    return numbers
