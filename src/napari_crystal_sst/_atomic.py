"""Outputs appear whole or not at all, and replace only what they are told to."""

import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from napari_crystal_sst._errors import InputError


def check_target(path: Path, overwrite: bool, is_ours: Callable[[Path], bool]) -> None:
    """Even when asked to, replace nothing but an earlier output of the same kind."""
    if not os.path.lexists(path) or (path.is_dir() and not path.is_symlink() and not any(path.iterdir())):
        return
    if not is_ours(path):
        raise InputError(f"{path} exists, and holds things that are not this output: choose another name.")
    if not overwrite:
        raise InputError(f"{path} exists already: choose another name, or ask to overwrite it.")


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


def _beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex[:12]}.unfinished")


def put_in_place(finished: Path, path: Path) -> None:
    """A folder cannot be renamed over another, so the old one steps aside until the new one is there."""
    if not path.is_dir():
        finished.replace(path)
        return
    old = path.rename(_beside(path))
    try:
        finished.rename(path)
    except OSError:
        old.rename(path)
        raise
    shutil.rmtree(old)


@contextmanager
def atomically(path: Path, overwrite: bool, is_ours: Callable[[Path], bool]) -> Iterator[Path]:
    """A name to create a file or a folder under, which becomes `path` if all goes well."""
    with writing(path):
        check_target(path, overwrite, is_ours)
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = _beside(path)
        try:
            yield unfinished
            check_target(path, overwrite, is_ours)
            put_in_place(unfinished, path)
        finally:
            shutil.rmtree(unfinished) if unfinished.is_dir() else unfinished.unlink(missing_ok=True)
