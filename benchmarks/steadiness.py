"""How much of the answer changes when the same picture is mirrored, trimmed, turned or resized.

python benchmarks/steadiness.py [COUNT | FILE ...]
"""

import sys
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial import KDTree

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _crystals as make
from napari_crystal_sst.synthetic._flawed import flawed_crystal
from napari_crystal_sst.synthetic._phase_field import polycrystal

LATTICES = sst.Lattice(10, 10, 120), sst.Lattice(10, 10, 90), sst.Lattice(9, 12.5, 90)
#: In spacings: a partner is this near, and defects nearer to the edge of either view than that do not count.
NEAR, MARGIN = 1.5, 2


def changes(side):
    """Each one's name, and the matrix, offset and side that take a pixel of the new view to its place in the old."""
    turn = np.radians(5)
    rotation, inner = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]), int(0.91 * side)
    yield "mirrored", np.diag([1.0, -1]), np.array([0, side - 1]), side
    yield "trimmed", np.eye(2), np.array([3, 5]), side - 6
    yield "turned", rotation, side / 2 - rotation @ np.full(2, inner / 2), inner
    yield "resized", np.eye(2) / 1.25, np.zeros(2), int(1.25 * (side - 1))


def compare(first, second, matrix, offset):
    side, spacing, row = second.shape[0], first.lattice.a, {}
    for kind in ("dislocation", "vacancy"):
        one, other = (found.defects[found.defects["kind"] == kind] for found in (first, second))
        places = one[["row", "col"]].to_numpy(), other[["row", "col"]].to_numpy() @ matrix.T + offset
        lone, is_sure = [], []
        for table, own, others in ((one, *places), (other, *places[::-1])):
            in_second = np.linalg.solve(matrix, (own - offset).T).T
            counts = (abs(in_second - side / 2) < side / 2 - MARGIN * spacing).all(1)
            lone += list(KDTree(others).query(own[counts])[0] > NEAR * spacing)
            is_sure += list(table["confidence"][counts] >= 0.9)
        row |= {kind: len(lone), f"lone {kind}": sum(lone)}
        row |= {f"sure {kind}": sum(is_sure), f"lone sure {kind}": sum(np.logical_and(lone, is_sure))}
    before = ndimage.affine_transform(first.grains, matrix, offset, second.shape, order=0, mode="nearest")
    overlap = pd.crosstab(before.ravel(), second.grains.ravel()).to_numpy()
    agreed = min(overlap.max(0).sum(), overlap.max(1).sum()) / overlap.sum()
    return row | {"other grain": 1 - agreed, "other cell": first.lattice.kind != second.lattice.kind}


def scenes(count):
    for seed in range(count):
        relaxed = polycrystal(seed=seed)
        for snr in (10, -5):
            yield f"polycrystal, {snr} dB", make.noisy(relaxed, snr, seed)
            for lattice in LATTICES:
                yield f"bicrystal, {snr} dB", flawed_crystal(lattice, snr, seed)[0]


def micrographs(paths):
    """The upper left square of each, of up to 1100 px, in grey."""
    for path in paths:
        image = np.asarray(sst.read_micrographs(path)[0].data, np.float32)
        image = image if image.ndim == 2 else image[..., :3].mean(-1) if image.shape[-1] <= 4 else image[0]
        side = min(*image.shape, 1100)
        yield "micrographs", image[:side, :side]


def main(images):
    rows = []
    for scene, image in images:
        with suppress(sst.NoLatticeError):
            first = sst.analyze(image)
            for name, matrix, offset, side in changes(len(image)):
                second = sst.analyze(ndimage.affine_transform(image, matrix, offset, (side, side), mode="nearest"))
                rows.append({"scene": scene, "change": name} | compare(first, second, matrix, offset))
    print(len(rows), "changes compared")
    for by in ("scene", "change"):
        groups = pd.DataFrame(rows).groupby(by)
        sums, shares = groups.sum(numeric_only=True), groups[["other grain", "other cell"]].mean()
        for kind in ("dislocation", "sure dislocation", "vacancy"):
            shares[f"lone {kind}"] = sums[f"lone {kind}"] / sums[kind]
        print((100 * shares).round(1).join(sums[["dislocation", "vacancy"]]).to_string(), end="\n\n")


if __name__ == "__main__":
    given = sys.argv[1:] or ["8"]
    main(scenes(int(given[0])) if given[0].isdigit() else micrographs(given))
