"""The experiments of Yang, Lu and Ying (2015), on images generated here, with the paper's own maps.

python benchmarks/paper.py [FOLDER]

Prints their figures in docs/accuracy.md, and draws its figures into FOLDER (docs/images by default).
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import ot
import pandas as pd
from matplotlib.colors import ListedColormap
from scipy import ndimage
from scipy.spatial import KDTree

import napari_crystal_sst as sst
from napari_crystal_sst import stages
from napari_crystal_sst.analysis.results import _colours
from napari_crystal_sst.core._grid import block_mean, wrap
from napari_crystal_sst.synthetic import _crystals as make
from napari_crystal_sst.synthetic._phase_field import LATTICE, polycrystal, relax, tilt_boundary

SNRS = (35, 30, 25, 20, 15, 10, 5, 0, -5, -10, -15, -17.5, -20, -22.5, -25)
DRAWS, BINS = 10, 32
WHEEL = ListedColormap(_colours.colours("crystal-angle"))
ANGLE, BD = {"cmap": WHEEL, "vmin": 0, "vmax": 60}, {"cmap": "gray_r", "vmin": 0.2, "vmax": 1}
VOL = {"cmap": "RdBu_r", "vmin": -0.08, "vmax": 0.08}


def show(axes, values, title, **look):
    picture = axes.imshow(values, **(look or {"cmap": "gray"}))
    axes.set(title=title, xticks=[], yticks=[])
    if look:
        plt.colorbar(picture, ax=axes, shrink=0.8)


def sheet(rows, cols):
    return plt.subplots(rows, cols, figsize=(3 * cols, 2.6 * rows), layout="constrained")


def earth_movers(one, other):
    """How far, in pixels, the mass of one BD map must move on average to make the other."""
    size = len(one) // BINS
    masses = [block_mean(bd, size).ravel().astype(float) for bd in (one, other)]
    places = size * np.indices((BINS, BINS)).reshape(2, -1).T
    return ot.emd2(*(mass / mass.sum() for mass in masses), ot.dist(places, metric="euclidean"), numItermax=10**7)


def dislocations(found):
    return found.defects.query("kind == 'dislocation'")[["row", "col"]].to_numpy()


def recall(found, clean):
    """The share of the clean image's dislocations found within two spacings."""
    return np.mean(KDTree(dislocations(found)).query(dislocations(clean))[0] < 2 * LATTICE.a)


def noise_study(image, folder):
    """Section 4.3, carried on until the method fails."""
    clean = {algorithm: sst.analyze(image, algorithm=algorithm, refine=False) for algorithm in (1, 2)}
    interior = ndimage.distance_transform_edt(np.pad(clean[2].bd < 0.35, 1))[1:-1, 1:-1] > 4 * LATTICE.a
    rows = []
    for snr in SNRS:
        for draw in range(DRAWS):
            try:
                second = sst.analyze(make.noisy(image, snr, draw), refine=False)
            except sst.NoLatticeError:
                rows += [{"algorithm": algorithm, "SNR": snr, "found": 0} for algorithm in clean]
                continue
            for algorithm, truth in clean.items():
                found = second.replace(algorithm=algorithm)
                change = wrap(found.angle - truth.angle, 60)
                row = {"algorithm": algorithm, "SNR": snr, "found": 1, "crystal": np.isfinite(change).mean()}
                row |= {"EMD": earth_movers(found.bd, truth.bd), "mean": np.nanmean(change), "std": np.nanstd(change)}
                rows.append(row | {"interior std": np.nanstd(change[interior]), "recall": recall(found, truth)})
    table = pd.DataFrame(rows).groupby(["algorithm", "SNR"], sort=False).mean().sort_index(ascending=[True, False])
    print(f"\nNoise study, {len(dislocations(clean[2]))} dislocations\n{table.round(3).to_string()}")

    figure, panels = sheet(1, 4)
    titles = {"EMD": "EMD of BD (px)", "mean": "Mean Angle change (°)", "std": "Std of Angle change (°)"}
    for axes, (column, title) in zip(panels, (titles | {"crystal": "Share seen as crystal"}).items(), strict=True):
        for algorithm in clean:
            axes.plot(table.loc[algorithm, column], ".-", label=f"Algorithm {algorithm}")
        axes.set(title=title, xlabel="SNR (dB)", xlim=(37, -27))
    panels[2].plot(table.loc[2, "interior std"], ".--", color="C1", label="2, inside grains")
    panels[2].legend()
    figure.savefig(folder / "noise.png", dpi=90)


def toy(folder):
    found = sst.analyze(sst.sample("toy"), algorithm=1, refine=False)
    spectrum, maps = stages.radial_spectrum(found.image), stages.rotation_and_boundaries(found)
    figure, (top, bottom) = sheet(2, 4)
    show(top[0], found.image[412:612, 412:612], "The toy, at its boundary")
    power = np.log10(abs(np.fft.fftshift(np.fft.fft2(found.image)))[332:692, 332:692])
    show(top[1], ndimage.maximum_filter(power, 3).clip(1.5, 4), "Spectrum")
    top[2].plot(1024 * spectrum.radius[1:300], spectrum.energy[1:300])
    top[2].axvspan(1024 * found.band.r1, 1024 * found.band.r2, alpha=0.3, color="C1")
    top[2].set(title="E(r) and the band", xlabel="cycles per image")
    top[3].plot(np.arange(462, 562), np.c_[maps.te1[:, 462:562].mean(0), maps.te2[:, 462:562].mean(0)])
    top[3].set(title="TE₁ and TE₂", xlabel="column")
    for axes, col in zip(bottom, (256, 512, 768), strict=False):
        polar = stages.polar_energy(found, 512, col)
        axes.pcolormesh(polar.angle, 1024 * polar.radius, np.sqrt(polar.energy), cmap="inferno")
        axes.set(title=f"$T_f$ at column {col}", xlabel="direction (°)", ylim=(80, 160))
    show(bottom[3], found.angle, "Angle (°)", **ANGLE)
    figure.savefig(folder / "toy.png", dpi=80)
    errors = abs(found.angle[40:-40, 40:470] - 15).max(), abs(found.angle[40:-40, 554:-40] - 52.5).max()
    print(f"\nToy: N = {1024 / found.lattice.plane_spacing:.3f}; worst Angle errors {errors[0]:.4f}°, {errors[1]:.4f}°")


def algorithms(folder):
    points, burgers = make.positions((512, 512)), make.edges(LATTICE, 0)[0] * np.exp(2j * np.pi / 3 * np.arange(3))
    cores = 256 - 256j + 90j * burgers / LATTICE.a
    slip = sum(make.dislocation(points, core, b) for core, b in zip(cores, burgers, strict=True))
    images = {
        "3° boundary": tilt_boundary(3, 384),
        "Three dislocations": relax(points - slip, np.zeros(points.shape), 100)[96:-96, 96:-96],
    }
    figure, rows = sheet(2, 5)
    for panels, (name, image) in zip(rows, images.items(), strict=True):
        first, second = (sst.analyze(image, algorithm=algorithm, refine=False) for algorithm in (1, 2))
        show(panels[0], image, name)
        show(panels[1], wrap(second.angle, 60), "Angle (°)", cmap="PuOr", vmin=-5, vmax=5)
        show(panels[2], first.bd, "BD, Algorithm 1", **BD)
        show(panels[3], second.bd, "BD, Algorithm 2", **BD)
        show(panels[4], second.vol, "Vol and Burgers vectors", **VOL)
        defects = second.defects
        panels[4].quiver(*defects[["col", "row", "burgers_x", "burgers_y"]].to_numpy().T, scale=0.25, scale_units="x")
        at = tuple(dislocations(second).round().astype(int).T)
        peaks = [ndimage.maximum_filter(found.bd, 19)[at].mean() for found in (first, second)]
        b = (defects["burgers_x"] + 1j * defects["burgers_y"]).to_numpy()
        circle = (at[1] - 1j * at[0])[:, None] + 20 * (turn := np.exp(2j * np.pi * np.arange(72) / 72))
        dipoles = ndimage.map_coordinates(second.vol, [-circle.imag, circle.real], order=1) @ turn
        print(f"{name}: BD at the cores {peaks[0]:.2f} by Algorithm 1, {peaks[1]:.2f} by 2", end="; ")
        print(f"Vol dipoles at {np.angle(dipoles / b, deg=True).round()}° from b")
    figure.savefig(folder / "algorithms.png", dpi=80)


def heavy_noise(image, folder):
    image, clean = image / abs(image).max(), sst.analyze(image, refine=False)
    figure, rows = sheet(3, 4)
    for panels, deviation in zip(rows, (0, 0.5, 1.4), strict=True):
        found = sst.analyze(image + deviation * np.random.default_rng(0).normal(size=image.shape), refine=False)
        show(panels[0], found.image[:200, :200], f"Noise {deviation}, a corner")
        for axes, values, title, look in zip(
            panels[1:], (found.angle, found.bd, found.vol), ("Angle (°)", "BD", "Vol"), (ANGLE, BD, VOL), strict=True
        ):
            show(axes, values, title, **look)
        if deviation:
            both = np.isfinite(found.vol) & (clean.bd < 0.3)
            print(
                f"Noise {deviation} ({20 * np.log10(image.std() / deviation):.1f} dB): window {found.window}", end=", "
            )
            print(
                f"{found.grains.max()} of {clean.grains.max()} grains, dislocation recall {recall(found, clean):.2f}",
                end=", ",
            )
            print(f"correlation of Vol {np.corrcoef(found.vol[both], clean.vol[both])[0, 1]:.2f}")
    figure.savefig(folder / "heavy-noise.png", dpi=70)


if __name__ == "__main__":
    out = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "docs/images"
    out.mkdir(parents=True, exist_ok=True)
    plt.switch_backend("agg")
    phase_field = polycrystal(1024, 4)
    toy(out)
    algorithms(out)
    heavy_noise(phase_field, out)
    noise_study(phase_field, out)
