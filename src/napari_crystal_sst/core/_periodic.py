"""A box that repeats."""

from itertools import product
from typing import NamedTuple

import numpy as np


class Periodic(NamedTuple):
    edges: np.ndarray  # as rows
    origin: np.ndarray
    repeats: np.ndarray  # along each edge

    def fractions(self, places: np.ndarray) -> np.ndarray:
        return (places - self.origin) @ np.linalg.inv(self.edges)

    def _cells(self, places: np.ndarray) -> np.ndarray:
        return np.floor(self.fractions(places)) * self.repeats

    def wrapped(self, places: np.ndarray) -> np.ndarray:
        return places - self._cells(places) @ self.edges

    def is_home(self, places: np.ndarray) -> np.ndarray:
        return np.asarray(~self._cells(places).any(-1))

    def shortest(self, steps: np.ndarray) -> np.ndarray:
        """For steps that are short beside the box."""
        return steps - (np.rint(steps @ np.linalg.inv(self.edges)) * self.repeats) @ self.edges

    def images(self, places: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All copies between two corners of some places at home, and the index of each one's original."""
        spans = self.fractions(np.array(list(product(*zip(low, high, strict=True)))))
        first, last = (np.floor(end * self.repeats).astype(int) for end in (spans.min(0), spans.max(0)))
        shifts = np.array(list(product(*map(range, first, last + 1)))) @ self.edges
        axes = np.ascontiguousarray(places.T)
        found = []
        for shift in shifts:
            inside = [
                (at >= start) & (at <= end) for at, start, end in zip(axes, low - shift, high - shift, strict=True)
            ]
            found.append(np.flatnonzero(np.logical_and.reduce(inside)))
        originals = np.concatenate(found)
        return places[originals] + np.repeat(shifts, list(map(len, found)), 0), originals

    def middle(self, places: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of each label from 1, which may lie across a face. One that fills an edge gets about the box's own."""
        fractions, total = self.fractions(places), np.bincount(labels, weights)[1:]
        middles = []
        for along, repeats in zip(fractions.T, self.repeats, strict=True):
            cosine, sine = (np.bincount(labels, weights * wave(2 * np.pi * along))[1:] for wave in (np.cos, np.sin))
            rough = np.r_[0, np.arctan2(sine, cosine - 0.05 * total) / (2 * np.pi) % 1][labels]
            mean = np.bincount(labels, weights * (along - repeats * np.rint(along - rough)))[1:] / total
            middles.append(mean % 1 if repeats else mean)
        return np.transpose(middles) @ self.edges + self.origin
