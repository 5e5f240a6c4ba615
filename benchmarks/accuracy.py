"""The refined maps and the paper's against known truth.

python benchmarks/accuracy.py [FOLDER]

Prints the first tables of docs/accuracy.md, and draws its first figure into FOLDER (docs/images by default).
"""

import sys
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import ndimage

import napari_crystal_sst as sst
from napari_crystal_sst.core._grid import wrap
from napari_crystal_sst.synthetic import _columns
from napari_crystal_sst.synthetic import _crystals as make

POINTS = make.positions((512, 512))
HEXAGONS, SQUARES = sst.Lattice(9, 9, 120), sst.Lattice(10, 10, 90)
MODES = {"refined": True, "paper": False}
COMPONENTS = ("strain_xx", "strain_yy", "strain_xy")


def unstrained_grains():
    rows = []
    for cell in (9, 9, 120), (9, 9, 90), (8, 11.5, 90), (9, 9, 107), (8, 10.5, 103):
        lattice = sst.Lattice(*cell)
        image, grain, angles = make.polycrystal((1024, 1024), lattice)
        inside = np.pad(ndimage.maximum_filter(grain, 3) == ndimage.minimum_filter(grain, 3), 1)
        inside = ndimage.distance_transform_edt(inside)[1:-1, 1:-1] > 8 * lattice.b
        for snr, seed, (mode, refine) in product((20, 0, -10), range(6), MODES.items()):
            found = sst.analyze(make.noisy(image, snr, seed), refine=refine)
            error = abs(wrap(found.angle - angles[grain], lattice.angle_period))[inside]
            covered = [(abs(getattr(found, name)) < found.strain_error)[inside].mean() for name in COMPONENTS]
            rows.append({
                "SNR": snr, "mode": mode, "lattice": lattice.kind,
                "Angle rms": np.sqrt(np.mean(error**2)), "εxx rms %": 100 * found.strain_xx[inside].std(),
                "Angle in": np.mean(error < found.angle_error[inside]), "strain in": np.mean(covered),
            })  # fmt: skip
    table = pd.DataFrame(rows).groupby(["SNR", "mode", "lattice"]).mean().groupby(["SNR", "mode"]).agg(["min", "max"])
    print(f"Unstrained grains; 'in' is the share within one error bar\n{table.round(4).to_string()}\n")


def strain_of(displacement):
    """(component, row, col), to first order. A dislocation's cut is left out."""
    slopes = [displacement(POINTS + way) - displacement(POINTS - way) for way in (0.01, 0.01j)]
    along_x, along_y = (np.where(abs(slope) > 1, np.nan, slope) / 0.02 for slope in slopes)
    gradient = np.array([[1 - along_x.real, -along_y.real], [-along_x.imag, 1 - along_y.imag]])
    stretch = np.linalg.inv(np.nan_to_num(gradient.transpose(2, 3, 0, 1)) + 1e-9 * np.eye(2))
    half = (stretch @ stretch.swapaxes(-1, -2) - np.eye(2)) / 2
    strain = half - half @ half / 2
    return np.where(np.isnan(along_x + along_y), np.nan, [strain[..., 0, 0], strain[..., 1, 1], strain[..., 0, 1]])


def layer(points):
    return 1j * 0.03 / 1.03 * np.clip((points * np.exp(-0.15j)).imag + 340, 0, 100) * np.exp(0.15j)


def rolling(points):
    return 0.5 * np.sin(points.real / 50 + points.imag / 70) + 0.4j * np.cos(points.imag / 45 - points.real / 90)


def dislocation(points):
    return make.dislocation(points, 253.3 - 257.6j, make.edges(HEXAGONS, 25)[0], poisson=0.25)


def strained_fields(folder):
    fields = {
        "Layer": (layer, SQUARES, 0),
        "Smooth field": (rolling, HEXAGONS, 0),
        "Dislocation": (dislocation, HEXAGONS, -10),
    }
    figure, panels = plt.subplots(3, 3, figsize=(8, 7.6), layout="constrained")
    for axes, (name, (displacement, lattice, snr)) in zip(panels, fields.items(), strict=True):
        clean, truth = make.crystal(POINTS - displacement(POINTS), lattice, 25), strain_of(displacement)
        counted = np.isfinite(truth[0]) & (abs(POINTS - 253 + 258j) > 14)
        pictures = {f"{name}, εyy": truth[1]}
        for mode, refine in MODES.items():
            rows = []
            for seed in range(6):
                found = sst.analyze(make.noisy(clean, snr, seed), refine=refine)
                error = np.array([getattr(found, component) for component in COMPONENTS]) - truth
                error -= np.nanmedian(error, axis=(1, 2), keepdims=True)
                rows.append(
                    (
                        100 * np.sqrt(np.mean(error[:, counted] ** 2)),
                        np.mean((abs(error) < found.strain_error)[:, counted]),
                    )
                )
            pictures[f"{mode}, {snr} dB"] = truth[1] + error[1]
            print(
                f"{name} at {snr} dB, {mode}: rms error {{:.3f}} %, {{:.0%}} within one bar".format(*np.mean(rows, 0))
            )
        for panel, (title, values) in zip(axes, pictures.items(), strict=True):
            panel.imshow(values, cmap="RdBu_r", vmin=-0.02, vmax=0.02)
            panel.set(title=title, xticks=[], yticks=[])
    figure.savefig(folder / "refined.png", dpi=80)


def steps():
    """The width of the straight ramp that would be as wrong across each edge of the layer."""
    displacement, depth = _columns.layer(POINTS, 0.03, 100, 8)
    clean, bins = make.crystal(POINTS - displacement, SQUARES, 8), np.rint(depth).astype(int) + 50
    near, truth = (bins >= 0) & (bins < 200), 0.03 * ((depth > 0) & (depth < 100))
    for snr, (mode, refine) in product((15, 0), MODES.items()):
        rows = []
        for seed in range(6):
            error = sst.analyze(make.noisy(clean, snr, seed), refine=refine, axes_angle=8).strain_yy - truth
            error -= np.median(error[~near])
            profile = np.bincount(bins[near], error[near]) / np.bincount(bins[near]) / 0.03
            rows.append((2 * abs(profile).sum() / 10, 1 + profile[75:125].mean(), 100 * error[~near].std()))
        print(
            f"Step at {snr} dB, {mode}: {{:.1f}} spacings wide, {{:.0%}} of its height, {{:.3f}} % beside it".format(
                *np.mean(rows, 0)
            )
        )


if __name__ == "__main__":
    plt.switch_backend("agg")
    unstrained_grains()
    steps()
    strained_fields(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "docs/images")
