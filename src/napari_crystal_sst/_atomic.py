"""Outputs appear whole or not at all, and replace only what they are told to."""

import hashlib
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
#: The most bytes in a name, on any file system; and those that are left for our endings and numbers.
_LONGEST, _FOR_ENDINGS = 255, 21
#: Starts the names of our working files where those must lie inside the output.
_INSIDE = ".crystal-sst"


def target(path: str | os.PathLike[str]) -> Path:
    """Where an output of this name lies. A link stays, and what it points to is written."""
    return Path(os.path.realpath(Path(path).expanduser()))


def _is_litter(name: str) -> bool:
    """File browsers drop these everywhere."""
    return name in (".DS_Store", "Thumbs.db", "desktop.ini", ".directory") or name.startswith(("._", _INSIDE))


def check_target(path: Path, overwrite: bool, strangers: Strangers) -> None:
    """Even when asked to, replace nothing but an earlier output of the same kind, as it was written."""
    if not os.path.lexists(path) or (path.is_dir() and all(_is_litter(entry.name) for entry in path.iterdir())):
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
    """At any depth, without the litter."""
    files = (Path(parent, name).relative_to(folder) for parent, _, names in os.walk(folder) for name in names)
    return [file.as_posix() for file in files if not any(map(_is_litter, file.parts))]


def readable(name: str) -> str:
    """A file's name as text. One that is not UTF-8 is taken to be in Windows' code page."""
    try:
        return name.encode().decode()
    except UnicodeEncodeError:
        return name.encode(errors="surrogateescape" if os.name == "posix" else "replace").decode("cp1252", "replace")


def safe_name(name: str) -> str:
    """A name that any file system accepts."""
    name = re.sub(r'[\x00-\x1f<>:"/\\|?*]', "_", readable(name)).strip(" .")[:80]
    return name.encode()[: _LONGEST - _FOR_ENDINGS].decode(errors="ignore") or "image"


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
    """The name of a working file. It lies inside a folder that is a disk of its own, or whose parent is read-only."""
    if path.is_dir() and (os.path.ismount(path) or not os.access(path.parent, os.W_OK)):
        return path / f"{_INSIDE}.{role}"
    name = os.fsencode(path.name)
    is_long = len(name) + len(role) + 2 > _LONGEST
    return path.with_name(f".{hashlib.sha256(name).hexdigest() if is_long else path.name}.{role}")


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
    if finished.parent == path or path.samefile(os.curdir):
        _refill(path, finished)
        return
    old = path.rename(_beside(path, "replaced"))
    try:
        finished.rename(path)
    except OSError:
        old.rename(path)
        raise
    _remove(old)


def _refill(folder: Path, finished: Path) -> None:
    """For a folder that must stay where it is, as one that a shell stands in."""
    old = _beside(folder, "replaced")
    old.mkdir()
    for origin, destination in ((folder, old), (finished, folder)):
        for entry in [entry for entry in origin.iterdir() if not _is_litter(entry.name)]:
            entry.rename(destination / entry.name)
    _remove(old)


@contextmanager
def scratch(path: Path) -> Iterator[Path]:
    """A name to work under, on the same disk as the output, while no other run writes that."""
    with claimed(path):
        unfinished = _beside(path, "unfinished")
        try:
            yield unfinished
        finally:
            _remove(unfinished)


@contextmanager
def atomically(path: str | os.PathLike[str], overwrite: bool, strangers: Strangers) -> Iterator[Path]:
    """A name to create a file or a folder under, which becomes `path` if all goes well."""
    path = target(path)
    with scratch(path) as unfinished:
        check_target(path, overwrite, strangers)
        yield unfinished
        check_target(path, overwrite, strangers)
        put_in_place(unfinished, path)
