"""Two random lattices side by side; two sheets at each twist, and over part of the image; particles with fringes.

python benchmarks/phases.py [COUNT [FIRST_SEED]]
"""

import sys
from collections import Counter
from itertools import product

import numpy as np

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _crystals as make
from napari_crystal_sst.synthetic._columns import smooth_field

POINTS, MIDDLE = make.positions((480, 520)), 260 - 240j
SHAPES = (1, 120), (1, 90), (1.35, 90), (1, 107), (1.3, 103)


def random_crystal(random):
    (ratio, gamma), a = SHAPES[random.integers(len(SHAPES))], random.uniform(6.5, 17)
    lattice, motif = sst.Lattice(a, ratio * a, gamma), [(0, 0, 1), (0.5, 0.5, 0.45)][: random.integers(1, 3)]
    return lattice, make.crystal(POINTS, lattice, random.uniform(0, 360), motif)


def outcome(seed):
    """The second lies past a straight line, or in a disc."""
    random = np.random.default_rng(seed)
    (one, first), (other, second) = random_crystal(random), random_crystal(random)
    beyond = ((POINTS - MIDDLE) * np.exp(2j * np.pi * random.random())).real > random.uniform(0, 120)
    inside = beyond if seed % 2 else abs(POINTS - MIDDLE) < random.uniform(80, 160)
    image = np.where(inside, random.uniform(0.6, 1.4) * second + random.uniform(-0.3, 0.3), first)
    phases = sst.analyze_phases(make.noisy(image, random.uniform(0, 15), seed))
    if len(phases) != 2:
        return "one phase" if len(phases) == 1 else "too many phases"
    if not np.allclose(sorted(phase.lattice.area for phase in phases), sorted([one.area, other.area]), rtol=0.03):
        return "a wrong cell"
    agreement = max(np.mean((phases.labels == label) == inside) for label in (1, 2))
    return "right" if agreement > 0.95 else "under 95 % of the labels right"


def stack_outcome(seed):
    """Beside the stack is vacuum, one of its sheets, another grain, or another lattice."""
    random = np.random.default_rng(seed)
    a, angle, twist = random.uniform(7, 11), random.uniform(0, 360), random.uniform(5, 29)
    lattice, motif = sst.Lattice(a, a, 120), [(0, 0, 1), (1 / 3, 2 / 3, 0.6)][: random.integers(1, 3)]
    lower, upper, grain = (make.crystal(POINTS, lattice, angle + turn, motif) for turn in (0, twist, 30 + twist / 2))
    beyond = ((POINTS - MIDDLE) * np.exp(2j * np.pi * random.random())).real > random.uniform(-100, 80)
    inside = beyond if seed // 4 % 2 else abs(POINTS - MIDDLE) < random.uniform(130, 200)
    beside = (0, lower, grain, random_crystal(random)[1])[seed % 4]
    image = np.where(inside, lower + random.uniform(0.6, 1) * upper, beside)
    phases = sst.analyze_phases(make.noisy(image, random.uniform(0, 12), seed))
    if phases.table["sheet"].sum() < 2:
        return "no sheets, with a warning" if phases.warnings else "no sheets"
    agreement = np.mean(np.where(inside, abs(phases.twist - twist) < 0.5, np.isnan(phases.twist)))
    return "right" if agreement > 0.95 else "under 95 % of the twists right"


def twists():
    lattice, points = sst.Lattice(9, 9, 120), make.positions((512, 512))
    for twist in (1.5, 2, 2.5, 3, 5, 10, 20, 29):
        image = make.crystal(points, lattice, 11) + make.crystal(points - 3, lattice, 11 + twist)
        phases = sst.analyze_phases(make.noisy(image, 8))
        error = len(phases) == 2 and np.sqrt(np.nanmean((phases.twist - twist) ** 2))
        print(f"{twist}°:", f"rms error {error:.3f}°" if error else f"one crystal, {len(phases.warnings)} warnings")


def particles(seed):
    """The errors in spacing, angle and diameter of 16 dark particles on glass, with up to three spacings of fcc."""
    random = np.random.default_rng(seed)
    widest, darkness = random.uniform(6, 9), random.uniform(0, 2)
    image, truth = random.uniform(0.3, 1) * smooth_field(POINTS.shape, widest / 6, seed), []
    for row, col in product(range(60, 480, 120), range(65, 520, 130)):
        spacing, angle = widest / random.choice([1, 1.155, 1.633][: 1 + seed % 3]), random.uniform(0, 180)
        radius, place = random.uniform(3.5, 6.2) * widest, POINTS - (col - 1j * row)
        thickness = np.sqrt(np.maximum(1 - abs(place / radius) ** 2, 0))
        fringes = np.cos(2 * np.pi * (place * np.exp(-1j * np.radians(angle))).real / spacing + random.uniform(0, 7))
        image += (thickness > 0) * (fringes - darkness * thickness)
        truth.append((row, col, spacing, angle, 2 * radius))
    found = sst.analyze(image, lattice="fringes")
    for row, col, spacing, angle, diameter in truth:
        if label := found.grains[row, col]:
            grain = found.grain_table.iloc[label - 1]
            turn = (grain["angle"] - angle + 90) % 180 - 90
            yield grain["spacing"] / spacing - 1, turn, grain["equivalent_diameter"] / diameter - 1


def main(count=100, first=0):
    print(Counter(map(outcome, range(first, first + count))))
    twists()
    print(Counter(map(stack_outcome, range(first, first + count))))
    errors = [each for seed in range(first, first + count) for each in particles(seed)]
    spacing, angle, diameter = np.sqrt(np.mean(np.square(errors), axis=0))
    print(f"Particles found: {len(errors) / count / 16:.1%}")
    print(f"rms error: {spacing:.2%} in spacing, {angle:.2f}° in angle, {diameter:.1%} in diameter")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
