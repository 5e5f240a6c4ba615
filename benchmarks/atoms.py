"""Atoms in crystals of random motif, against the truth and the Cramér-Rao bound.

python benchmarks/atoms.py [COUNT [FIRST_SEED]]
"""

import sys

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic._motifs import expected_counts, grains_of_columns, random_motif

SHAPE = 448, 448


def draw(seed):
    """A third each have dark columns, two grains, or dumbbells. All have vacancies, dopants and scattered columns."""
    random = np.random.default_rng(seed)
    sigma, count = random.uniform(1.4, 3), random.integers(1, 6)
    least = sigma * (2.7 if random.random() < 1 / 3 else 3.8)
    side = sigma * random.uniform(4.6, 6.5) * np.sqrt(count)
    ratio, gamma = [(1, 120), (1, 90), (1.35, 90), (1, 107), (1.3, 103)][random.integers(5)]
    lattice = sst.Lattice(side, ratio * side, gamma)
    angles = random.uniform(0, 360) + np.array([0, 27])[: 1 + (random.random() < 1 / 3)]
    true = grains_of_columns(SHAPE, lattice, random_motif(lattice, count, least, random), angles, 0.99 * least)
    true = true.where(random.random(len(true.places)) > 0.003)
    is_odd = random.random(len(true.places)) < 0.005
    scatter = 0.1 * sigma * (random.normal(size=(len(is_odd), 2)) @ [1, 1j])
    true = true._replace(places=true.places + scatter, heights=true.heights * (1 + 0.8 * is_odd))
    peak = random.uniform(30, 150)
    peak, floor = (-peak, 2.2 * peak) if random.random() < 1 / 3 else (peak, 0.2 * peak)
    mean = expected_counts(SHAPE, true, sigma, peak, floor)
    return random.poisson(mean), mean, true._replace(heights=true.heights * peak), is_odd, sigma


def bound(true, mean, sigma, half=60):
    """The least error of the columns in the middle, if only the width and the background are known."""
    middle, offsets = (SHAPE[1] - 1j * SHAPE[0]) / 2, np.arange(-half, half)
    near = true.where(np.maximum(abs((true.places - middle).real), abs((true.places - middle).imag)) < half - 1)
    apart = (middle + offsets - 1j * offsets[:, None]).reshape(-1, 1) - near.places
    bells = np.exp(-0.5 * abs(apart / sigma) ** 2) * (abs(apart) < 4 * sigma)
    slopes = np.hstack(
        [bells * near.heights * apart.real / sigma**2, bells * near.heights * apart.imag / sigma**2, bells]
    )
    slopes = sparse.csr_array(
        slopes / np.sqrt(mean[np.ix_(SHAPE[0] // 2 + offsets, SHAPE[1] // 2 + offsets)]).reshape(-1, 1)
    )
    variances = np.linalg.inv((slopes.T @ slopes).toarray()).diagonal().reshape(3, -1)[:2].mean(0)
    is_whole = abs(near.places - middle) < half - 3 * sigma
    return {site: np.median(variances[is_whole & (near.sites == site)]) for site in np.unique(near.sites[is_whole])}


def measure(seed):
    image, mean, true, is_odd, sigma = draw(seed)
    atoms = sst.analyze(image).atoms

    def inner(places):
        return np.maximum(abs(places.real - 223.5), abs(places.imag + 223.5)) < 223.5 - 3 * sigma

    found = (atoms["col"] - 1j * atoms["row"]).to_numpy()
    distance, match = KDTree(np.c_[found.real, found.imag]).query(np.c_[true.places.real, true.places.imag])
    hit = inner(true.places) & (distance < sigma)
    rows, errors = atoms.iloc[match[hit]], found[match[hit]] - true.places[hit]
    least = pd.Series(true.sites[hit]).map(bound(true, mean, sigma))
    return {
        "seed": seed,
        "found": hit.sum() / inner(true.places).sum(),
        "false": 1 - np.isin(np.flatnonzero(inner(found)), match[distance < sigma]).mean(),
        "site right": np.mean(rows["site"] == true.sites[hit]),
        "error over the bound": np.sqrt(np.mean(abs(errors) ** 2 / 2 / least)),
        "within one bar": np.mean(abs(np.array([errors.real, errors.imag])) < rows["position_error"].to_numpy()),
        "dopants missed": np.sum(is_odd[hit] & ~rows["odd"]),
        "falsely odd": np.sum(~is_odd[hit] & rows["odd"]),
        "dopants": is_odd[hit].sum(),
        "columns": hit.sum(),
    }


def main(count=40, first=0):
    table = pd.DataFrame(map(measure, range(first, first + count))).set_index("seed")
    print(table.round(3).to_string(), table.agg(["min", "median", "max", "sum"]).round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
