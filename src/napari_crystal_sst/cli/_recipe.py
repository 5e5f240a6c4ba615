"""What a batch does to each image: its flags, over any replayed parameters. All of it is checked when it is made."""

import math
import warnings
from argparse import Namespace
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.analysis.inputs._fingerprint import fingerprint
from napari_crystal_sst.analysis.inputs._options import REGIONS
from napari_crystal_sst.analysis.inputs._points import PointsSource
from napari_crystal_sst.analysis.inputs._source import PlanarSource, Source
from napari_crystal_sst.analysis.inputs._volume import VolumeSource
from napari_crystal_sst.api._scan import correct_scan, stacked
from napari_crystal_sst.cli._arguments import FLAGS
from napari_crystal_sst.cli._parameters import Replay, read_parameters, read_region
from napari_crystal_sst.export._request import Request
from napari_crystal_sst.formats._read import read_alike, read_images
from napari_crystal_sst.formats.points._read import holds_points, read_cloud
from napari_crystal_sst.scan._correct import wanted_shape
from napari_crystal_sst.views._profile import Line

#: Flags that are no options of an analysis, and that a volume or points cannot follow.
_OF_A_PLANE = ("spacing", "profile", "video", "phases", "correct_scan", "average", "turns", "restore")


@dataclass(frozen=True)
class Recipe:
    options: dict[str, Any]
    all_phases: bool
    scan: dict[str, Any] | None  # the arguments of `correct_scan`, if the scan is corrected first
    request: Request
    kind: type[Source]

    @classmethod
    def of(cls, args: Namespace) -> "Recipe":
        request = Request(
            args.figure,
            tuple(args.spacing),
            args.panels,
            args.figure_columns,
            args.frame,
            args.profile and Line.of(args.profile),
            args.video,
        )
        replay = read_parameters(args.parameters) if args.parameters else Replay({}, False, None)
        flags = {name: getattr(args, name) for name in FLAGS if getattr(args, name) is not None}
        are_points = args.points or (not args.volume and all(map(holds_points, args.files)))
        kind = PointsSource if are_points else VolumeSource if args.volume else replay.kind
        if args.parameters and replay.kind is not kind:
            raise InputError(
                f"{args.parameters} is of another kind of analysis, and cannot be replayed as {kind.KIND}."
            )
        _check_flags(args, kind, flags)
        regions = {name: read_region(flags[name]) for name in REGIONS if name in flags}
        options = kind.SETTINGS.defaults() | replay.options | flags | regions
        if "atoms" not in flags and {"sites", "columns"} & flags.keys():
            options["atoms"] = True
        reference = kind.SETTINGS(**options).regions.get("reference")
        return cls(options, args.phases or replay.all_phases, _scan(args, replay.scan, reference), request, kind)

    def groups(self, files: list[Path]) -> list[list[Path]]:
        """The files that make one image: all of them, if there is a turn for each, and otherwise each alone."""
        turns = self.scan and self.scan["turns"]
        return [files] if turns and len(turns) == len(files) > 1 else [[path] for path in files]

    def read(self, paths: list[Path]) -> list[Any]:
        if self.kind is PointsSource:
            return [read_cloud(paths[0], self.request.frame)]
        if holds_points(paths[0]):
            raise InputError(f"{paths[0].name}: It lists points: analyse such files in a batch of their own.")
        return read_images(paths[0]) if len(paths) == 1 else list(map(stacked, read_alike(paths)))

    def source(self, image: Micrograph) -> Source:
        if self.kind is not PlanarSource:
            return self.kind.of(image, self.options)
        # Edits were made on the corrected pixels, and are known by those.
        source = PlanarSource.of(image, self.options | {"edits": ()})
        if self.scan is not None:
            done = correct_scan(Micrograph(source.image, source.name, source.options.pixel_size), **self.scan)
            source = replace(
                source.replace(frame_time=None) if done.data.ndim == 2 else source,
                image=done.data,
                history=done.history,
            )
        return replace(source.replace(edits=self.options["edits"]), all_phases=self.all_phases)


def _check_flags(args: Namespace, kind: type[Source], flags: dict[str, Any]) -> None:
    foreign = [name for name in flags if name not in kind.SETTINGS.declared()]
    if kind is PointsSource and args.volume:
        foreign.append("volume")
    if kind is not PlanarSource:
        foreign += [name for name in _OF_A_PLANE if getattr(args, name) not in (None, False, [])]
    if foreign:
        theirs = "a volume" if kind is VolumeSource else "points"
        way_out = "needs --volume" if kind is PlanarSource else f"is for images, not for {theirs}: leave it out"
        raise InputError(f"--{foreign[0].replace('_', '-')} {way_out}.")


def _scan(args: Namespace, replayed: dict[str, Any] | None, reference: Any) -> dict[str, Any] | None:
    given = {name: getattr(args, name) for name in ("turns", "restore", "average") if getattr(args, name) is not None}
    if args.correct_scan is False or not (args.correct_scan or given or replayed is not None):
        return None
    scan = {"turns": None, "restore": None} | (replayed or {}) | given | {"reference": reference}
    scan["restore"] = True if scan["restore"] == "ideal" else scan["restore"]
    wanted_shape(scan["restore"])
    if not math.isfinite(sum(scan["turns"] or ())):
        raise InputError(f"--turns is {scan['turns']}: give an angle in degrees for each frame.")
    if replayed == {} and not (args.correct_scan or given):
        warnings.warn(
            f"{args.parameters} is of a corrected scan, and does not say how. "
            "It is corrected plainly: add any --turns or --restore that it had.",
            stacklevel=1,
        )
    if replayed and args.reference is None:
        if replayed["reference"] is None:
            scan["reference"] = None
        elif reference is None or fingerprint(reference) != replayed["reference"]:
            raise InputError(
                f"{args.parameters} is of a scan that was corrected by a region which it does not hold: "
                "give that as --reference, or add --no-correct-scan."
            )
    return scan
