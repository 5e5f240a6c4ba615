"""Several crystals in one image."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from napari_crystal_sst._progress import Progress, quiet
from napari_crystal_sst.analysis._run import run
from napari_crystal_sst.analysis.inputs._source import PlanarSource
from napari_crystal_sst.analysis.results import _outputs
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.api._analysis import Analysis, PlanarOutcome
from napari_crystal_sst.api._attributes import a_map, a_table


class Phases(PlanarOutcome, Sequence[Analysis]):
    """What `analyze_phases` returns: an `Analysis` for each phase, the largest first, and what they show together."""

    labels = a_map(_outputs.PHASES)
    twist = a_map(_outputs.TWIST)
    moire_period = a_map(_outputs.MOIRE_PERIOD)

    table = a_table(_outputs.PHASE_TABLE)
    interfaces = a_table(_outputs.INTERFACES)
    misfit_dislocations = a_table(_outputs.MISFIT_DISLOCATIONS)

    def __init__(self, result: PlanarResult) -> None:
        super().__init__(result)
        self._phases = tuple(map(Analysis, result.phases))

    def __len__(self) -> int:
        return len(self._phases)

    def __getitem__(self, index: Any) -> Any:
        return self._phases[index]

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
    return Phases(run(replace(PlanarSource.of(image, options), all_phases=True), progress))
