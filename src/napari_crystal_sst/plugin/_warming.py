"""Compile the kernels while the user is still choosing an image.

That is done in another process, which leaves them on disk. In a thread it would make the window stutter.
"""

import atexit
import subprocess
import sys
from functools import cache

from napari_crystal_sst.analysis.steps._tables import add_moments
from napari_crystal_sst.core._parallel import waits_for_compiling

_FIRST_RUN = (
    "import napari_crystal_sst as sst; found = sst.analyze(sst.sample('vacancies')); found.angle, found.summary()"
)


@cache
def warm_up() -> subprocess.Popen[bytes] | None:
    """Once, and only if the last kernel of a first run is not there yet."""
    if getattr(sys, "frozen", False) or not waits_for_compiling(add_moments):
        return None
    try:
        # -P keeps the user's working folder off the path.
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _FIRST_RUN],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
    except OSError:
        return None
    atexit.register(process.terminate)
    return process
