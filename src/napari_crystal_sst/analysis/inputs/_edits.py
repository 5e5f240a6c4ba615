"""Corrections by hand. Each is tied to a place in the image, so that it outlives a rerun."""

from enum import StrEnum
from typing import NamedTuple


class Action(StrEnum):
    DELETE_DEFECT = "delete_defect"
    ADD_DEFECT = "add_defect"
    DELETE_FAULT = "delete_fault"
    DELETE_ATOM = "delete_atom"
    ADD_ATOM = "add_atom"
    MERGE_GRAINS = "merge_grains"
    SPLIT_GRAIN = "split_grain"


OF_DEFECTS = Action.DELETE_DEFECT, Action.ADD_DEFECT
OF_ATOMS = Action.DELETE_ATOM, Action.ADD_ATOM
OF_GRAINS = Action.MERGE_GRAINS, Action.SPLIT_GRAIN

#: What each has done; and why it may not apply.
WORDS = {
    Action.DELETE_DEFECT: ("deleted defect", "No defect is listed within three spacings of {}: point at one."),
    Action.ADD_DEFECT: (
        "added defect",
        "No defect can be added at {}: one is listed there, or it is not in the crystal.",
    ),
    Action.DELETE_FAULT: ("deleted fault", "No fault runs within three spacings of {}: point at one."),
    Action.DELETE_ATOM: ("deleted atom", "No atom is listed at {}: point at one."),
    Action.ADD_ATOM: ("added atom", "No column can be fitted at {}: point at a peak that is in or by the crystal."),
    Action.MERGE_GRAINS: ("grain merger", "{} and the second point are not in two grains: point into each."),
    Action.SPLIT_GRAIN: ("grain split", "The line from {} cuts no grain in two: its middle must lie in the grain."),
}


class Edit(NamedTuple):
    """In the image's pixels. Those of grains have a second point."""

    action: Action
    row: float
    col: float
    row_end: float | None = None
    col_end: float | None = None

    def points(self, zoom: tuple[float, float]) -> tuple[complex, complex]:
        """Both, as col + i row in square pixels."""
        start = complex(self.col * zoom[1], self.row * zoom[0])
        if self.row_end is None or self.col_end is None:
            return start, start
        return start, complex(self.col_end * zoom[1], self.row_end * zoom[0])

    @property
    def refusal(self) -> str:
        return WORDS[self.action][1].format(f"({self.row:.0f}, {self.col:.0f})")
