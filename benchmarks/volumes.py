"""Accuracy in three dimensions, on generated volumes of 96³ voxels with bonds of 4.5 to 5.5.

python benchmarks/volumes.py [polycrystals] [strain] [defects] [glasses]
"""

import sys
from collections import Counter

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial.transform import Rotation

import napari_crystal_sst as sst
from napari_crystal_sst.core.volume._rotations import TO_XYZ
from napari_crystal_sst.core.volume._structures import KINDS, Crystal
from napari_crystal_sst.synthetic import _volumes as make
from napari_crystal_sst.synthetic._crystals import noisy

SHAPE, SEEDS = (96, 96, 96), 4
VOXELS = np.mgrid[1:96:3, 1:96:3, 1:96:3].reshape(3, -1).T
FROM_A_FACE = np.minimum(VOXELS, 95 - VOXELS).min(1)


def recorded(atoms, bond, condition, seed):
    """The volume, and its voxel's shape."""
    random = np.random.default_rng(seed)
    if condition == "hot":
        atoms = random.normal(atoms[random.random(len(atoms)) > 0.2], 0.1 * bond)
    volume = make.render(atoms, SHAPE, 0.22 * bond)
    if condition == "blurred, fading":
        volume = ndimage.gaussian_filter1d(volume, 0.22 * bond, 0) * np.exp(-np.linspace(0, 1.5, 96))[:, None, None]
    volume = noisy(volume, {"20 dB": 20, "−5 dB": -5, "−15 dB": -15}.get(condition, 6), seed)
    return make.with_missing_wedge(volume, 65) if condition == "wedge" else volume


def polycrystal(kind, condition, seed):
    random = np.random.default_rng([seed, KINDS.index(kind)])
    lattice = make.lattice_of(kind, bond := random.uniform(4.5, 5.5), random.uniform(1.57, 1.87))
    true = make.polycrystal(lattice, SHAPE, 3, random)
    try:
        found = sst.analyze_volume(recorded(true.atoms, bond, condition, seed))
    except sst.NoLatticeError:
        return {"right": 0}
    if found.lattice.kind != kind or abs(found.lattice.spacing / bond - 1) > 0.01:
        return {"right": 0}
    grain, labels = true.grain_at(VOXELS), found.grains[*VOXELS.T]
    deep = (np.minimum(true.depth_at(VOXELS), FROM_A_FACE) > 3 * bond) & (labels > 0)
    errors = Rotation.from_quat(found.orientation[*VOXELS[deep].T], scalar_first=True).inv() * true.turns[grain[deep]]
    errors = np.degrees([(errors * turn).as_rotvec() for turn in Crystal(lattice).group])
    errors = errors[np.linalg.norm(errors, axis=-1).argmin(0), np.arange(deep.sum())]
    own = np.array([np.bincount(labels[grain == index]).argmax() for index in range(3)])
    return {
        "right": len(found.grain_table) == 3,
        "in its grain": np.mean(labels == own[grain]),
        "orientation, °": np.sqrt(3 * np.mean(errors**2)),
        "within a bar": np.mean(abs(errors) < found.angle_error[*VOXELS[deep].T][:, None]),
        "false defects": len(found.dislocations) + len(found.faults),
    }


def polycrystals():
    conditions = "20 dB", "−5 dB", "−15 dB", "hot", "blurred, fading", "wedge"
    rows = [
        {"kind": kind, "condition": condition} | polycrystal(kind, condition, seed)
        for condition in conditions
        for kind in KINDS
        for seed in range(SEEDS)
    ]
    table = pd.DataFrame(rows).astype({"right": int})
    ways = {"right": "mean", "in its grain": "median", "orientation, °": "median", "within a bar": "mean"}
    print(table.groupby("condition", sort=False).agg(ways | {"false defects": "sum"}).round(3).to_string())
    print(table[(table["right"] == 0) | (table["false defects"] > 0)].round(3).to_string())


def strain():
    """A wave of ±1 % along a random direction, in fcc."""
    for decibels in (20, 0):
        for bonds in (6, 9, 14, 24):
            rows = []
            for seed in range(SEEDS):
                random, bond = np.random.default_rng(seed), 5.0
                along, turn = Rotation.random(2, random)
                along, wave = along.apply([1, 0, 0]), 2 * np.pi / (bonds * bond)
                atoms = make.sites(make.lattice_of("fcc", bond), turn, SHAPE)
                atoms = atoms + np.outer(0.01 / wave * np.sin(wave * atoms @ along), along)
                found, deep = (
                    sst.analyze_volume(
                        recorded(atoms, bond, f"{decibels} dB", seed)
                        if decibels
                        else noisy(make.render(atoms, SHAPE, 1.1), 0, seed)
                    ),
                    VOXELS[3 * bond < FROM_A_FACE],
                )
                planted, to = 0.01 * np.cos(wave * deep @ along), TO_XYZ @ along
                pairs = list(zip(*np.triu_indices(3), strict=True))
                measured = np.array([getattr(found, f"strain_{'xyz'[i]}{'xyz'[j]}")[*deep.T] for i, j in pairs])
                true = np.outer([to[i] * to[j] for i, j in pairs], planted)
                measured, true = (part - part.mean(1, keepdims=True) for part in (measured, true))
                bars = abs(measured - true) / found.strain_error[*deep.T]
                kept = np.vdot(measured, true) / np.vdot(true, true)
                rows.append((kept, 100 * (measured - true).std(), np.mean(bars < 1)))
            print(
                "{} dB, {} bonds: kept {:.2f}, error {:.3f} %, within a bar {:.2f}".format(
                    decibels, bonds, *np.mean(rows, 0)
                )
            )


LOOPS = {
    "fcc": ("fcc", (1, 1, 1), (1 / 2, -1 / 2, 0), 1 / 2),
    "bcc": ("bcc", (1, 1, 0), (1 / 2, -1 / 2, 1 / 2), 1 / 2),
    "hcp": ("hcp", (0, 0, 2), (1, 0, 0), 1 / 2),
    "simple cubic": ("simple_cubic", (1, 0, 0), (0, 1, 0), 1 / 2),
    "diamond": ("diamond", (1, 1, 1), (1 / 2, -1 / 2, 0), 5 / 8),
    "Shockley": ("fcc", (1, 1, 1), (1 / 6, 1 / 6, -1 / 3), 1 / 2),
}


def defects():
    """At 0 dB. A loop is right if it is the one line, closed, with its Burgers vector."""
    for name, (kind, planes, burgers, layer) in LOOPS.items():
        for radius in (3, 6):
            tally, lengths = Counter(), []
            for seed in range(SEEDS):
                turn, lattice = Rotation.random(random_state=seed), make.lattice_of(kind, 5)
                atoms, true = make.with_loop(
                    make.sites(lattice, turn, SHAPE), lattice, turn, SHAPE, planes, layer, burgers, 5 * radius
                )
                found = sst.analyze_volume(noisy(make.render(atoms, SHAPE, 1.1), 0, seed))
                lines = found.dislocations
                off = [
                    np.linalg.norm(lines[["burgers_x", "burgers_y", "burgers_z"]] + sign * true, axis=1)
                    for sign in (1, -1)
                ]
                is_true = np.min(off, 0) < 0.5
                is_right = len(lines) == 1 and lines["is_loop"].all()
                tally[
                    "missed" if lines.empty else "wrong b" if not is_true.all() else "right" if is_right else "in part"
                ] += 1
                tally["faults"] += len(found.faults)
                lengths.append(lines["length"].sum() / (10 * np.pi * radius))
            print(f"{name}, radius {radius}: {dict(tally)}; share of the length {np.mean(lengths):.2f}")
    for name, (first, flipped) in make.STACKINGS.items():
        kinds = Counter()
        for seed in range(SEEDS):
            steps = first ** np.arange(50)
            steps[flipped] *= -1
            atoms = make.stacked(steps, 5, Rotation.random(random_state=seed), SHAPE)
            found = sst.analyze_volume(noisy(make.render(atoms, SHAPE, 1.1), 0, seed))
            kinds[f"{list(found.faults['kind'])}, {found.boundary_table['is_twin'].sum()} twin planes"] += 1
        print(name, dict(kinds))


def glasses():
    taken = 0
    for seed in range(20):
        volume = recorded(
            make.liquid(5, SHAPE, np.random.default_rng(seed)), 5, ("20 dB", "blurred, fading", "wedge")[seed % 3], seed
        )
        try:
            taken += bool(sst.analyze_volume(volume))
        except sst.NoLatticeError:
            continue
    print(f"{taken} of 20 glasses are taken for a crystal")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["polycrystals", "strain", "defects", "glasses"]:
        globals()[part]()
