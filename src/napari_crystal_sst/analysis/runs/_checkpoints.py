"""Run frames or tiles on dask, and keep each result on disk, so that memory stays flat and a run can resume.

Pieces are read and results are stored by the calling process. Workers need no access to its files.
"""

import hashlib
import shutil
import sys
import tempfile
import warnings
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np

from napari_crystal_sst._lazy import NUMPY_HEADERS
from napari_crystal_sst._progress import Progress
from napari_crystal_sst._version import __version__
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

    def _path(self, index: int) -> Path:
        return self._folder / f"{index}.npz"

    def load(self, index: int, names: Sequence[str] | None = None) -> Arrays:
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
                    pending[index] = digest, dask.delayed(partial(task, index, loaded), name=noun)()
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                results = dask.compute(*(job for _, job in pending.values()))
            for (index, (digest, _)), arrays in zip(pending.items(), results, strict=True):
                self._store(index, digest, arrays)
        self.digest = overall.hexdigest()


def _digest(settings: str, piece: Piece) -> str:
    digest = hashlib.sha256(f"{__version__} {settings} {piece.data.shape} {piece.data.dtype}".encode())
    arrays: list[Any] = [piece.data, piece.mask, getattr(piece.data, "mask", None)]
    for array in arrays:
        if array is not None:
            digest.update(np.ascontiguousarray(array).view(np.uint8).data)
    return digest.hexdigest()


def _threads() -> int:
    """How many tasks can run at once."""
    try:
        return max(1, sum(sys.modules["distributed"].get_client().nthreads().values()))
    except (KeyError, ValueError):  # distributed is not in use
        return CORES
