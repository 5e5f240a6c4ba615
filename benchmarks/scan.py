"""What is left of the scan's errors on known truth, over random crystals: python benchmarks/scan.py [COUNT]."""

import sys

import numpy as np
import pandas as pd

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _columns
from napari_crystal_sst.synthetic import _crystals as make

SHAPE, STRAIN = (512, 512), 0.02
POINTS = make.positions(SHAPE)
MIDDLE, ACROSS = POINTS.mean(), abs(np.arange(512) - 255.5)


def trial(seed):
    """A layer along the columns for the reference, and along the rows for the pair and the series."""
    random = np.random.default_rng(seed)
    a, angle = random.uniform(10, 22), random.uniform(0, 90)
    lattice = sst.Lattice(a, a * random.choice([1, 1.3]), 90) if seed % 2 else sst.Lattice(a, a, 120)
    motif = (0, 0, 1), (*random.uniform(0.3, 0.7, 2), random.uniform(0, 0.6))

    def frame(index=0, normal=0, turn=0, offset=0, snr=8):
        probe = POINTS - MIDDLE + _columns.scan_errors(SHAPE, seed=100 * seed + index)
        points = offset + probe * np.exp(-1j * np.radians(turn))
        stretched = normal * STRAIN / (1 + STRAIN) * np.clip((points * np.conj(normal)).real, -90, 90)
        return make.noisy(make.crystal(points - stretched, lattice, angle, motif, 0.14), snr, 100 * seed + index)

    series = [frame(index, 1j, offset=index * a * (0.12 + 0.1j), snr=-3) for index in range(12)]
    ways = {
        "uncorrected": (frame(), 0),
        "one image": (sst.correct_scan(frame()), 0),
        "reference": (sst.correct_scan(frame(normal=1), POINTS.real < 140), 1),
        "pair": (sst.correct_scan([frame(0, 1j), frame(1, 1j, 90)], turns=(0, 90)), 1j),
        "series": (sst.correct_scan(np.array(series)), 1j),
    }
    for way, (image, normal) in ways.items():
        found = sst.analyze(image)
        strain, bars = (
            (found.strain_xx.T, found.strain_error.T) if normal == 1 else (found.strain_yy, found.strain_error)
        )
        outside, inside = np.ix_((90 + 3 * a < ACROSS) & (ACROSS < 220), ACROSS < 220), 90 - 2 * a > ACROSS
        error = strain[outside] - np.nanmean(strain[outside])
        kept = (np.nanmean(strain[inside, 36:-36]) - np.nanmean(strain[outside])) / STRAIN if normal else np.nan
        yield {
            "way": way,
            "rms %": 100 * np.nanstd(error),
            "layer": kept,
            "in one bar": np.mean(abs(error) < bars[outside]),
        }


if __name__ == "__main__":
    table = pd.DataFrame(row for seed in range(int(sys.argv[1]) if sys.argv[1:] else 8) for row in trial(seed))
    print(table.groupby("way", sort=False).agg(["min", "median", "max"]).round(3).to_string())
