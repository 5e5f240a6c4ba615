"""The share of points in the right grain, against their scatter and the share that is missing.

python benchmarks/points.py
"""

import numpy as np
import pandas as pd

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _volumes as make

GRAINS, EDGES = 4, np.diag([30.0, 30, 30])  # in bonds


def share_right(kind, scatter, missing, seed):
    """Of all points, those on the boundaries too. Each true grain is paired with one found grain at most."""
    random = np.random.default_rng(seed)
    atoms, labels, _ = make.periodic_polycrystal(make.lattice_of(kind, 1), EDGES, GRAINS, random)
    is_kept = random.random(len(atoms)) >= missing
    cloud = sst.PointCloud(random.normal(atoms[is_kept], scatter), cell=EDGES, origin=np.zeros(3))
    try:
        found = sst.analyze_points(cloud)
    except sst.NoLatticeError:
        return 0
    shared = pd.crosstab(labels[is_kept], found.points["grain"]).drop(columns=0, errors="ignore")
    return (found.lattice.kind == kind) * shared.max(axis=1).groupby(shared.idxmax(axis=1)).max().sum() / is_kept.sum()


if __name__ == "__main__":
    print("Scatter along each axis, in bonds; then the least and the mean share of fcc, bcc and hcp, twice each")
    for scatter in (0, 0.1, 0.15, 0.2, 0.25):
        row = []
        for missing in (0, 0.3, 0.6, 0.8):
            shares = [share_right(kind, scatter, missing, n) for n, kind in enumerate(2 * ("fcc", "bcc", "hcp"))]
            row.append(f"{missing:.0%} missing: {min(shares):.1%}, {np.mean(shares):.1%}")
        print(scatter, *row, sep=" | ", flush=True)
