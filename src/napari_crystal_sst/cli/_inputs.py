"""From a batch's files to the images that are analysed."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.analysis.inputs._source import Source
from napari_crystal_sst.formats._read import read_images


def groups(args: Namespace) -> list[list[Path]]:
    """The files that make one image: all of them, if --turns has an angle for each, and otherwise each alone."""
    is_one_scene = args.turns is not None and np.size(args.turns) == len(args.files) > 1
    return [args.files] if is_one_scene else [[path] for path in args.files]


def read_group(paths: list[Path]) -> list[Micrograph]:
    if len(paths) == 1:
        return read_images(paths[0])
    from napari_crystal_sst.api._scan import stacked  # only a corrected batch needs this

    channels = list(map(read_images, paths))
    if len(set(map(len, channels))) > 1:
        raise InputError("The turned files hold different numbers of images: give files with the same channels.")
    return list(map(stacked, zip(*channels, strict=True)))


def corrected(source: Source, args: Namespace) -> Source:
    if not (args.correct_scan or args.turns is not None or args.restore):
        return source
    from napari_crystal_sst.api._scan import correct_scan

    image = Micrograph(source.image, source.name, source.options.pixel_size)
    restore: Any = True if args.restore == "ideal" else args.restore
    image = correct_scan(image, source.options.reference, turns=args.turns, restore=restore)
    return Source(image.data, source.replace(frame_time=None).options, source.name, source.from_file, image.history)
