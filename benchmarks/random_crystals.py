"""How often a crystal of unknown motif gets a wrong cell or a false defect.

python benchmarks/random_crystals.py [COUNT] [FIRST SEED]

Each has one of the five lattices, 1 to 12 columns, and shot noise. Some have a glide plane, dark columns, dirt,
a surface, a slow strain or a shaking scan. None has a defect.
"""

import sys
from collections import Counter

import numpy as np
from scipy import ndimage

import napari_crystal_sst as sst
from napari_crystal_sst.core.lattice._bravais import dual
from napari_crystal_sst.synthetic import _columns
from napari_crystal_sst.synthetic import _crystals as make


def random_lattice(random, area):
    kind = str(random.choice(["hexagonal", "square", "rectangular", "centered_rectangular", "oblique"]))
    ratio, gamma = {
        "hexagonal": (1, 120),
        "square": (1, 90),
        "rectangular": (random.uniform(1.15, 2.2), 90),
        "centered_rectangular": (1, random.uniform(98, 112)),
        "oblique": (random.uniform(1.25, 1.6), random.uniform(97, 102)),
    }[kind]
    a = np.sqrt(area / ratio / np.sin(np.radians(gamma)))
    return sst.Lattice(a, a * ratio, gamma, kind)


def random_motif(random, lattice, count, apart, glide):
    """Columns at least `apart` pixels from one another."""
    motif, basis = np.empty((0, 3)), make.edges(lattice)
    for _ in range(2000):
        u, v, brightness = *random.random(2), random.uniform(0.3, 1)
        tried = np.vstack([motif, [(u, v, brightness), (u + 0.5, -v, brightness)][: 1 + glide]])
        gaps = tried[:, None, :2] - tried[:, :2]
        if abs((gaps - gaps.round()) @ basis)[np.triu_indices(len(tried), 1)].min(initial=np.inf) >= apart:
            motif = tried
        if len(motif) >= count:
            break
    return motif


def unindexed_by_a_smaller_cell(motif, lattice, sigma):
    """The least share of the power that any cell of half or a third of the size leaves out."""
    orders = np.mgrid[-12:13, -12:13].reshape(2, -1).T
    lengths = abs(orders @ np.array(dual(tuple(make.edges(lattice)))))
    power = abs(np.exp(2j * np.pi * orders @ motif[:, :2].T) @ motif[:, 2]) ** 2 * np.exp(
        -((2 * np.pi * sigma * lengths) ** 2)
    )
    power[lengths == 0] = 0
    shifts = [np.array([i, j]) / n for n in (2, 3) for i in range(n) for j in range(n) if i or j]
    return min(power[abs(orders @ shift - (orders @ shift).round()) > 0.01].sum() for shift in shifts) / power.sum()


def random_crystal(seed):
    random = np.random.default_rng(seed)
    count, sigma = random.integers(1, 13), random.uniform(1.3, 3)
    lattice = random_lattice(random, count * (sigma * random.uniform(5, 6.5)) ** 2)
    glide = lattice.kind == "rectangular" and count > 1 and random.random() < 0.6
    motif = random_motif(random, lattice, count, 3.2 * sigma, glide)
    if unindexed_by_a_smaller_cell(motif, lattice, sigma) < 0.02:  # its cell is a matter of taste
        return random_crystal(seed + 10**6)
    shape = (int(np.clip(random.uniform(12, 30) * lattice.b, 256, 900)),) * 2
    traits = {name for name in ("dark", "dirt", "surface", "strain", "jitter") if random.random() < 0.3} | (
        {"glide"} if glide else set()
    )

    found = _columns.sites(shape, lattice, random.uniform(0, 180), motif)
    middle = found[0] - shape[0] * (1 - 1j) / 2
    if "surface" in traits:
        edge = (middle * np.exp(2j * np.pi * random.random())).real < 0.2 * shape[0]
        found = found[:, edge if random.random() < 0.5 else abs(middle) < 0.42 * shape[0]]
    if "strain" in traits:
        found[0] += 0.01 * shape[0] / 6 * np.sin(found[0].real * 6 / shape[0]) * np.exp(2j * np.pi * random.random())
    image = _columns.columns(shape, found, sigma)
    if "dirt" in traits:
        image += random.uniform(0.5, 3) * _columns.dirt(shape, np.sqrt(lattice.area / count), 0.15, seed)
    if "jitter" in traits:
        rows, cols = np.indices(shape)
        image = ndimage.map_coordinates(
            image, [rows, cols + random.normal(0, 0.15 * sigma, (shape[0], 1))], mode="nearest"
        )
    image = np.exp(-0.7 * image) if "dark" in traits else image + 0.1
    return (
        random.poisson(np.maximum(image, 0) * 10 ** random.uniform(0.7, 2.3) * (4 if "dark" in traits else 1)),
        lattice,
        len(motif),
        traits,
    )


def faults_of(image, lattice, traits):
    try:
        found = sst.analyze(image)
    except sst.NoLatticeError:
        return {"refused": ""}
    cell = found.lattice
    is_right = cell.kind == lattice.kind and np.allclose([cell.a, cell.b], [lattice.a, lattice.b], rtol=0.02)
    checks = {
        "wrong cell": not is_right and cell,
        "false defect": len(found.defects) + len(found.faults) and [*found.defects["kind"], *found.faults["kind"]],
        "not one grain": len(found.grain_table) != 1 and len(found.grain_table),
        "much left blank": not traits & {"surface", "dirt"} and np.isnan(found.angle).mean() > 0.02,
        "false scan warning": "jitter" not in traits and any("scan" in text for text in found.warnings),
    }
    return {name: value for name, value in checks.items() if value}


def main(count=300, first=0):
    tally = Counter()
    for seed in range(first, first + count):
        image, lattice, columns, traits = random_crystal(seed)
        if faults := faults_of(image, lattice, traits):
            print(
                seed,
                f"{lattice.kind} {lattice.a:.1f} {lattice.b:.1f} {lattice.gamma:.0f}, {columns} columns",
                *traits,
                faults,
            )
        tally.update(faults.keys())
    for name in ("refused", "wrong cell", "false defect", "not one grain", "much left blank", "false scan warning"):
        print(f"{name}: {tally[name]} of {count}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
