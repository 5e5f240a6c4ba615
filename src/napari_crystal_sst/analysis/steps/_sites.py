"""The sites of the motif whose atoms are listed."""

from dataclasses import dataclass, replace

import numpy as np

from napari_crystal_sst.analysis.inputs._options import Options
from napari_crystal_sst.analysis.steps._mean_cell import MeanCell
from napari_crystal_sst.analysis.steps._whole_frame import Frame
from napari_crystal_sst.core.atoms._fitting import excess_noise
from napari_crystal_sst.core.atoms._motif import LEAST_SIGMA, Motif, find_motif, with_sites
from napari_crystal_sst.core.atoms._starts import with_sites_of
from napari_crystal_sst.core.lattice._bravais import FRINGES

#: A site is listed if most of its columns are placed to this many σ, which is a signal 4 times the noise.
_PLACED = 0.35
#: Gaussians that leave more of the cell's power than this do not describe it.
_MOST_MISFIT = 0.75
#: The sites of so many motifs are sought.
_MOST_MOTIFS = 4
_SIGNS = {"auto": None, "bright": 1, "dark": -1}


@dataclass(frozen=True)
class Sites:
    """The motif, and which of its sites are listed. A movie's frames share those of the first."""

    cell: MeanCell
    motif: Motif
    is_listed: np.ndarray
    unresolved: str = ""  # why none is
    faint: int = 0  # how many are not, for the noise
    is_mixed: bool = False  # the motif has the sites of several domains

    @classmethod
    def of(cls, frame: Frame, options: Options) -> "Sites":
        """All that may be listed, until the columns' fit says which are too faint."""
        cell, given = frame.mean_cell, options.sites
        motif = find_motif(cell.table, cell.basis, _SIGNS[options.columns])
        if frame.plan.cell.kind == FRINGES:
            return cls(cell, motif, np.zeros(len(motif.places), bool), "the image shows fringes")
        if motif.heights[0] <= 0:  # no harmonic stood above the noise
            return cls(cell, motif, np.zeros(len(motif.places), bool), "the mean cell is flat")
        others = (
            [frame.motifs.cells[index] for index in frame.motifs.examples[:_MOST_MOTIFS]]
            if frame.fields.walls.any()
            else []
        )
        for other in (other for other in others if not np.array_equal(other.table, cell.table)):
            own = find_motif(other.table, other.basis, motif.sign)
            if own.heights[0] > 0 and own.misfit < _MOST_MISFIT:
                motif = with_sites_of(motif, cell.table, own, other.table, frame.plan.cell)
        if given is not None:
            return cls(cell, *with_sites(motif, cell.table, cell.places(np.array(given))), is_mixed=bool(others))
        unresolved = ""
        if motif.misfit > _MOST_MISFIT:
            unresolved = "the mean cell has no round peaks"
        elif motif.sigma < 1.05 * LEAST_SIGMA:
            unresolved = "they are hardly a pixel wide"
        return cls(cell, motif, np.full(len(motif.places), not unresolved), unresolved, is_mixed=bool(others))

    def without_faint(self, columns: np.ndarray) -> "Sites":
        columns = columns.compress(columns["is_predicted"])
        errors = columns["position_error"] / columns["sigma"] * max(excess_noise(columns), 1)
        errors = errors * self.motif.crowding()[0][columns["site"]]
        counts = np.bincount(columns["site"], minlength=len(self.is_listed))
        placed = np.bincount(columns["site"], errors < _PLACED, len(self.is_listed))
        is_listed = self.is_listed & (placed > np.maximum(counts / 2, counts.max() / 10))
        unresolved = self.unresolved or "one alone is lost in the noise" * (not is_listed.any())
        return replace(self, is_listed=is_listed, unresolved=unresolved, faint=int(np.sum(self.is_listed & ~is_listed)))
