"""Time and memory, as ratios taken in one run.

python benchmarks/speed.py [image] [start] [movie] [mosaic] [volume] [points]

All by default. The mosaic needs 2 GB in the temporary folder. Linux and macOS only.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft, ndimage

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _volumes
from napari_crystal_sst.synthetic._columns import scan_errors
from napari_crystal_sst.synthetic._crystals import crystal, noisy, positions
from napari_crystal_sst.synthetic._motifs import expected_counts, grains_of_columns
from napari_crystal_sst.synthetic._phase_field import polycrystal

MAPS = ("angle", "bd", "vol")
EVERYTHING = (*MAPS, "strain_xx", "strain_yy", "strain_xy", "grains", "defects", "grain_table", "boundary_table")
OF_THE_MODEL = ("model", "residual", "displacement_x", "displacement_y", "rotation", "warnings")
BOX = np.diag([37.5] * 3)  # in bonds


def compute(image, names, **options):
    found = sst.analyze(image, **options)
    return [getattr(found, name) for name in names]


def compute_phases(image):
    phases = sst.analyze_phases(image)
    return phases.labels, phases.interfaces, [getattr(found, name) for found in phases for name in EVERYTHING]


def compute_volume(volume, names):
    found = sst.analyze_volume(volume)
    return [getattr(found, name) for name in names]


def columns_of_two_grains(shape):
    """A perovskite, with shot noise."""
    true = grains_of_columns(shape, sst.Lattice(12.2, 12.2, 90), ((0, 0, 1), (0.5, 0.5, 0.5)), [5, 32], 8)
    return np.random.default_rng(0).poisson(expected_counts(shape, true, 1.7, 90, 15)).astype(np.uint16)


def plain_gpa(image):
    """Geometric phase analysis of one grain, after Hÿtch: two masked peaks, and the gradients of their phases."""
    spectrum = fft.fft2(image - image.mean(), workers=-1)
    ky, kx = (fft.fftfreq(n).astype(np.float32) for n in image.shape)
    power, peaks, gradients = abs(spectrum) * (np.hypot(ky[:, None], kx) > 0.02), [], []
    for _ in range(2):
        row, col = np.unravel_index(power.argmax(), power.shape)
        peak = ky[row], kx[col]
        width = np.hypot(*peak) / (2 * np.pi)
        mask = np.outer(np.exp(-0.5 * ((ky - peak[0]) / width) ** 2), np.exp(-0.5 * ((kx - peak[1]) / width) ** 2))
        wave = fft.ifft2(spectrum * mask, workers=-1)
        gradients.append([np.angle(np.roll(wave, -1, axis) * wave.conj()) / (2 * np.pi) for axis in (0, 1)])
        power *= abs(ky[:, None] * peak[1] - kx * peak[0]) > 0.7 * np.hypot(*peak) ** 2
        peaks.append(peak)
    return np.tensordot(np.linalg.inv(peaks), np.array(gradients), 1)


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def ratio(work, unit, rounds=9):
    """The two are timed in turn after a warm-up, so that the machine's moods touch both."""
    work(), unit()
    times = np.array([(seconds(work), seconds(unit)) for _ in range(rounds)])
    return np.median(times[:, 0] / times[:, 1]), np.median(times[:, 0])


def in_new_process(*arguments):
    """Seconds, and peak resident memory in GB, of one of the jobs below."""
    done = subprocess.run([sys.executable, __file__, "--job", *map(str, arguments)], capture_output=True, check=True)
    return map(float, done.stdout.split()[-2:])


def job(kind, size, folder):
    import dask.array as da

    image, size = np.load(Path(folder, "image.npy")), int(size)
    start = time.perf_counter()
    if kind == "image":
        compute(np.tile(image, (size, size)), EVERYTHING)
    elif kind == "points":
        atoms, shifts = np.load(Path(folder, "points.npy")), np.indices((size,) * 3).reshape(3, -1).T @ BOX
        places = (atoms + shifts[:, None]).reshape(-1, 3)
        sst.analyze_points(sst.PointCloud(places, cell=size * BOX, origin=np.zeros(3)))
    elif kind == "volume":
        tiled = da.tile(da.from_array(np.load(Path(folder, "volume.npy"))), (size,) * 3)
        sst.analyze_volume(tiled, store=Path(tempfile.mkdtemp(dir=folder), "result"))
    else:
        # The phase field crystal is periodic, so it can be rolled and tiled with no seam.
        rolled = da.stack([da.roll(da.from_array(image), 2 * frame, 1).rechunk(-1) for frame in range(size)])
        source = rolled if kind == "movie" else da.tile(da.from_array(image), (size, size))
        sst.analyze(source, store=Path(tempfile.mkdtemp(dir=folder), "result"))
    status = Path("/proc/self/status")  # unlike ru_maxrss, this does not start from the parent's peak
    if status.exists():
        peak = 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    else:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(time.perf_counter() - start, peak / 1e9)


def report(name, text):
    print(f"{name:<52} {text}", flush=True)


def report_movies(image, double, folder):
    """Under fresh noise. In the second the strain swings, so that all of each frame is measured again."""
    frames = np.array([noisy(image.astype(np.float32), 16, seed) for seed in range(16)]).clip(0, 255).astype(np.uint8)
    drifting = np.array([np.roll(frame, 2 * index, 1) for index, frame in enumerate(frames)])
    restless = np.array(
        [ndimage.affine_transform(x, [1, 1 + 0.001 * (i % 2)], mode="wrap") for i, x in enumerate(frames)]
    )

    def saved(source):
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            sst.analyze(source, store=Path(scratch, "result"))
            return sum(path.stat().st_size for path in Path(scratch).rglob("*") if path.is_file())

    for name, work, count in (
        ("a drifting frame's tables", lambda: sst.analyze(drifting).defects, 16),
        ("a drifting frame, analysed and saved", lambda: saved(drifting), 16),
        ("a frame in which everything moves", lambda: sst.analyze(restless).defects, 16),
        ("1024² of a 6144² mosaic, analysed and saved", lambda: saved(np.tile(image, (6, 6))), 36),
    ):
        units, taken = ratio(work, lambda count=count: [np.fft.fft2(double) for _ in range(count)], 3)
        report(name, f"{units:.1f} units, {1000 * taken / count:.0f} ms")
    report("a saved frame of 8-bit pixels", f"{saved(drifting) / 16e6:.1f} MB")


def report_volumes(folder):
    atoms = _volumes.polycrystal(_volumes.lattice_of("fcc", 4.8), (128,) * 3, 4, np.random.default_rng(0)).atoms
    volume = noisy(_volumes.render(atoms, (128,) * 3, 1.05), 10)
    np.save(folder / "volume.npy", np.interp(volume, (volume.min(), volume.max()), (0, 255)).astype(np.uint8))
    double = volume.astype(float)
    unit = np.median([seconds(lambda: np.fft.fftn(double)) for _ in range(9)])
    report("numpy.fft.fftn of 128³, the unit", f"{1000 * unit:.0f} ms")
    for name, outputs in {
        "128³: orientation, BD, Vol, grains and lines": ("orientation", "bd", "vol", "grains", "dislocations"),
        "128³: its atoms, analysis included": ("atoms",),
    }.items():
        units, taken = ratio(partial(compute_volume, volume, outputs), lambda: np.fft.fftn(double), 7)
        report(name, f"{units:.1f} units, {taken:.2f} s")
    for size in (2, 3, 4):
        taken, memory = in_new_process("volume", size, folder)
        report(
            f"{128 * size}³, analysed and saved",
            f"{taken:.0f} s, {taken / unit / size**3:.1f} units a 128³, {memory:.2f} GB",
        )


def report_points(folder):
    """A periodic polycrystal, which is repeated."""
    random, double = np.random.default_rng(0), np.zeros((128,) * 3)
    atoms = _volumes.periodic_polycrystal(_volumes.lattice_of("fcc", 1), BOX, 4, random)[0]
    np.save(folder / "points.npy", random.normal(atoms, 0.05))
    unit = np.median([seconds(lambda: np.fft.fftn(double)) for _ in range(9)])
    for size in (1, 1, 2, 3):  # the first warms up
        (taken, memory), count = in_new_process("points", size, folder), len(atoms) * size**3
        report(f"{count} points", f"{taken:.1f} s, {taken / unit / count * 1e5:.0f} units for 100 000, {memory:.2f} GB")


def main(parts, folder):
    image = polycrystal(1024, 4)
    image = np.interp(image, (image.min(), image.max()), (0, 255)).round().astype(np.uint8)
    np.save(folder / "image.npy", image)
    double, heavy, large = image.astype(float), noisy(image.astype(np.float32), -10), np.tile(image, (4, 4))
    points = positions(image.shape)
    shaky = noisy(crystal(points + scan_errors(image.shape), sst.Lattice(16, 16, 90), 10), 8)
    hexagons, squares = crystal(points, sst.Lattice(9, 9, 120), 10), crystal(points, sst.Lattice(11, 11, 90), 25)
    two_phases = noisy(np.where(points.real < 600, hexagons, squares), 10)
    unit = np.median([seconds(lambda: np.fft.fft2(double)) for _ in range(15)])
    report("numpy.fft.fft2 of 1024², the unit", f"{1000 * unit:.1f} ms")

    if "image" in parts:
        for name, work in {
            "plain GPA of one grain": lambda: plain_gpa(image.astype(np.float32)),
            "Angle, BD and Vol, the paper's": lambda: compute(image, MAPS, refine=False),
            "Angle, BD and Vol, with lattice detection": lambda: compute(image, MAPS),
            "those, strain, grains, defects and tables": lambda: compute(image, EVERYTHING),
            "those, the model, the residual and the summary": lambda: compute(image, (*EVERYTHING, *OF_THE_MODEL)),
            "correct_scan, of a shaky 1024²": lambda: sst.correct_scan(shaky),
            "two phases, with their maps and tables": lambda: compute_phases(two_phases),
            "every output at −10 dB": lambda: compute(heavy, EVERYTHING),
        }.items():
            units, taken = ratio(work, lambda: np.fft.fft2(double))
            report(name, f"{units:.1f} units, {1000 * taken:.0f} ms")
        columns = columns_of_two_grains(image.shape)
        units, taken = ratio(lambda: sst.analyze(columns).atoms, lambda: np.fft.fft2(double))
        count = len(sst.analyze(columns).atoms)
        report(
            f"{count} atoms, analysis included",
            f"{units:.1f} units, {1000 * taken:.0f} ms, {count / taken:.0f} a second",
        )
        growth, taken = ratio(lambda: compute(large, EVERYTHING), lambda: compute(image, EVERYTHING), 3)
        report("every output at 4096², over 1024²", f"{growth:.1f} times, {taken:.2f} s")
        for size in (1, 4):
            _, memory = in_new_process("image", size, folder)
            report(f"peak memory of the process at {1024 * size}²", f"{memory:.2f} GB")
    if "start" in parts:
        command = [Path(sys.executable).with_name("crystal-sst"), "analyze", folder / "image.npy", "-q", "--overwrite"]
        fresh = os.environ | {"NUMBA_CACHE_DIR": str(folder / "numba"), "MPLCONFIGDIR": str(folder / "matplotlib")}
        times = [
            seconds(lambda: subprocess.run([*command, "-o", folder / "out"], env=fresh, check=True)) for _ in range(6)
        ]
        report("crystal-sst analyze, first ever", f"{times[0]:.1f} s")
        report("crystal-sst analyze, later", f"{np.median(times[1:]):.1f} s")
        code = "import time, typing, pathlib, logging, dataclasses; t = time.time(); import {}; print(time.time() - t)"
        taken = subprocess.check_output([sys.executable, "-c", code.format("napari_crystal_sst.plugin._reader")])
        report("import of the package and its reader", f"{1000 * float(taken):.0f} ms")
    if "volume" in parts:
        report_volumes(folder)
    if "points" in parts:
        report_points(folder)
    if "movie" in parts:
        report_movies(image, double, folder)
    for kind, size, name in ("movie", 20, "20 frames"), ("movie", 200, "200 frames"), ("mosaic", 16, "16384²"):
        if kind in parts:
            taken, memory = in_new_process(kind, size, folder)
            report(f"{name}, analysed and saved", f"{taken:.0f} s, {taken / unit:.0f} units, {memory:.2f} GB")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        job(*sys.argv[2:])
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(sys.argv[1:] or ["image", "start", "movie", "mosaic", "volume", "points"], Path(scratch))
