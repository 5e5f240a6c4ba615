"""Run frames or tiles on dask, and keep each result on disk, so that memory stays flat and a run can resume.

Pieces are read and results are stored by the calling process. Workers need no access to its files.
"""

import hashlib
import shutil
import sys
import tempfile
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask
import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._hushed import hushed
from napari_crystal_sst._lazy import NUMPY_HEADERS
from napari_crystal_sst._progress import Progress
from napari_crystal_sst._version import source_digest
from napari_crystal_sst.analysis.inputs._fingerprint import fingerprint
from napari_crystal_sst.analysis.inputs._pieces import Piece
from napari_crystal_sst.core._parallel import CORES

Arrays = dict[str, np.ndarray]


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

    def _store(self, index: int, digest: str, arrays: dict[str, Any]) -> None:
        unfinished = self._folder / "unfinished.npz"
        np.savez(unfinished, digest=digest, **arrays)
        unfinished.replace(self._path(index))

    def _holds(self, index: int, digest: str) -> bool:
        try:
            return str(self.load(index, ["digest"])["digest"]) == digest
        except Exception:  # missing, or cut short by a crash
            return False

    def run(
        self,
        task: Callable[[int, Piece], Arrays],
        piece: Callable[[int], Piece],
        count: int,
        settings: str,
        noun: str,
        progress: Progress,
        ready: dict[int, Arrays] | None = None,
    ) -> None:
        """Store `task(i, piece(i))` for each i, unless it is `ready`, or there for the same pixels and settings."""
        overall, size = hashlib.sha256(), 2 * _threads()
        for first in range(0, count, size):
            progress(first / count, f"{noun} {first + 1} of {count}")
            pending = {}
            for index in range(first, min(first + size, count)):
                loaded = piece(index).in_memory()
                digest = _digest(settings, loaded)
                overall.update(digest.encode())
                if ready and index in ready:
                    self._store(index, digest, ready[index])
                elif not self._holds(index, digest):
                    # Bound by partial, the arguments are opaque to dask, which would take dataclasses apart.
                    job = dask.delayed(partial(task, index, loaded), pure=False)
                    pending[index] = digest, job(dask_key_name=f"{noun}-{uuid4()}")
            with hushed(start="Sending large graph"):
                results = dask.compute(*(job for _, job in pending.values()))
            for (index, (digest, _)), arrays in zip(pending.items(), results, strict=True):
                self._store(index, digest, arrays)
        self.digest = overall.hexdigest()


def _digest(settings: str, piece: Piece) -> str:
    code = source_digest(f"{__package__}._movie")  # which imports every step
    pixels = [fingerprint(array) for array in (piece.data, piece.mask) if array is not None]
    return hashlib.sha256(f"{code} {settings} {piece.data.dtype} {pixels}".encode()).hexdigest()


def _threads() -> int:
    """How many tasks can run at once."""
    try:
        return max(1, sum(sys.modules["distributed"].get_client().nthreads().values()))
    except (KeyError, ValueError):  # distributed is not in use
        return CORES
