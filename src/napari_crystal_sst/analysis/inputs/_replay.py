"""Some options belong to one image: its calibration, and the edits by hand. A replay on another leaves them behind.

They are handed out as plain numbers and tuples that also know their `Origin`.
"""

import warnings
from dataclasses import dataclass
from typing import Any

from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.analysis.inputs._fingerprint import fingerprint
from napari_crystal_sst.analysis.inputs._options import CALIBRATION


@dataclass(frozen=True, eq=False)
class Origin:
    image: Any  # its pixels, or their fingerprint
    from_file: tuple[str, ...] = ()  # see `Source`
    is_corrected: bool = False

    def __reduce__(self) -> Any:
        return Origin, (self._fingerprint, self.from_file, self.is_corrected)

    @property
    def _fingerprint(self) -> str:
        return self.image if isinstance(self.image, str) else fingerprint(self.image)

    def is_of(self, pixels: Any) -> bool:
        if pixels is self.image:
            return True
        return getattr(self.image, "shape", pixels.shape) == pixels.shape and self._fingerprint == fingerprint(pixels)

    def marked(self, options: dict[str, Any]) -> dict[str, Any]:
        own = {name: options[name] for name in (*CALIBRATION, "edits") if options.get(name) is not None}
        for name, value in own.items():
            own[name] = _Several(value) if isinstance(value, tuple | list) else _Number(value)
            own[name].origin = self
        return options | own


class _Several(tuple[Any, ...]):
    pass


class _Number(float):
    pass


def settled(options: dict[str, Any], image: Micrograph, known: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options that apply to this image; and its `known` calibration, with that of its file if it is the same."""
    marked = {name: value for name, value in options.items() if isinstance(value, _Several | _Number)}
    if not marked:
        return options, known
    origin: Origin = next(iter(marked.values())).origin  # type: ignore[union-attr]
    if not (any(marked.values()) or origin.is_corrected):
        return options, known
    options = dict(options)
    if origin.is_of(image.data):
        from_file = {name: options.pop(name) for name in origin.from_file if name in marked}
        return options, known | {name: known[name] or value for name, value in from_file.items()}
    for name in filter(marked.get, known):
        if known[name] is None and name in origin.from_file:
            _warn(f"The replayed {name} was another file's, and {image.name} does not get it: pass a number to set it.")
        elif known[name] and name not in origin.from_file:
            _warn(f"{image.name} keeps its own {name}, not the replayed one: pass a number to override it.")
        if known[name] or name in origin.from_file:
            del options[name]
    if marked.get("edits"):
        _warn(f"The edits by hand were made on another image, and are not made on {image.name}.")
        del options["edits"]
    if origin.is_corrected and not image.history.tables:
        _warn(f"These parameters are of a corrected scan, and {image.name} is not corrected: use correct_scan first.")
    return options, known


def _warn(sentence: str) -> None:
    warnings.warn(sentence, stacklevel=5)
