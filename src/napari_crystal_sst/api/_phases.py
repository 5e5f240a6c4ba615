"""Several crystals in one image."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from napari_crystal_sst._progress import Progress, quiet
from napari_crystal_sst.analysis._run import run
from napari_crystal_sst.analysis.inputs._source import Source
from napari_crystal_sst.analysis.results import _outputs
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.api._analysis import Analysis, Outcome


class Phases(Outcome, Sequence[Analysis]):
    """What `analyze_phases` returns: an `Analysis` for each phase, the largest first, and what they show together."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self._phases = tuple(map(Analysis, result.phases))

    def __len__(self) -> int:
        return len(self._phases)

    def __getitem__(self, index: Any) -> Any:
        return self._phases[index]

    @property
    def labels(self) -> np.ndarray:
        """1 for the first phase, and so on; 0 where there is no crystal. Of stacked sheets, the first that is there."""
        return self._result.map(_outputs.PHASES)

    @property
    def table(self) -> pd.DataFrame:
        """A row per phase: its cell, its share of the image and its grains."""
        return self._result.table(_outputs.PHASE_TABLE)

    @property
    def interfaces(self) -> pd.DataFrame:
        """A row per pair of grains, of two phases, that meet: the length, misfit and orientation relation."""
        return self._result.table(_outputs.INTERFACES)

    @property
    def misfit_dislocations(self) -> pd.DataFrame:
        """A row per dislocation on an interface between like lattices."""
        return self._result.table(_outputs.MISFIT_DISLOCATIONS)

    @property
    def twist(self) -> np.ndarray:
        """The angle between two stacked sheets in degrees, and NaN where there are not two."""
        return self._result.map(_outputs.TWIST)

    @property
    def moire_period(self) -> np.ndarray:
        """The distance in pixels on which the pattern of two stacked sheets repeats."""
        return self._result.map(_outputs.MOIRE_PERIOD)

    def __repr__(self) -> str:
        return f"<Phases: {', '.join(f'{phase.lattice.kind}, a = {phase.lattice.a:.4g} px' for phase in self)}>"


def analyze_phases(image: Any, *, progress: Progress = quiet, **options: Any) -> Phases:
    """Find every lattice that covers over about 2 % of an image, side by side or stacked, and analyse each.

    Parameters
    ----------
    image
        A `Micrograph` or an array: one image of up to 4200² pixels.
    progress
        Called with the share done and a message. An exception raised in it stops the work.
    **options
        Those of `analyze`. `lattice`, `lattice_region` and `band` choose the lattice that is taken first.
        A `reference` serves the phase that holds most of it.

    Raises
    ------
    NoLatticeError
        If the image shows no two-dimensional lattice.
    InputError
        If the image or an option cannot be used.
    """
    return Phases(run(replace(Source.of(image, options), all_phases=True), progress))
