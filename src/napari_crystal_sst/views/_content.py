"""What a layer, or a part of a figure, holds. It is arrays alone, and so can be made in any thread."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from napari_crystal_sst.analysis.results._colours import Limits, about_zero


@dataclass(frozen=True, eq=False)
class Legend:
    """What the colours of some marks mean: a range, a wheel of directions, names, or a sector of the sphere."""

    title: str
    colours: np.ndarray  # rows of RGBA
    limits: Limits | None = None
    names: tuple[str, ...] = ()
    sector: str = ""  # "cubic" or "hexagonal", for an inverse pole figure's colours


@dataclass(frozen=True, eq=False)
class Content:
    kind: str  # napari's name for the type of layer
    title: str  # with its unit
    data: Any  # for a map, its pyramid
    look: dict[str, Any] = field(default_factory=dict)  # for a new layer; a rerun leaves these to the user
    features: pd.DataFrame | None = None
    limits: Limits | None = None
    period: float | None = None  # of a map of angles
    colours: np.ndarray | None = None  # RGBA for each mark or label
    legend: Legend | None = None
    variant: str = ""  # the feature or the site that it shows, where there is a choice
    #: If it stands anywhere in a corner: "symbol", or "scale" if its length means something.
    inset: str = ""

    @property
    def is_map(self) -> bool:
        return self.kind in ("image", "labels")

    @property
    def is_rgb(self) -> bool:
        return bool(self.look.get("rgb"))

    def levels(self, limits: Any) -> list[Any]:
        """The pyramid, with any angles in the range that these limits show."""
        return [about_zero(level, self.period, limits) for level in self.data] if self.period else self.data


def shown_unit(unit: str, nm: float | None) -> tuple[float, str]:
    """The factor from one of the library's units to the one that is shown, and that one."""
    return (100, "%") if unit == "fraction" else (nm, "nm") if unit == "px" and nm else (1, unit)


def shift_unit(nm: float | None) -> tuple[float, str]:
    """The same for an atom's shift in pixels."""
    return (1000 * nm, "pm") if nm else (1, "px")


def titled(title: str, unit: str) -> str:
    return f"{title} ({unit})" if unit else title
