"""The part of the displacement that whole rows, or whole columns, of nodes have in common."""

import numpy as np
from scipy import ndimage

#: A line of nodes is cut into so many stretches, whose differences tell real strain and noise from the scan.
_STRETCHES = 4
#: What they share must exceed its squared error this many times.
_DOUBT = 2.5
_PLAINLY = 4
#: The second difference of the strain, over two nodes, that makes bands. That round a boundary stays below it.
_BANDED = 0.01
#: The flyback dies away within this share of a row.
_SETTLING = np.geomspace(0.008, 0.12, 32)


def shared_slopes(
    change: np.ndarray, turn: np.ndarray, grains: np.ndarray, usable: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From each row of nodes to the next, the change of displacement that the whole row shares.

    `turn` is the part of each node's `change` that would be a rotation, unless its whole column has it.
    Also (2, row), the variances of its x and y, which are infinite where too little of the row is usable.
    """
    turn = turn - _median(turn.T, usable.T)
    change, label = change[:-1] - (turn[1:] + turn[:-1]) / 2, grains[1:]
    known = usable[1:] & usable[:-1] & (label == grains[:-1])
    is_told = known.sum(1) >= _STRETCHES
    known &= is_told[:, None]
    if not known.any():
        return np.zeros(len(change), complex), np.full((2, len(change)), np.inf)
    shared = _median(change, known)
    for _ in range(4):  # each grain has its own lattice, and so its own mean slope
        own = change - _means(change - shared[:, None], label, known)[label]
        apart = abs(own - shared[:, None])
        weight = known & (apart <= 5 * np.quantile(apart[known], 0.7))  # not a dislocation's cut
        shared = (own * weight).sum(1) / np.maximum(weight.sum(1), 1)
    rank = (np.cumsum(weight, axis=1) - 0.5) / np.maximum(weight.sum(1, keepdims=True), 1)
    stretch = (rank * _STRETCHES).astype(int).clip(0, _STRETCHES - 1) + _STRETCHES * np.arange(len(own))[:, None]
    parts = _means(own, stretch, weight, len(own) * _STRETCHES).reshape(-1, _STRETCHES)
    return _centred(shared, is_told), np.where(
        is_told, np.var([parts.real, parts.imag], 2, ddof=1) / _STRETCHES, np.inf
    )


def _centred(slopes: np.ndarray, is_told: np.ndarray) -> np.ndarray:
    """An even slope is part of the lattice, for all that one image can tell. A scan is most even once under way."""
    is_late = is_told & (np.cumsum(is_told) > is_told.sum() / 2)
    return (slopes - _median(slopes[None], is_late[None])) * is_told


def _quantiles(values: np.ndarray, known: np.ndarray, *shares: float) -> np.ndarray:
    """(share, row), over each row's known values. A row with none gives 0."""
    ordered, count = np.sort(np.where(known, values, np.inf)), known.sum(1)
    picked = ordered[np.arange(len(count)), np.outer(shares, count).astype(int)]
    return np.where(count > 0, picked, 0)


def _median(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    return (_quantiles(values.real, known, 0.5) + 1j * _quantiles(values.imag, known, 0.5))[0]


def _means(values: np.ndarray, labels: np.ndarray, weight: np.ndarray, count: int = 0) -> np.ndarray:
    real, imag, total = (
        np.bincount(labels.ravel(), (part * weight).ravel(), count) for part in (values.real, values.imag, 1)
    )
    return (real + 1j * imag) / np.maximum(total, 1)


def is_plain(slopes: np.ndarray, variance: np.ndarray, is_scanned: bool = False) -> bool:
    """Whether the lines share more than their stretches differ by. With no other sign of a scan, far more."""
    is_told, least = np.isfinite(variance[0]), _DOUBT if is_scanned else _PLAINLY
    power = np.square([slopes.real, slopes.imag])[:, is_told].sum(1)
    return bool((power > least * _STRETCHES * variance[:, is_told].sum(1)).any())


def are_bands(strain: np.ndarray) -> bool:
    """Whether it bends on most lines, as neither a layer's nor a smooth field's does."""
    bends = strain[4:] - 2 * strain[2:-2] + strain[:-4]
    return len(bends) > 0 and bool(np.median(abs(bends)) > _BANDED)


def significant(slopes: np.ndarray, variance: np.ndarray, removed: np.ndarray | float = 0.0) -> np.ndarray:
    """A Wiener filter on x and on y, with the powers taken over a few lines.

    What is left of a band is weighed together with what was `removed` of it before.
    """
    is_told = np.isfinite(variance[0])
    slopes = _centred(slopes, is_told)
    parts = np.array([slopes.real, slopes.imag])
    whole = np.array([(slopes + removed).real, (slopes + removed).imag])
    power, noise = (ndimage.gaussian_filter1d(np.where(is_told, part, 0), 2) for part in (whole**2, variance))
    return [1, 1j] @ (parts * np.clip(1 - (_DOUBT * noise / (power + 1e-30)) ** 2, 0, 1))


def flyback_part(slopes: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Of the columns' slopes, the stretch along the rows that dies away from their start, which may be either end."""
    parts = _settling(slopes, variance.sum(0)), _settling(slopes[::-1], variance.sum(0)[::-1])[::-1]
    return max(parts, key=lambda part: abs(part).sum())


def _settling(slopes: np.ndarray, variance: np.ndarray) -> np.ndarray:
    near = np.flatnonzero(np.isfinite(variance[: max(len(slopes) // 3, 7)]))
    if len(near) < 6 or near[0] > 2:
        return np.zeros(len(slopes), complex)
    decays = np.exp(-np.arange(len(slopes)) / np.maximum(_SETTLING[:, None] * len(slopes), 0.7))
    measured, fits = slopes.real[near], []
    for decay in decays:
        basis, weight = np.c_[decay[near], np.ones(len(near))], np.ones(len(near))
        for _ in range(8):  # least absolute deviations, since a real layer may lie there too
            height, level = np.linalg.lstsq(basis * weight[:, None], measured * weight)[0]
            left = abs(measured - height * decay[near] - level)
            weight = 1 / np.sqrt(left + 0.1 * np.median(left) + 1e-12)
        fits.append((left.sum(), height, np.median(left), decay))
    _, height, scatter, decay = min(fits, key=lambda fit: fit[0])
    return decay * complex(height) * (abs(height) > 6 * max(scatter, np.sqrt(variance[near[:3]].mean())))


def has_step(values: np.ndarray, usable: np.ndarray, reach: int, least: float) -> bool:
    """Whether most of some row of nodes differs by over `least` from the row `reach` further down."""
    change, known = values[reach:] - values[:-reach], usable[reach:] & usable[:-reach]
    is_told = known.sum(1) >= max(_STRETCHES, known.sum(1).max() / 3)
    if not is_told.any():
        return False
    low, middle, high = _quantiles(change[is_told], known[is_told], 0.25, 0.5, 0.75)
    gradient = np.median(middle)  # of a wedge, or of the illumination
    return bool(((low - gradient > least) | (high - gradient < -least)).any())
