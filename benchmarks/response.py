"""How much of a feature's strain comes back, against its size: python benchmarks/response.py [FOLDER].

Prints the table of docs/accuracy.md, and draws its figure into FOLDER (docs/images by default).
"""

import sys
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _columns
from napari_crystal_sst.synthetic import _crystals as make

SHAPE, LATTICE, PEAK = (640, 640), sst.Lattice(12, 12, 120), 0.02
POINTS = make.positions(SHAPE)
#: From one lobe to the opposite one, in spacings.
SIZES = 3, 4, 6, 9, 14
WAYS = {
    "default": sst.analyze,
    "the paper's": lambda image: sst.analyze(image, refine=False),
    "corrected scan": lambda image: sst.analyze(sst.correct_scan(image)),
    "corrected, resolution of 3 spacings": lambda image: sst.analyze(sst.correct_scan(image), resolution=3 * LATTICE.a),
}


def lobes(points, size):
    """A displacement along x that sums to zero along each row and column, so that no scan could make it."""
    width = size * LATTICE.a / 2
    z = (points - POINTS.mean()) / width
    return PEAK * np.sqrt(np.e) * width * z.real * z.imag * np.exp(-(abs(z) ** 2) / 2)


def trials(noise, seed):
    probe = POINTS + _columns.scan_errors(SHAPE, seed=seed)
    support = make.amorphous(SHAPE, LATTICE.a, seed)

    def record(points):
        crystal = make.crystal(points, LATTICE, 10 + 17 * seed)
        scene = crystal + 0.7 * support * crystal.std() / support.std() if noise == "on a support" else crystal
        return make.noisy(scene, 5, seed)

    for way, analyze in WAYS.items():
        plain = analyze(record(probe)).strain_xx
        for size in SIZES:
            found, planted = analyze(record(probe - lobes(probe, size))), np.gradient(lobes(POINTS, size), axis=1)
            seen, peaks = np.nan_to_num(found.strain_xx - plain), abs(planted) > 0.75 * PEAK
            yield {
                "noise": noise,
                "way": way,
                "size": size,
                "kept": (seen * planted).sum() / (planted**2).sum(),
                "bars": np.nanmedian((abs(seen - planted) / found.strain_error)[peaks]),
            }


if __name__ == "__main__":
    plt.switch_backend("agg")
    rows = pd.DataFrame(row for case in product(("white", "on a support"), range(4)) for row in trials(*case))
    table = rows.groupby(["noise", "way", "size"], sort=False).mean()
    print(table.unstack().round(2).to_string())
    figure, panels = plt.subplots(1, 2, figsize=(8, 3.2), sharey=True, layout="constrained")
    for axes, (noise, own) in zip(panels, table["kept"].groupby("noise", sort=False), strict=True):
        for way in WAYS:
            axes.semilogx(own[noise][way], ".-", label=way)
        axes.set(title=f"Noise: {noise}", xlabel="Distance between the lobes (spacings)", ylim=(0, 1.05))
        axes.set_xticks(SIZES, map(str, SIZES))
        axes.minorticks_off()
    panels[0].set_ylabel("Share of the strain that is kept")
    panels[1].legend(frameon=False, fontsize=8)
    figure.savefig(
        (Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "docs/images") / "response.png", dpi=90
    )
