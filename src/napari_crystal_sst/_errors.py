"""The two errors that the package raises on purpose, and how any error is put to a user."""

import logging


class InputError(ValueError):
    """A file, an image or an option cannot be used. The message names the cause and the way out."""


class NoLatticeError(InputError):
    """The image shows no two-dimensional lattice."""


def sentence(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory: crop the image, or give a smaller tile size."
    logging.getLogger("napari_crystal_sst").debug("Unexpected error", exc_info=error)
    return f"An unexpected error stopped the work ({type(error).__name__}: {error}); please report it."
