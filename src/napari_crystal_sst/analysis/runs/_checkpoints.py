"""Run frames, tiles or blocks on dask, and keep each result on disk, so that memory stays flat and a run can resume.

Pieces are read and results are stored by the calling process. Workers need no access to its files.
"""

import hashlib
import shutil
import sys
import tempfile
import weakref
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import dask
import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._hushed import hushed
from napari_crystal_sst._lazy import NUMPY_HEADERS
from napari_crystal_sst._progress import Progress
from napari_crystal_sst._version import source_digest
from napari_crystal_sst.analysis.inputs._fingerprint import fingerprint
from napari_crystal_sst.core._parallel import CORES

Arrays = dict[str, np.ndarray]


class Task(NamedTuple):
    given: list[np.ndarray]  # the pixels, and all else that the result depends on besides the settings
    work: Callable[[], Arrays] | Arrays  # or its result, if that is at hand


class Checkpoints:
    """A folder of results, a file for each piece. With no folder given it is temporary."""

    def __init__(self, folder: Path | None) -> None:
        if folder is None:
            folder = Path(tempfile.mkdtemp(prefix="crystal-sst-"))
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        folder.mkdir(exist_ok=True)
        self._folder = folder
        #: Changes with any piece's pixels or with the settings.
        self.digest = ""

    def packed(self) -> dict[str, bytes]:
        return {file.name: file.read_bytes() for file in self._folder.glob("*.npz")}

    @classmethod
    def unpacked(cls, files: dict[str, bytes]) -> "Checkpoints":
        kept = cls(None)
        for name, data in files.items():
            (kept._folder / name).write_bytes(data)
        return kept

    def _path(self, index: int) -> Path:
        return self._folder / f"{index}.npz"

    def load(self, index: int, names: Sequence[str] | None = None) -> Arrays:
        if not self._folder.is_dir():
            raise InputError(
                f"The frames' results are in {self._folder}, which is not seen from here. On a cluster, compute a "
                "movie's maps with scheduler='threads', or save it where the workers can read it."
            )
        with NUMPY_HEADERS, np.load(self._path(index)) as stored:
            return {name: stored[name] for name in names or stored if names or name != "digest"}

    def store(self, index: int, arrays: dict[str, Any], digest: str = "") -> None:
        unfinished = self._folder / "unfinished.npz"
        np.savez(unfinished, digest=digest, **arrays)
        unfinished.replace(self._path(index))

    def _holds(self, index: int, digest: str) -> bool:
        try:
            return str(self.load(index, ["digest"])["digest"]) == digest
        except Exception:  # missing, or cut short by a crash
            return False

    def run(self, tasks: Iterable[Task], count: int, settings: str, noun: str, progress: Progress) -> None:
        """Store each task's result, unless it is there for the same pixels and settings."""
        overall, waiting = hashlib.sha256(), iter(tasks)
        pending: dict[int, tuple[str, Any]] = {}
        for index in range(count):
            if not pending:
                progress(index / count, f"{noun} {index + 1} of {count}")
            given, work = next(waiting)
            digest = _digest(settings, given)
            overall.update(digest.encode())
            if isinstance(work, dict):
                self.store(index, work, digest)
            elif not self._holds(index, digest):
                # Bound by partial, the arguments are opaque to dask, which would take dataclasses apart.
                pending[index] = digest, dask.delayed(work, pure=False)(dask_key_name=f"{noun}-{uuid4()}")
            if pending and (
                len(pending) >= 2 * _threads() or index == count - 1 or index >= min(pending) + 16 * _threads()
            ):
                with hushed(start="Sending large graph"):
                    results = dask.compute(*(job for _, job in pending.values()))
                for (done, (digest, _)), arrays in zip(pending.items(), results, strict=True):
                    self.store(done, arrays, digest)
                pending.clear()
        self.digest = overall.hexdigest()


def _digest(settings: str, given: list[np.ndarray]) -> str:
    code = [source_digest(f"{__package__}.{run}") for run in ("_movie", "_volume")]  # which import every step
    return hashlib.sha256(f"{code} {settings} {given[0].dtype} {list(map(fingerprint, given))}".encode()).hexdigest()


def _threads() -> int:
    """How many tasks can run at once."""
    try:
        return max(1, sum(sys.modules["distributed"].get_client().nthreads().values()))
    except (KeyError, ValueError):  # distributed is not in use
        return CORES
