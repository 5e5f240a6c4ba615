"""Which code this is. What is kept on disk between runs is keyed on that."""

import hashlib
import re
from functools import cache
from pathlib import Path

__version__ = "0.3.0"

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rf"^from ({_PACKAGE.name}[\w.]*) import (\([^)]*\)|.*)".encode(), re.MULTILINE)


@cache
def source_digest(module: str) -> str:
    """Changes with the source of one of the package's modules, or of any that it imports, however indirectly."""
    source = _file(module).read_bytes()
    digest = hashlib.sha256(source)
    for origin, names in _IMPORT.findall(source):
        for imported in (origin, *(b"%s.%s" % (origin, name) for name in re.findall(rb"\w+", names))):
            if _file(imported.decode()).is_file():
                digest.update(source_digest(imported.decode()).encode())
    return digest.hexdigest()


def _file(module: str) -> Path:
    return _PACKAGE.parent / f"{module.replace('.', '/')}.py"
