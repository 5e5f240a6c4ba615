"""Outputs appear whole or not at all, and replace only what they are told to."""

import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from napari_crystal_sst._errors import InputError

#: The names in an earlier output that are not its own. None if it is no earlier output at all.
Strangers = Callable[[Path], list[str] | None]


def check_target(path: Path, overwrite: bool, strangers: Strangers) -> None:
    """Even when asked to, replace nothing but an earlier output of the same kind, as it was written."""
    if not os.path.lexists(path) or (path.is_dir() and not path.is_symlink() and not any(path.iterdir())):
        return
    names = strangers(path)
    if names != []:
        which, way_out = (f" ({', '.join(sorted(names)[:3])})", "move them out, or ") if names else ("", "")
        raise InputError(
            f"{path} exists, and holds things that are not this output{which}: {way_out}choose another name."
        )
    if not overwrite:
        raise InputError(f"{path} exists already: choose another name, or ask to overwrite it.")


def any_file(path: Path) -> list[str] | None:
    return [] if path.is_file() else None


def files_in(folder: Path) -> list[str]:
    """At any depth, without those that file browsers drop everywhere."""
    return [
        Path(parent, name).relative_to(folder).as_posix()
        for parent, _, names in os.walk(folder)
        for name in names
        if name not in (".DS_Store", "Thumbs.db", "desktop.ini") and not name.startswith("._")
    ]


def safe_name(name: str) -> str:
    """A name that any file system accepts."""
    return re.sub(r'[\x00-\x1f<>:"/\\|?*]', "_", name).strip(" .")[:80] or "image"


def free_name(path: Path) -> Path:
    """`path`, or else name-2, name-3 and so on."""
    names = (path.with_stem(f"{path.stem}-{n}") if n > 1 else path for n in count(1))
    return next(name for name in names if not os.path.lexists(name))


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror or error}): choose another place.") from error


def _beside(path: Path, role: str) -> Path:
    return path.with_name(f".{path.name}.{role}")


def _remove(path: Path) -> None:
    shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink(missing_ok=True)


@contextmanager
def locked(path: Path, role: str = "lock", patience: float = 0) -> Iterator[None]:
    """Keep other runs from this name. The system frees the lock of a run that dies."""
    from filelock import FileLock, Timeout

    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(_beside(path, role))
        try:
            lock.acquire(timeout=patience)
        except Timeout:
            raise InputError(f"Another run is writing {path}: wait for it, or choose another name.") from None
    try:
        yield
    finally:
        with suppress(OSError):  # Windows removes it on release instead
            _beside(path, role).unlink()
        lock.release()


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Lock an output's name, and put right what a killed run left beside it."""
    with locked(path), writing(path):
        if _beside(path, "replaced").exists() and not os.path.lexists(path):
            _beside(path, "replaced").rename(path)
        _remove(_beside(path, "replaced"))
        _remove(_beside(path, "unfinished"))
        yield


def put_in_place(finished: Path, path: Path) -> None:
    """A folder cannot be renamed over another, so the old one steps aside until the new one is there."""
    if not path.is_dir():
        finished.replace(path)
        return
    old = path.rename(_beside(path, "replaced"))
    try:
        finished.rename(path)
    except OSError:
        old.rename(path)
        raise
    _remove(old)


@contextmanager
def atomically(path: Path, overwrite: bool, strangers: Strangers) -> Iterator[Path]:
    """A name to create a file or a folder under, which becomes `path` if all goes well."""
    with claimed(path):
        check_target(path, overwrite, strangers)
        unfinished = _beside(path, "unfinished")
        try:
            yield unfinished
            check_target(path, overwrite, strangers)
            put_in_place(unfinished, path)
        finally:
            _remove(unfinished)
