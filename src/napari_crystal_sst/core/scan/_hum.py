"""Mains hum: a wave along each line. It is locked to the line's start only loosely, and wanders down the frame."""

import numpy as np

#: Cycles to a line that are tried. Fewer cannot be told from a bend.
_CYCLES = np.arange(1.4, 10, 0.04)
#: The columns' shifts are hum if one wave explains so much of them.
_PURE = 0.75


def _waves(cycles: float | np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.array([np.cos(2 * np.pi * cycles * places), np.sin(2 * np.pi * cycles * places)])


def hum_cycles(columns: np.ndarray, least: float) -> float | None:
    """How many cycles of hum a line holds, if the columns' shifts are such a wave of over `least` pixels rms."""
    shifts = columns[:, :: max(1, columns.shape[1] // 128)].T
    places = np.linspace(0, 1, len(shifts))
    trend = np.linalg.qr(np.c_[np.ones(len(places)), places])[0]
    shifts = shifts - trend @ (trend.T @ shifts)
    waves = np.moveaxis(_waves(_CYCLES[:, None], places), 0, -1)
    explained = ((np.linalg.qr(waves - trend @ (trend.T @ waves))[0].mT @ shifts) ** 2).sum((1, 2))
    is_hum = explained.max() > max(_PURE * (shifts**2).sum(), least**2 * len(shifts))
    return float(_CYCLES[explained.argmax()]) if is_hum else None


def wandering(displacement: np.ndarray, usable: np.ndarray, places: np.ndarray, cycles: float) -> np.ndarray:
    """(row, 2): in each row of nodes, how the wave's cosine and sine differ from their means down the frame."""
    basis = np.r_[_waves(cycles, places), [np.ones(len(places))]]
    weighted = usable[:, None] * basis
    amplitudes = np.linalg.solve(weighted @ basis.T + 0.5 * np.eye(3), weighted @ displacement[..., None])[:, :2, 0]
    is_told = (usable.mean(1) > 0.6)[:, None]
    return (amplitudes - (amplitudes * is_told).sum(0) / max(is_told.sum(), 1)) * is_told


def hum_field(amplitudes: np.ndarray, cycles: float, cols: int) -> np.ndarray:
    return amplitudes @ _waves(cycles, np.linspace(0, 1, cols))
