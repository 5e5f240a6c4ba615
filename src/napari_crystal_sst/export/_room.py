"""Where on a panel there is room for a scale bar or an inset, clear of the marks."""

import numpy as np
from matplotlib.path import Path
from matplotlib.transforms import Bbox

#: From the left and from the top, in order of preference: the corners, and then the middles of the sides.
_PLACES = (0, 1), (1, 1), (1, 0), (0, 0), (0.5, 1), (0.5, 0), (0, 0.5), (1, 0.5)
#: A single mark counts as this share of an outline, and all of them together as under half.
_OF_A_MARK = 0.02


class Room:
    """In the image's pixels, as (col, row)."""

    def __init__(self, rows: slice, cols: slice) -> None:
        self._corner = np.array([cols.start, rows.start]) - 0.5
        self.size = np.array([cols.stop - cols.start, rows.stop - rows.start])
        self._outlines: list[np.ndarray] = []
        self._marks = np.zeros((0, 2))

    def add_outline(self, path: np.ndarray) -> None:
        """One that closes takes up all that is within it."""
        self._outlines.append(path)

    def add_marks(self, places: np.ndarray) -> None:
        self._marks = np.vstack([self._marks, places])

    def take(self, size: np.ndarray, is_needed: bool, from_the_top: bool = False) -> np.ndarray | None:
        """The upper left corner of the box of that size which covers least. Unless needed, it crosses no outline."""
        corners = self._corner + (self.size - size) * abs(np.array(_PLACES) - (0, from_the_top))
        covered = [self._covered(Bbox(np.array([corner, corner + size]))) for corner in corners]
        if min(covered) >= 1 and not is_needed:
            return None
        best = corners[
            np.argmin(np.add(covered, 0.5 * (np.array(_PLACES) == 0.5).any(1)))
        ]  # a side only to avoid an outline
        self.add_outline(best + size * np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]))
        return best

    def _covered(self, box: Bbox) -> float:
        crossed = sum(Path(path).intersects_bbox(box, np.allclose(path[0], path[-1])) for path in self._outlines)
        return crossed + min(_OF_A_MARK * box.count_contains(self._marks), 0.4)
