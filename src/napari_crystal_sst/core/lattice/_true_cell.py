"""The least cell that indexes a grain's reflections, and the sublattice of strong waves that is followed.

Bases here are reciprocal, and lie as they do in that grain.
"""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from napari_crystal_sst.core.lattice._bravais import Basis, cross, indices, reduce
from napari_crystal_sst.core.lattice._reflections import Reflections

#: Reflections that together hold less of the lattice's power than this do not define the cell: about 1 %.
_STRONG_SHARE = 0.006
#: Below this share they are not worth a mention either.
_FAINT_SHARE = 0.0005
#: One reflection may multiply the cell by up to this. Beyond it, any point is near some fraction.
_MOST_FOLD = 12
#: A cell must repeat about this often in the crystal in view.
_REPEATS = 2.5
#: The cell's own shortest waves are followed, unless the weaker has less than this share of another pair's power.
#: Among many reflections, only the strongest are told from their neighbours.
_WEAK, _WEAK_AMONG_MANY = 0.3, 0.7


def misses(waves: np.ndarray, basis: Basis) -> np.ndarray:
    """The distance from each wave to the nearest point of the lattice."""
    return abs(waves - np.rint(indices(waves, basis)) @ np.array(basis))


def _tolerance(found: Reflections) -> np.ndarray:
    """A peak is placed to a small part of its width. Uneven strain moves the far ones more."""
    return 0.15 * found.resolution + 0.002 * abs(found.waves)


def indexed(found: Reflections, basis: Basis) -> np.ndarray:
    return misses(found.waves, basis) < 2.5 * _tolerance(found)


def strongest_pair(waves: np.ndarray) -> Basis | None:
    """The first wave, and the next that is not nearly parallel to it."""
    across = waves[abs(cross(waves[:1], waves)) > 0.4 * abs(waves[:1] * waves)]
    return (complex(waves[0]), complex(across[0])) if len(across) else None


def _refitted(found: Reflections, rough: Basis) -> Basis:
    return _fitted(found, rough, misses(found.waves, rough) < 0.04 * abs(found.waves))


def with_local_peaks(found: Reflections, voted: Basis, waves: np.ndarray, power: np.ndarray) -> Reflections:
    """Restore the reflections that small patches show, and that a core, a fault or a wall splits in the wide view.

    They lie on whole or half orders of the `voted` basis.
    """
    on_lattice = (power > 0) & (misses(2 * waves, voted) < 0.04 * abs(waves))
    orders, power = np.rint(2 * indices(waves[on_lattice], voted)) / 2, power[on_lattice]
    waves = orders @ np.array(_refitted(found, voted))
    apart = np.minimum(abs(found.waves - waves[:, None]), abs(found.waves + waves[:, None]))
    is_lost = (found.power * (apart < 2.5 * _tolerance(found))).max(1, initial=0) < 0.25 * power
    kept = ~(apart[is_lost] < 2 * found.resolution).any(0)
    waves, power = np.r_[found.waves[kept], waves[is_lost]], np.r_[found.power[kept], power[is_lost]]
    return Reflections(waves[np.argsort(-power)], -np.sort(-power), found.resolution)


def least_cell(found: Reflections, voted: Basis) -> tuple[Basis, Basis | None]:
    """The basis that leaves no strong reflection unindexed, and that of a fainter superstructure if there is one.

    `voted` is the basis that small patches gave, which may lack reflections or rest on a faint one.
    """
    voted = _refitted(found, voted)
    start = strongest_pair(found.waves[indexed(found, voted)])
    if start is None:
        return voted, None
    cell = _completed(found, reduce(start), voted, _STRONG_SHARE, _MOST_FOLD)
    # In a large cell, two strong waves may be a finer fraction of it than is sought. Then another start does better.
    for other in (voted, strongest_pair(found.waves)):
        left = _share_left(found, cell)
        if other is not None and left > 0.2:
            tried = _completed(found, reduce(other), voted, _STRONG_SHARE, _MOST_FOLD)
            cell = tried if _share_left(found, tried) < left / 3 else cell
    # Among faint peaks, which are many, only the simplest fractions are beyond chance.
    finer = _completed(found, cell, voted, _FAINT_SHARE, 3)
    is_finer = abs(cross(*finer) / cross(*cell)) < 0.75 and np.sum(indexed(found, finer) & ~indexed(found, cell)) >= 2
    return cell, finer if is_finer else None


def _share_left(found: Reflections, basis: Basis) -> float:
    return float(found.power[~indexed(found, basis)].sum() / found.power.sum())


def _completed(found: Reflections, basis: Basis, voted: Basis, least_share: float, most_fold: int) -> Basis:
    """Add reflections that lie on simple fractions of the basis, the simplest first."""
    known, share = indexed(found, voted), found.power / found.power.sum()
    tolerance = _tolerance(found) * np.where(known, 2.5, 1)

    def finer_bases(basis: Basis) -> Iterator[Basis]:
        left = ~indexed(found, basis) & ~_aliases(found, basis)
        if share[left].sum() < least_share:
            return
        # Slow waves of strain or brightness put satellites beside each reflection, at any distance,
        # and electrical interference puts peaks far out.
        is_telling = (misses(found.waves, basis) > 0.2 * abs(basis[0])) & (abs(found.waves / found.waves[0]) < 2.6)
        for fold in range(2, most_fold + 1):
            for peak in np.flatnonzero(left & (misses(fold * found.waves, basis) < fold * tolerance)):
                finer = _with_wave(basis, found.waves[peak], fold)
                added = left & (misses(found.waves, finer) < tolerance)
                is_voted = known[peak] and abs(cross(*finer) / cross(*voted)) > 0.75
                is_resolved = abs(finer[0]) > _REPEATS * found.resolution
                is_beyond_chance = np.sum(added & is_telling) >= 1 + (fold > 2) + (fold > 4)
                if share[added].sum() > least_share and (is_voted or (is_resolved and is_beyond_chance)):
                    yield finer

    while True:
        basis = _fitted(found, basis, indexed(found, basis))
        finer = next(finer_bases(basis), None)
        if finer is None:
            return basis
        basis = finer


def _aliases(found: Reflections, basis: Basis) -> np.ndarray:
    """The peaks that are orders of the lattice a little past the sampling limit, folded back."""
    unfolded = found.waves + np.array([1, -1, 1j, -1j])[:, None]
    return ((abs(unfolded) < 0.75) & (misses(unfolded, basis) < 2.5 * _tolerance(found))).any(0)


def _with_wave(basis: Basis, wave: complex, fold: int) -> Basis:
    """The lattice spanned by the basis and a wave whose indices are multiples of 1/fold (Euclid's algorithm)."""
    first, second = np.array([fold, 0]), np.rint(fold * indices(np.array(wave), basis)).astype(int)
    while second[0]:
        first, second = second, first - first[0] // second[0] * second
    along_v = math.gcd(int(second[1]), fold)
    return reduce((complex(first @ np.array(basis)) / fold, along_v * basis[1] / fold))


def _fitted(found: Reflections, basis: Basis, used: np.ndarray) -> Basis:
    """The basis that fits these reflections best. The old one counts a little, in case they lie on a line."""
    weight = np.sqrt(found.power[used] / found.power.max(initial=1e-30))
    orders = np.rint(indices(found.waves[used], basis))
    normal = (orders.T * weight) @ orders + 1e-6 * np.eye(2)
    u, v = np.linalg.solve(normal, (orders.T * weight) @ found.waves[used] + 1e-6 * np.array(basis))
    return complex(u), complex(v)


def carrier(found: Reflections, cell: Basis) -> Basis:
    """The sublattice whose two shortest waves the transform should follow: the cell's own, unless they are weak."""
    on_lattice = indexed(found, cell)
    waves, power = np.rint(indices(found.waves[on_lattice], cell)) @ np.array(cell), found.power[on_lattice]

    def weaker(basis: Basis) -> float:
        """The power of the second strongest of the basis's shortest waves."""
        u, v = basis
        shortest = np.array([u, v, u + v][: 2 + (abs(u + v) < 1.25 * abs(v))])[:, None]
        same = np.minimum(abs(waves - shortest), abs(waves + shortest)) < 0.1 * abs(cell[0])
        return float(np.sort((power * same).max(1, initial=0))[-2])

    pairs = [(complex(u), complex(v)) for u, v in combinations(waves[:8], 2) if abs(cross(u, v)) > 0.4 * abs(u * v)]
    best = max(map(reduce, pairs), key=weaker, default=cell)
    return cell if weaker(reduce(cell)) >= (_WEAK_AMONG_MANY if found.is_rich else _WEAK) * weaker(best) else best


def least_window(found: Reflections, followed: np.ndarray) -> float:
    """The σ, in pixels, at which neighbouring reflections ripple a followed wave by about 0.1 % of its length."""
    waves, power = np.r_[found.waves, -found.waves], np.r_[found.power, found.power]
    least = 0.0
    for wave in followed if len(waves) else ():
        distance = abs(waves - wave)
        own = distance < 1.5 * found.resolution
        if own.any() and not own.all():
            ripple = np.sqrt(power[~own] / power[own].max()) * distance[~own] / abs(wave)
            # Squeezing passes a wave at a distance d with the gain exp(−π²σ²d²).
            least = max(least, float((np.sqrt(np.log(np.maximum(ripple / 1e-3, 1))) / (np.pi * distance[~own])).max()))
    return least
