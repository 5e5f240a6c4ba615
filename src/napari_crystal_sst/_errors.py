"""The two errors that the package raises on purpose."""


class InputError(ValueError):
    """A file, an image or an option cannot be used. The message names the cause and the way out."""


class NoLatticeError(InputError):
    """The image shows no two-dimensional lattice."""
