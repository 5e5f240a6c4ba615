"""The ``crystal-sst`` command: a batch, or ``view``. It imports what is slow only once its arguments are read."""

import gc
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import napari_crystal_sst as sst
from napari_crystal_sst._atomic import free_name
from napari_crystal_sst._errors import InputError
from napari_crystal_sst.cli._arguments import parse
from napari_crystal_sst.store._header import is_analysis


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy console has no σ
            stream.reconfigure(errors="backslashreplace")
    args = parse(sys.argv[1:] if arguments is None else arguments)
    try:
        if args.command == "view":
            return _view(args.file)
        with _uncollected():
            from napari_crystal_sst.cli._batch import run_batch

        return run_batch(args)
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

    from napari_crystal_sst.formats.points._read import holds_points

    if path and is_analysis(path):
        found = sst.load(path)
    elif path and holds_points(path):
        found = sst.analyze_points(sst.read_points(path))
    else:
        image = sst.read_micrographs(path)[0] if path else sst.sample()
        found = sst.analyze_volume(image) if image.plane_spacing else sst.analyze(image)
    picture = free_name(Path.cwd() / "crystal-sst-view.png")
    found.save_figure(picture)
    print(f"{found.summary()}\nThere is no screen, so napari was not opened. The picture is in {picture}")
    return 0
