"""Follow grains, defects and atoms from frame to frame."""

import numpy as np
import pandas as pd
from scipy import ndimage, sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial import KDTree

from napari_crystal_sst.core._grid import wrap

#: A grain that turns by more degrees than this between two frames is another grain.
_TURN = 10
#: A defect may move this many lattice spacings per frame, and go unseen for this many frames.
_SPEED, _UNSEEN = 6, 2
#: An atom may move by this share of the spacing.
_ATOM_STEP = 0.4


class GrainTracker:
    """Gives each grain the label of the one that it overlaps most in the last frame with crystal."""

    def __init__(self, period: float) -> None:
        self._period, self._count = period, 0
        self._last: tuple[np.ndarray, ...] | None = None

    def names(self, labels: np.ndarray, angles: np.ndarray, corner: np.ndarray) -> np.ndarray:
        """The lasting label for each of a frame's own, 0 included.

        `angles` starts at label 1, and `corner` is where the first node lies on the specimen, in nodes.
        """
        names = np.zeros(len(angles) + 1, np.int32)
        if self._last is not None:
            before, old_angles, old_names, old_corner = self._last
            before = (
                ndimage.shift(before, np.rint(old_corner - corner), order=0)
                if abs(old_corner - corner).max() > 0.5
                else before
            )
            both = (labels > 0) & (before > 0)
            size = len(names), len(old_names)
            overlap = sparse.coo_array((np.ones(both.sum()), (labels[both], before[both])), size).tocsr().tocoo()
            alike = abs(wrap(angles[overlap.row - 1] - old_angles[overlap.col - 1], self._period)) < _TURN
            taken = set()
            for i in np.flatnonzero(alike)[np.argsort(-overlap.data[alike], kind="stable")]:
                if not names[overlap.row[i]] and overlap.col[i] not in taken:
                    names[overlap.row[i]] = old_names[overlap.col[i]]
                    taken.add(overlap.col[i])
        new = np.flatnonzero(names[1:] == 0) + 1
        names[new] = self._count + 1 + np.arange(len(new))
        self._count += len(new)
        if len(angles):
            self._last = labels, angles, names, corner
        return names


def link_defects(defects: pd.DataFrame, points: np.ndarray, spacing: float) -> np.ndarray:
    """A track number from 1 for each row. Only defects with the same Burgers vector are linked."""
    frame = defects["frame"].to_numpy()
    burgers = defects["burgers_x"].to_numpy() + 1j * defects["burgers_y"].to_numpy()
    track, count = np.zeros(len(defects), np.int64), 0
    ends = np.empty(0, int)  # the latest row of each track that may go on
    for now in np.unique(frame):
        rows, ends = np.flatnonzero(frame == now), ends[frame[ends] >= now - 1 - _UNSEEN]
        near = KDTree(points[ends]).sparse_distance_matrix(
            KDTree(points[rows]), _SPEED * spacing * (1 + _UNSEEN), output_type="ndarray"
        )
        gap = now - frame[ends[near["i"]]]
        same = abs(burgers[ends[near["i"]]] - burgers[rows[near["j"]]]) < 0.3 * spacing
        allowed = same & (near["v"] <= _SPEED * spacing * gap)
        # Leaving a pair unlinked costs as much as the longest step, so that a row of cores does not slip by one.
        gain = (1.01 - (near["v"] / (_SPEED * spacing * gap))[allowed] ** 0.5) / gap[allowed]
        i, j = _best_pairs(near["i"][allowed], near["j"][allowed], gain, len(ends), len(rows))
        track[rows[j]] = track[ends[i]]
        new = rows[track[rows] == 0]
        track[new] = count + 1 + np.arange(len(new))
        count += len(new)
        ends = np.r_[np.delete(ends, i), rows]
    return track


def link_atoms(frame: np.ndarray, points: np.ndarray, spacing: float) -> np.ndarray:
    """A track number from 1 for each atom, which come in the order of their frames. Mutual nearest ones are linked."""
    track, count, ends = np.zeros(len(frame), np.int64), 0, np.empty(0, int)
    for rows in np.split(np.arange(len(frame)), np.flatnonzero(np.diff(frame)) + 1) if len(frame) else ():
        ends, linked = ends[frame[ends] >= frame[rows[0]] - 1 - _UNSEEN], np.empty(0, int)
        if len(ends):
            distance, nearest = KDTree(points[ends]).query(points[rows])
            is_mutual = KDTree(points[rows]).query(points[ends[nearest]])[1] == np.arange(len(rows))
            goes_on = is_mutual & (distance < _ATOM_STEP * spacing)
            linked = nearest[goes_on]
            track[rows[goes_on]] = track[ends[linked]]
        new = rows[track[rows] == 0]
        track[new], count = count + 1 + np.arange(len(new)), count + len(new)
        ends = np.r_[np.delete(ends, linked), rows]
    return track


def _best_pairs(i: np.ndarray, j: np.ndarray, gain: np.ndarray, olds: int, news: int) -> tuple[np.ndarray, np.ndarray]:
    """The matching of greatest gain among the candidate pairs (i, j). Each old one has a stand-in, for no match."""
    alone, no_gain = np.arange(olds), 2.0
    places = np.r_[i, alone].astype(np.int32), np.r_[j, news + alone].astype(np.int32)
    cost = sparse.csr_array((np.r_[no_gain - gain, np.full(olds, no_gain)], places), (olds, news + olds))
    i, j = min_weight_full_bipartite_matching(cost)
    return i[j < news], j[j < news]
