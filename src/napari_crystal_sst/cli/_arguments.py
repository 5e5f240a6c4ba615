"""The command's arguments. It imports nothing slow."""

import argparse
import glob
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from napari_crystal_sst._version import __version__
from napari_crystal_sst.analysis.inputs import _checks
from napari_crystal_sst.analysis.inputs._options import OPTIONS, REGIONS
from napari_crystal_sst.analysis.inputs._volume import VolumeOptions

#: The flags that each release added. A flag may be shortened as far as any release has let it be.
_RELEASES = (
    "help output figure save parameters overwrite resume scheduler quiet lattice lattice-region algorithm window band "
    "epsilon pixel-size frame-time mask reference axes-angle misorientation min-grain-size tile-size",
    "spacing panels figure-columns frame profile phases correct-scan turns restore refine no-refine atoms no-atoms "
    "columns sites defect-place min-strength",
    "resolution min-confidence no-correct-scan average no-average video volume voxel-size voxel-shape points",
)
#: The options of `analyze` and `analyze_volume` that have a flag.
FLAGS = {name: option for name, option in (OPTIONS | VolumeOptions.declared() | OPTIONS).items() if option.help}


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    args = _parser().parse_args(list(_spelled_out(arguments)))
    if args.command == "analyze":
        args.files = [path for pattern in args.files for path in _matches(pattern)]
    return args


def _spelled_out(arguments: Sequence[str]) -> Iterator[str]:
    """With whole flags, each joined to a negative value, which argparse would take for another flag."""
    left = list(arguments)
    while left and left[0] != "--":
        word = left.pop(0)
        if not word.startswith("--"):
            yield word
            continue
        if "=" not in word and left and re.match(r"-\.?\d", left[0]) and not Path(left[0]).exists():
            word += f"={left.pop(0)}"
        flag, equals, value = word[2:].partition("=")
        yield f"--{_whole(flag, value if equals else ''.join(left[:1]))}{equals}{value}"
    yield from left


def _whole(flag: str, value: str) -> str:
    if flag == "frame":  # it was short for --frame-time before it was a flag
        return flag if re.fullmatch(r"-?\d+", value) or not re.match(r"[\d.]", value) else "frame-time"
    known: list[str] = []
    for added in _RELEASES:
        known += added.split()
        if len(matches := [name for name in known if name.startswith(flag)]) == 1:
            return matches[0]
    return flag


def _matches(pattern: str) -> list[Path]:
    """Windows' shells leave wildcards, and the home folder's ~, to the program."""
    pattern = os.path.expanduser(pattern)  # noqa: PTH111
    if os.path.lexists(pattern):
        return [Path(pattern)]
    # Brackets are common in names, and no wildcard on Windows.
    found = glob.glob(pattern.replace("[", "[[]"), recursive=True)  # noqa: PTH207
    return [Path(name) for name in sorted(found) or [pattern]]


def _value(text: str) -> Any:
    """A number, numbers joined by commas, lists of those joined by slashes, or else a word."""
    try:
        numbers = [tuple(float(part) for part in row.split(",")) for row in text.split("/")]
    except ValueError:
        return text
    return numbers if len(numbers) > 1 else numbers[0] if len(numbers[0]) > 1 else numbers[0][0]


def _numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(float(part) for part in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, or numbers joined by commas") from None


def _planes(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(-?\d+), ?(-?\d+)", text)
    if not match or not any(map(int, match.groups())):
        raise argparse.ArgumentTypeError(f"{text!r} is not two whole numbers joined by a comma, such as 1,0")
    return int(match[1]), int(match[2])


def _line(text: str) -> tuple[float, ...]:
    if text.count(",") not in (3, 4):
        raise argparse.ArgumentTypeError(f"{text!r} is not a line's two ends, and perhaps its width: 4 or 5 numbers")
    return _numbers(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="crystal-sst", description="Analyse atomic-resolution images of crystals.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    view = commands.add_parser("view", help="open napari with a file, or a sample, analysed")
    view.add_argument("file", nargs="?", type=Path, metavar="FILE", help="a micrograph or a saved analysis")

    batch = commands.add_parser(
        "analyze",
        help="write maps, tables and a figure for each file",
        epilog="Exit status: 0 if every file was analysed, 1 if any was not, 2 for a bad option, 130 if interrupted.",
    )
    batch.add_argument("files", nargs="+", metavar="FILE")
    batch.add_argument("-o", "--output", required=True, type=Path, metavar="DIR", help="gets a folder for each image")
    batch.add_argument("--figure", choices=("png", "pdf", "svg"), default="png", help="the overview's format")
    batch.add_argument(
        "--spacing", action="append", default=[], type=_planes, metavar="H,K", help="also map these planes' spacing"
    )
    batch.add_argument(
        "--panels",
        type=lambda text: tuple(text.split(",")),
        metavar="NAME,…",
        help="the overview's maps, such as image,strain_xx",
    )
    batch.add_argument("--figure-columns", type=int, choices=(1, 2), default=2, help="its width, in journal columns")
    batch.add_argument(
        "--frame",
        type=int,
        metavar="INDEX",
        help="the frame of a movie that is drawn and profiled, or of a trajectory; -1 is the last",
    )
    batch.add_argument(
        "--profile", type=_line, metavar="ROW,COL,ROW,COL[,WIDTH]", help="also write the maps along this line"
    )
    batch.add_argument("--video", action="store_true", help="also write each movie's figure as movie.mp4")
    batch.add_argument(
        "--volume", action="store_true", help="take each stack as a volume; --lattice is then fcc, bcc, hcp, …"
    )
    batch.add_argument(
        "--points", action="store_true", help="take each file for coordinates, as is done if all look so"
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
    scan.add_argument(
        "--correct-scan", action=argparse.BooleanOptionalAction, help="correct each image, and average each movie"
    )
    scan.add_argument(
        "--average", action=argparse.BooleanOptionalAction, help="--no-average registers a movie's frames instead"
    )
    scan.add_argument(
        "--turns",
        type=_numbers,
        metavar="DEGREES,…",
        help="how each frame, or else each FILE, is turned from the first",
    )
    scan.add_argument(
        "--restore",
        type=_value,
        metavar="ideal|KIND|A,B,GAMMA",
        help="undo steady drift by giving the lattice this shape",
    )
    group = batch.add_argument_group(
        "analysis", "These override --parameters and the file. An IMAGE marks a region where it is not zero."
    )
    for name, option in FLAGS.items():
        if option.check is _checks.flag:
            how: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        else:
            how = {"type": Path if name in REGIONS else _value, "metavar": option.placeholder}
        group.add_argument(f"--{name.replace('_', '-')}", help=option.help, **how)
    return parser
