"""Watch a movie: keep the scene as each part of it was last analysed, and say where a new frame differs from that.

The scene and its nodes move with the specimen. So a slow change adds up until it is noticed, and noise does not.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_crystal_sst.core._grid import block_mean, node_pixels, within
from napari_crystal_sst.core.movie._comparison import Comparison, smoothed
from napari_crystal_sst.core.scan._rigid import find_offset
from napari_crystal_sst.core.transform._plan import Plan

#: In nodes: how far a change bears on the decisions round it.
_BEARS = 3
#: The nodes move on by one once the specimen has drifted by this share of their step. Over ½, so that noise does not.
_SCROLL = 0.6
#: Once this share of a frame has changed, all of it is analysed afresh.
_MOST = 0.6
#: Two frames may differ by this many times the noise that the first one's spectrum shows.
_NOISIER = 4
#: A jump is believed if it leaves this share of the changed nodes, or that of the whole misfit.
_FEWER, _BETTER = 0.5, 0.7
#: A change of contrast by this share calls for a new model.
_GAIN = 0.05
#: In pixels: a shift that is followed without resampling the frame again, and the side that is searched for a jump.
_LINEAR, _SEARCHED = 0.15, 640


class Change(NamedTuple):
    """What a frame brings. Places are (down, right), in square pixels."""

    drift: np.ndarray  # of the specimen in the picture, since the first frame
    is_anchored: bool  # the drift rests on something that does not repeat
    is_afresh: bool  # nothing is kept, and the nodes are the frame's own again
    scroll: np.ndarray  # the node that was at this index is now the first
    origin: np.ndarray  # where the first node lies in the frame
    changed: np.ndarray  # the nodes where all is decided again
    moved: np.ndarray  # those where the maps are measured again, which include them


class Watch:
    def __init__(self, plan: Plan, shape: tuple[int, int]) -> None:
        self._step, self._nodes, self._period = plan.step, plan.nodes(shape), plan.period
        self._sigma = max(1 / (8 * abs(plan.waves).max()), 0.7)
        self._most_noise = _NOISIER * 2 * plan.survey.noise / (4 * math.pi * self._sigma**2)
        self._scene: np.ndarray | None = None
        self._valid = np.ones(self._nodes, bool)
        self._drift, self._velocity, self._origin = np.zeros((3, 2))
        self._is_anchored: bool | None = None
        self._is_lost = False

    def see(self, image: np.ndarray) -> Change:
        """The next frame, with NaN where it is not valid."""
        known = image[::5, ::5][np.isfinite(image[::5, ::5])]
        is_blank, was_lost = len(known) < 9 or not np.ptp(known), self._is_lost
        self._is_lost = is_blank
        if is_blank or self._scene is None:
            return self._afresh(None if is_blank else image)
        expected = self._origin + self._velocity
        origin, frame, compared, gain = self._aligned(image, expected)
        changed, moved = self._changes(compared)
        # A jump by a lattice vector changes little but the flaws, so any change at all calls for a search.
        if changed.any() or self._is_anchored is None:
            found, self._is_anchored = self._searched(image, expected)
            if abs(found - origin).max() > 0.3 * self._period:
                other = self._aligned(image, found)
                changes = self._changes(other[2])
                # A defect that moves by a cell would otherwise take the whole crystal along.
                if changes[0].sum() < _FEWER * changed.sum() or other[2].misfit < _BETTER * compared.misfit:
                    (origin, frame, compared, gain), (changed, moved) = other, changes
                else:
                    self._is_anchored = False
        went = origin - self._origin
        is_steady = abs(went - self._velocity).max() < self._period / 2
        self._drift, self._velocity = self._drift + went, went if is_steady else self._velocity
        changed = within(changed | (self._valid_at(image, origin) != self._valid), _BEARS)
        if was_lost or changed.mean() > _MOST:
            return self._afresh(image)
        return self._follow(image, frame, origin, changed, within(moved, _BEARS) | (abs(gain - 1) > _GAIN))

    def _changes(self, compared: Comparison) -> tuple[np.ndarray, np.ndarray]:
        return compared.changes(self._most_noise, 2 * math.pi * self._sigma**2)

    def _afresh(self, image: np.ndarray | None) -> Change:
        """A blank frame leaves the scene for the next one to be placed by."""
        none, everywhere = np.zeros(2), np.ones(self._nodes, bool)
        if image is not None:
            self._scene, self._origin, self._valid = (
                smoothed(image, none, self._sigma),
                none,
                self._valid_at(image, none),
            )
        return Change(self._drift, self._is_anchored is not False, True, none.astype(int), none, everywhere, everywhere)

    def _valid_at(self, image: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """A mask or a scale bar stays where it is while the specimen drifts."""
        at = zip(
            node_pixels(image.shape, self._nodes, self._step), np.rint(origin).astype(int), image.shape, strict=True
        )
        return np.isfinite(image[np.ix_(*((pixels + shift).clip(0, length - 1) for pixels, shift, length in at))])

    def _aligned(self, image: np.ndarray, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray, Comparison, float]:
        """From a guess: where the scene lies in the frame, the frame laid on it, how they differ, and the gain."""
        assert self._scene is not None
        for _ in range(4):
            frame = smoothed(image, origin, self._sigma)
            own, other = frame[::7, ::7], self._scene[::7, ::7]
            both = np.isfinite(own + other)
            gain = float(own[both].std() / (other[both].std() + 1e-20)) if both.sum() > 9 else 1.0
            frame *= np.float32(1 / (gain + 1e-20))
            compared = Comparison.of(frame, self._scene, self._sigma, self._step, self._nodes)
            shift = compared.shift.clip(-self._period / 4, self._period / 4)
            origin = origin + shift
            if abs(shift).max() < _LINEAR:
                break
        return origin, frame, compared, gain

    def _searched(self, image: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, bool]:
        """Where the scene lies in the frame, to a pixel or so, and whether more than the lattice says so."""
        assert self._scene is not None
        binning = max(1, int(self._period / 4))
        sides = [min(length // binning, _SEARCHED) * binning for length in image.shape]
        middle = tuple(
            slice((length - side) // 2, (length + side) // 2) for length, side in zip(image.shape, sides, strict=True)
        )
        own, other = (block_mean(picture[middle], binning) for picture in (image, self._scene))
        if min(np.isfinite(picture).mean() for picture in (own, other)) < 0.05:
            return expected, False
        offset = find_offset(own, other, -expected / binning, self._sigma / binning)
        return -offset.shift * binning, offset.is_anchored

    def _follow(
        self, image: np.ndarray, frame: np.ndarray, origin: np.ndarray, changed: np.ndarray, moved: np.ndarray
    ) -> Change:
        """Move the nodes on with the specimen, and take what has changed or come into view into the scene."""
        assert self._scene is not None
        scroll = np.where(abs(origin) > _SCROLL * self._step, -np.rint(origin / self._step), 0).astype(int)
        self._origin = origin + scroll * self._step
        if scroll.any():
            frame, self._scene = (
                smoothed(image, self._origin, self._sigma),
                _scrolled(self._scene, scroll * self._step, np.nan),
            )
            changed, moved = _scrolled(changed, scroll, False), _scrolled(moved, scroll, False)
            changed |= within(_scrolled(np.zeros(self._nodes, bool), scroll, True), _BEARS)
        if changed.any():
            nearest = ((np.arange(length) + self._step // 2) // self._step for length in image.shape)
            np.copyto(
                self._scene,
                frame,
                where=changed.take(next(nearest), 0, mode="clip").take(next(nearest), 1, mode="clip"),
            )
        self._valid = self._valid_at(image, self._origin)
        return Change(
            self._drift, self._is_anchored is not False, False, scroll, self._origin, changed, moved | changed
        )


def _scrolled(values: np.ndarray, by: np.ndarray, blank: float) -> np.ndarray:
    """With the entry at this index first."""
    out = np.full_like(values, blank)
    spans = [
        (max(-first, 0), max(min(length - first, length), 0), first)
        for first, length in zip(by.tolist(), values.shape, strict=True)
    ]
    if all(start < stop for start, stop, _ in spans):
        out[tuple(slice(start, stop) for start, stop, _ in spans)] = values[
            tuple(slice(a + first, b + first) for a, b, first in spans)
        ]
    return out
