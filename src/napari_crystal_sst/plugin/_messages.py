"""What napari itself shows for us. It takes text with a tag in it for HTML, and a file's name may hold one."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from napari_crystal_sst._errors import InputError


def plain(text: str) -> str:
    """With a word joiner, which does not show, in whatever would start a tag or an entity."""
    return re.sub(r"[<&](?=\S)", "\\g<0>\u2060", text)


def warn(text: str) -> None:
    from napari.utils.notifications import show_warning

    show_warning(plain(text))


@contextmanager
def refusing_as(kind: type[Exception]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise kind(plain(str(error))) from None
