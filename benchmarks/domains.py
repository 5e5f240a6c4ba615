"""How often domains are found, and how often they are made up: python benchmarks/domains.py [COUNT] [FIRST SEED].

Each crystal has a random lattice, two to four columns and shot noise, and half of them each of a thickness wedge, a
terrace, dirt, a bend that shifts the light columns, and a shaking scan. It is drawn with one motif, and with two.
"""

import sys
from collections import Counter

import numpy as np
from random_crystals import random_lattice, random_motif, unindexed_by_a_smaller_cell
from scipy import ndimage

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _columns
from napari_crystal_sst.synthetic import _crystals as make

CHANGES = ("inverted", "one column moved", "one column fainter")


def other_motif(motif, change, lattice, sigma, random):
    other = motif.copy()
    if change == "inverted":
        other[:, :2] = 2 * motif[0, :2] - motif[:, :2]
    elif change == "one column moved":  # by 0.6 σ
        move, edges = 0.6 * sigma * np.exp(2j * np.pi * random.random()), make.edges(lattice)
        other[-1, :2] += np.linalg.solve([edges.real, edges.imag], [move.real, move.imag])
    else:
        other[-1, 2] *= 0.55
    return other


def side(points, middle, size, random):
    """Of a wavy line."""
    z = (points - middle) * np.exp(2j * np.pi * random.random()) / size
    return z.real > random.uniform(-0.15, 0.15) + 0.06 * np.sin(7 * z.imag + random.uniform(0, 7))


def crystal(seed, change):
    random = np.random.default_rng(seed)
    count, sigma = random.integers(2, 5), random.uniform(1.4, 2.5)
    lattice = random_lattice(random, count * (sigma * random.uniform(5, 6.5)) ** 2)
    motif = random_motif(random, lattice, count, 3.2 * sigma, False)
    motif = motif[np.argsort(-motif[:, 2])]
    if unindexed_by_a_smaller_cell(motif, lattice, sigma) < 0.02:
        return crystal(seed + 10**6, change)
    size = int(np.clip(random.uniform(22, 36) * lattice.b, 256, 800))
    shape, middle, angle = (size, size), size * (1 - 1j) / 2, random.uniform(0, 180)
    traits = {name for name in ("wedge", "terrace", "dirt", "bend", "scan") if random.random() < 0.5}

    def is_second(points):
        return side(points, middle, size, np.random.default_rng([seed, 1])) & bool(change)

    second = other_motif(motif, change, lattice, sigma, np.random.default_rng([seed, 2]))
    one, other = (_columns.sites(shape, lattice, angle, own) for own in (motif, second))
    found = np.where(is_second(one[0]), other, one)
    if "bend" in traits:
        tilt = np.sin(((found[0] - middle) * np.exp(2j * np.pi * random.random())).real * 3 / size)
        found[0] += 0.5 * sigma * tilt * (1 - found[1].real) * np.exp(2j * np.pi * random.random())
    points, image = make.positions(shape), _columns.columns(shape, found, sigma)
    thickness = np.zeros(shape)
    if "wedge" in traits:
        thickness += 0.25 * _columns.smooth_field(shape, size / 3, seed)
    if "terrace" in traits:
        thickness += 0.5 * side(points, middle, size, random)
    image = np.exp(thickness) * (image + thickness.clip(0, 1) * (ndimage.gaussian_filter(image, 0.7 * sigma) - image))
    if "dirt" in traits:
        image += random.uniform(0.5, 2) * _columns.dirt(shape, np.sqrt(lattice.area / count), 0.15, seed)
    if "scan" in traits:
        probe = points + _columns.scan_errors(shape, 0.2 * sigma, seed=seed)
        image = ndimage.map_coordinates(image, [-probe.imag, probe.real], mode="nearest")
    return random.poisson((np.maximum(image, 0) + 0.1) * 10 ** random.uniform(1, 2)), is_second(points), traits


def verdict(image, second):
    found = sst.analyze(image)
    domains = np.asarray(found.domains)
    if found.wall_table.empty:
        return "no wall"
    right = max(np.mean((domains == 1)[domains > 0] == side[domains > 0]) for side in (second, ~second))
    return "right" if second.any() and right > 0.95 and len(found.domain_table) == 2 else "a false wall"


def main(count=100, first=0):
    tally = Counter()
    for seed in range(first, first + count):
        for change in ("", CHANGES[seed % 3]):
            image, second, traits = crystal(seed, change)
            try:
                said = verdict(image, second)
            except sst.NoLatticeError:
                said = "refused"
            tally[change or "one motif", said] += 1
            if said != ("right" if change else "no wall"):
                print(seed, change or "one motif", *sorted(traits), f"-> {said}")
    for (change, said), number in sorted(tally.items()):
        print(f"{change}: {said}: {number}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
