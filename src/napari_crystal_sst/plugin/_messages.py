"""The library's sentences, as the window shows them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from napari_crystal_sst._errors import InputError

#: Ways out for Python and the command line, and the same in the window.
_WAYS_OUT = {
    r"analyze_phases, or --phases,": "Phases",
    r"(use|with) lattice='(fringes|auto)'": r"\1 the lattice '\2'",
    r", or call phases\[0\]\S+\.": ".",
    r"pass a crop of (.*), and no tile_size": r"crop it to \1",
    r"pass a single frame": "split a single frame off",
    r"run it again with analyze\(.*\)": "duplicate the image, and run on the copy",
    r"average=False (.*): leave it out": r"Not averaging \1: tick Average the frames",
    r"\b(min_grain_size|min_confidence|min_strength|pixel_size|voxel_size|axes_angle|lattice_region)\b(?= is)": (
        lambda name: name[1].replace("min_", "least ").replace("_", " ").capitalize()
    ),
}


def for_the_window(text: str) -> str:
    for pattern, words in _WAYS_OUT.items():
        text = re.sub(pattern, words, text)  # type: ignore[call-overload]
    return text


def plain(text: str) -> str:
    """napari takes text with a tag in it for HTML, and a file's name may hold one. A word joiner, which does not
    show, goes into whatever would start a tag or an entity."""
    return re.sub(r"[<&](?=\S)", "\\g<0>\u2060", text)


def warn(text: str) -> None:
    from napari.utils.notifications import show_warning

    show_warning(plain(for_the_window(text)))


@contextmanager
def refusing_as(kind: type[Exception]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise kind(plain(str(error))) from None
