"""The ``crystal-sst`` command: its arguments, and ``view``. It imports what is slow only once those are read."""

import argparse
import gc
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import napari_crystal_sst as sst
from napari_crystal_sst._atomic import free_name
from napari_crystal_sst._errors import InputError
from napari_crystal_sst.store._header import is_analysis


def _numbers(text: str) -> float | tuple[float, ...]:
    try:
        values = tuple(float(part) for part in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, or numbers joined by commas") from None
    return values if len(values) > 1 else values[0]


def _planes(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(-?\d+), ?(-?\d+)", text)
    if not match or not any(map(int, match.groups())):
        raise argparse.ArgumentTypeError(f"{text!r} is not two whole numbers joined by a comma, such as 1,0")
    return int(match[1]), int(match[2])


def _line(text: str) -> Any:
    if text.count(",") not in (3, 4):
        raise argparse.ArgumentTypeError(f"{text!r} is not a line's two ends, and perhaps its width: 4 or 5 numbers")
    return _numbers(text)


def _sites(text: str) -> list[Any]:
    return [_numbers(site) for site in text.split("/")]


def _lattice(text: str) -> Any:
    return _numbers(text) if "," in text else text


#: The options of `analyze`: how each is read, its placeholder, and its help.
_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "lattice": (_lattice, "KIND|A,B,GAMMA", "a lattice kind, 'fringes', or the cell in pixels and degrees"),
    "lattice_region": (Path, "IMAGE", "learn the lattice where this image is not zero"),
    "algorithm": (int, "1|2", "the paper's algorithm for Angle and BD"),
    "window": (_numbers, "PERIODS|S,T,D", "the window's sigma in lattice periods, or the paper's s,t,d"),
    "refine": (bool, "", "refine the maps from the fitted model, as is done unless --window is given"),
    "band": (_numbers, "R1,R2", "the frequency band, in cycles per pixel"),
    "epsilon": (float, "SHARE", "ignore packets with less than this share of the strongest one's energy"),
    "pixel_size": (_numbers, "NM|Y,X", "the pixel size in nm, instead of the file's"),
    "frame_time": (float, "SECONDS", "the time between frames, instead of the file's"),
    "mask": (Path, "IMAGE", "analyse only where this image is not zero"),
    "reference": (Path, "IMAGE", "measure strain against the lattice where this image is not zero"),
    "axes_angle": (float, "DEGREES", "turn the strain's axes counter-clockwise"),
    "misorientation": (float, "DEGREES", "the least misorientation between two grains"),
    "min_grain_size": (float, "CELLS", "the least size of a grain, in unit cells"),
    "tile_size": (int, "PIXELS", "work in tiles of this size"),
    "atoms": (bool, "", "fit every atomic column, and write atoms.csv and atoms.xyz"),
    "columns": (str, "bright|dark", "what the atoms look like, if the mean cell misleads"),
    "sites": (_sites, "U,V/U,V/…", "list the atoms of these sites, in fractions of the cell's edges as in sites.csv"),
    "defect_place": (str, "inside|boundaries", "list only the defects inside grains, or on boundaries"),
    "min_strength": (float, "SHARE", "list only the defects of at least this strength"),
    "min_confidence": (float, "SHARE", "list only the defects and faults this sure; 0.9 leaves out the doubtful"),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="crystal-sst", description="Analyse atomic-resolution images of crystals.")
    parser.add_argument("--version", action="version", version=sst.__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    view = commands.add_parser("view", help="open napari with a file, or a sample, analysed")
    view.add_argument("file", nargs="?", type=Path, metavar="FILE", help="a micrograph or a saved analysis")

    batch = commands.add_parser(
        "analyze",
        help="write maps, tables and a figure for each file",
        epilog="Exit status: 0 if every file was analysed, 1 if any was not, 2 for a bad option, 130 if interrupted.",
    )
    batch.add_argument("files", nargs="+", type=Path, metavar="FILE")
    batch.add_argument("-o", "--output", required=True, type=Path, metavar="DIR", help="gets a folder for each image")
    batch.add_argument("--figure", choices=("png", "pdf", "svg"), default="png", help="the overview's format")
    batch.add_argument(
        "--spacing", action="append", default=[], type=_planes, metavar="H,K", help="also map these planes' spacing"
    )
    batch.add_argument(
        "--panels",
        type=lambda text: text.split(","),
        metavar="NAME,…",
        help="the overview's maps, such as image,strain_xx",
    )
    batch.add_argument("--figure-columns", type=int, choices=(1, 2), default=2, help="its width, in journal columns")
    batch.add_argument("--frame", type=int, metavar="INDEX", help="the frame of a movie that is drawn and profiled")
    batch.add_argument(
        "--profile", type=_line, metavar="ROW,COL,ROW,COL[,WIDTH]", help="also write the maps along this line"
    )
    batch.add_argument("--phases", action="store_true", help="find every lattice, and write a subfolder for each")
    batch.add_argument(
        "--save", action="store_true", help="also save NAME.sst.zarr, as movies and large images always are"
    )
    batch.add_argument(
        "--parameters", type=Path, metavar="PATH", help="replay an export's parameters.json or a saved analysis"
    )
    earlier = batch.add_mutually_exclusive_group()
    earlier.add_argument("--overwrite", action="store_true", help="replace earlier results of the same name")
    earlier.add_argument("--resume", action="store_true", help="keep earlier results of the same name, and do the rest")
    batch.add_argument("--scheduler", metavar="ADDRESS", help="run frames and tiles on this dask.distributed scheduler")
    batch.add_argument("-q", "--quiet", action="store_true", help="print errors only")
    scan = batch.add_argument_group(
        "scan", "Each of these corrects the scan first, learning from --reference if given."
    )
    scan.add_argument("--correct-scan", action="store_true", help="correct each image, and average each movie")
    scan.add_argument(
        "--turns",
        type=_numbers,
        metavar="DEGREES,…",
        help="how each frame, or else each FILE, is turned from the first",
    )
    scan.add_argument(
        "--restore",
        type=_lattice,
        metavar="ideal|KIND|A,B,GAMMA",
        help="undo steady drift by giving the lattice this shape",
    )
    group = batch.add_argument_group("analysis", "These override --parameters. The defaults are those of analyze().")
    for name, (kind, placeholder, text) in _OPTIONS.items():
        how = {"action": argparse.BooleanOptionalAction} if kind is bool else {"type": kind, "metavar": placeholder}
        group.add_argument(f"--{name.replace('_', '-')}", help=text, **how)  # type: ignore[arg-type]
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy console has no σ
            stream.reconfigure(errors="backslashreplace")
    args = _parser().parse_args(arguments)
    try:
        if args.command == "view":
            return _view(args.file)
        with _uncollected():
            from napari_crystal_sst.cli._batch import run_batch

        return run_batch(args, {name: value for name in _OPTIONS if (value := getattr(args, name)) is not None})
    except InputError as error:
        print(f"crystal-sst: {error}", file=sys.stderr)
        return 1 if args.command == "view" else 2
    except KeyboardInterrupt:
        print("crystal-sst: Interrupted. Run the same command with --resume to go on.", file=sys.stderr)
        return 130


@contextmanager
def _uncollected() -> Iterator[None]:
    """Imports make many lasting objects. Sweeping them, then and at exit, only slows a short run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _view(path: Path | None) -> int:
    if sys.platform in ("win32", "darwin") or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        try:
            import napari

            from napari_crystal_sst.plugin._view import open_viewer
        except ImportError as error:
            raise InputError(f"napari cannot start ({error}): install this package with its [all] extra.") from error
        open_viewer(path)
        napari.run()
        return 0

    if path and is_analysis(path):
        found = sst.load(path)
    else:
        found = sst.analyze(sst.read_micrographs(path)[0] if path else sst.sample())
    picture = free_name(Path.cwd() / "crystal-sst-view.png")
    found.save_figure(picture)
    print(f"{found.summary()}\nThere is no screen, so napari was not opened. The picture is in {picture}")
    return 0
