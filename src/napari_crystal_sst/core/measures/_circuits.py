"""The Burgers vector inside a circuit, read from the image itself, where the model lists none."""

import math

import numpy as np

from napari_crystal_sst.core._grid import wrap

#: A circuit is sound where each wave keeps this share of its usual amplitude all the way round.
_SOUND = 0.3
_POINTS = 64


def cycles_round(
    image: np.ndarray, centre: complex, waves: np.ndarray, radius: float
) -> tuple[np.ndarray, float] | None:
    """The cycles that each wave gains counter-clockwise round a `centre`, which is col + i row, and the circuit's worst
    amplitude over its usual. None if the circuit is not sound."""
    sigma = 0.9 / abs(waves).min()
    circle = centre + radius * np.exp(-2j * np.pi * np.arange(_POINTS) / _POINTS)
    if not all(
        at.min() > sigma and at.max() < n - sigma for at, n in zip((circle.imag, circle.real), image.shape, strict=True)
    ):
        return None
    rows, cols = (np.arange(length) for length in image.shape)
    down, across = (
        np.exp(-0.5 * ((pixels - at[:, None]) / sigma) ** 2)
        for pixels, at in ((rows, circle.imag), (cols, circle.real))
    )
    cycles, worst = [], 1.0
    for wave in waves:
        turned = down * np.exp(2j * math.pi * wave.imag * rows), across * np.exp(-2j * math.pi * wave.real * cols)
        local = np.einsum("pi,ij,pj->p", turned[0], image - image.mean(), turned[1], optimize=True)
        phases = np.angle(local) / (2 * np.pi)
        cycles.append(round(wrap(np.roll(phases, -1) - phases, 1).sum()))
        worst = min(worst, abs(local).min() / (np.median(abs(local)) + 1e-30))
    return (np.array(cycles), worst) if worst > _SOUND else None
