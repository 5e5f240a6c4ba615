"""Which files a saved analysis consists of, and whether they are still the ones that were written.

zarr reads a missing chunk as zeros and trusts any that is there, so each is checked before it is read.
"""

import json
import re
import zlib
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

from napari_crystal_sst._atomic import files_in
from napari_crystal_sst._errors import InputError
from napari_crystal_sst.store._header import read_header

CHECKSUMS = "checksums.json"
#: Format 1 lists no files. It has these groups, and in them these arrays.
_FIRST_GROUPS = r"image|labels(/grains)?|regions|tables(/(defects|grain_table|boundary_(table|lines)|frame_table))?"
_FIRST_ARRAYS = r"(image/|labels/grains/)?\d+|regions/(mask|reference|lattice_region)"
_FIRST_ARRAYS += r"|tables/(defects|grain_table|boundary_(table|lines)|frame_table)/\w+"
_FIRST_FILES = re.compile(rf"(({_FIRST_GROUPS})/)?zarr\.json|({_FIRST_ARRAYS})/(zarr\.json|c(/\d+)+)")
#: A Blosc frame gives its own length in these bytes.
_BLOSC_LENGTH = slice(12, 16)


def write_checksums(folder: Path) -> int:
    """List every file with its size and its CRC-32, and return the list's own."""
    contents = ((name, (folder / name).read_bytes()) for name in sorted(files_in(folder)) if name != CHECKSUMS)
    listed = {name: [len(data), zlib.crc32(data)] for name, data in contents if name != "zarr.json"}
    (folder / CHECKSUMS).write_bytes(text := json.dumps(listed, separators=(",", ":")).encode())
    return zlib.crc32(text)


def strangers_in_store(folder: Path) -> list[str] | None:
    header = read_header(folder)
    if header is None:
        return None
    if "checksum" not in header:
        return [name for name in files_in(folder) if not _FIRST_FILES.fullmatch(name)]
    try:
        ours = {"zarr.json", CHECKSUMS, *json.loads((folder / CHECKSUMS).read_bytes())}
    except (OSError, ValueError):
        return None
    return [name for name in files_in(folder) if name not in ours]


class Contents:
    """The files of a saved analysis as it was opened."""

    def __init__(self, folder: Path, header: dict[str, Any]) -> None:
        self._folder, self._is_listed = folder, header["format_version"] > 1
        if self._is_listed:
            text = (folder / CHECKSUMS).read_bytes()
            if zlib.crc32(text) != header["checksum"]:
                raise self._damaged(CHECKSUMS, "belongs to another analysis")
            self._files = json.loads(text)
        else:  # the time of each file then stands in for its checksum
            stats = {name: (folder / name).stat() for name in files_in(folder)}
            self._files = {name: [stat.st_size, stat.st_mtime_ns] for name, stat in stats.items()}

    def has(self, array: str) -> bool:
        """Format 1 lists no files, but always had its tables and grains."""
        if not self._is_listed and re.fullmatch(_FIRST_GROUPS, array):
            return True
        return f"{array}/zarr.json" in self._files

    def check_array(self, array: Any) -> None:
        """Its description in full, and its chunks by size alone, which is quick however long a movie is."""
        self._check(f"{array.path}/zarr.json")
        for name in _chunks(array, (slice(None),) * array.ndim):
            path = self._folder / name
            if name not in self._files or not path.is_file() or path.stat().st_size != self._files[name][0]:
                raise self._damaged(name, "is missing or cut short")

    def read(self, array: Any, key: tuple[Any, ...]) -> Any:
        box = tuple(part if isinstance(part, slice) else slice(part, part + 1) for part in key)
        is_blosc = any(type(codec).__name__ == "BloscCodec" for codec in array.compressors)
        for name in _chunks(array, box):
            data = self._check(name)
            if is_blosc and int.from_bytes(data[_BLOSC_LENGTH], "little") != len(data):
                raise self._damaged(name, "is cut short")
        try:
            return array[key]
        except MemoryError:
            raise
        except Exception as error:
            raise self._damaged(array.path, "cannot be decoded") from error

    def _check(self, name: str) -> bytes:
        try:
            data, changed = (self._folder / name).read_bytes(), (self._folder / name).stat().st_mtime_ns
        except PermissionError:
            raise InputError(f"{self._folder / name} may not be read: check its permissions.") from None
        except OSError:
            if not self._folder.is_dir():
                raise InputError(f"{self._folder} was moved or deleted: open the analysis where it is now.") from None
            raise self._damaged(name, "is missing") from None
        if [len(data), zlib.crc32(data) if self._is_listed else changed] != self._files.get(name):
            raise self._damaged(name, "is not the one that was saved")
        return data

    def _damaged(self, name: str, fault: str) -> InputError:
        return InputError(
            f"{self._folder.name} is damaged or was replaced (its part {name} {fault}): open it anew, or copy it again."
        )


def _chunks(array: Any, box: tuple[slice, ...]) -> Iterator[str]:
    spans = (range(length)[part] for length, part in zip(array.shape, box, strict=True))
    indices = [
        range(min(span[0], span[-1]) // size, max(span[0], span[-1]) // size + 1) if span else ()
        for span, size in zip(spans, array.chunks, strict=True)
    ]
    return ("/".join([array.path, "c", *map(str, index)]) for index in product(*indices))
