"""Crystals in three dimensions."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from napari_crystal_sst._micrograph import voxel_shape as shape_of_a_layer
from napari_crystal_sst._progress import Progress, quiet
from napari_crystal_sst.analysis.inputs._volume import VolumeOptions, VolumeSource
from napari_crystal_sst.analysis.results import _outputs
from napari_crystal_sst.analysis.results._volume import VolumeResult
from napari_crystal_sst.api._attributes import a_map, a_table
from napari_crystal_sst.api._outcome import SolidOutcome, run_into
from napari_crystal_sst.core.volume._structures import VolumeLattice


class VolumeAnalysis(SolidOutcome):
    """What `analyze_volume` returns. Maps are painted when first used.

    They have the volume's shape, and are numpy arrays, or dask arrays for a volume of over 256³ voxels.
    Places are (plane, row, col). Directions are x = col, y = −row and z = plane. Lengths are in voxels of the shortest
    side. Where there is no crystal, `bd` is 1, `grains` is 0 and the other maps are NaN.
    """

    _result: VolumeResult

    orientation = a_map(_outputs.ORIENTATION)
    bd = a_map(_outputs.BD)
    vol = a_map(_outputs.VOL)
    strain_xx = a_map(_outputs.STRAIN_XX)
    strain_yy = a_map(_outputs.STRAIN_YY)
    strain_zz = a_map(_outputs.STRAIN_ZZ)
    strain_xy = a_map(_outputs.STRAIN_XY)
    strain_xz = a_map(_outputs.STRAIN_XZ)
    strain_yz = a_map(_outputs.STRAIN_YZ)
    angle_error = a_map(_outputs.ANGLE_ERROR, "One standard deviation of the orientation about any axis, in degrees.")
    strain_error = a_map(_outputs.STRAIN_ERROR)
    resolution = a_map(_outputs.RESOLUTION)
    grains = a_map(_outputs.GRAINS)

    grain_table = a_table(_outputs.GRAIN_TABLE)
    boundary_table = a_table(_outputs.BOUNDARY_TABLE)
    faults = a_table(_outputs.FAULTS, "A row per stacking fault: a place on it, its normal, its shift and its area.")
    dislocations = a_table(_outputs.DISLOCATIONS)
    dislocation_lines = a_table(_outputs.DISLOCATION_LINES)
    atoms = a_table(_outputs.ATOMS, "A row per atom. They are located when first used, and only then are exported.")

    @property
    def lattice(self) -> VolumeLattice:
        """The reference lattice, which Vol and strain are measured against."""
        return self._result.findings.lattice

    @property
    def voxel_size(self) -> tuple[float, float, float] | None:
        """(plane, row, col) in nm, or None."""
        return self._result.options.voxel_size

    def save_figure(
        self,
        path: str | os.PathLike[str],
        panels: Iterable[str] | None = None,
        *,
        through: tuple[int, int, int] | None = None,
        limits: Mapping[str, tuple[float, float]] | None = None,
        colours: Mapping[str, str] | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write three orthogonal slices of some maps, and a pole figure, as .png, .pdf or .svg.

        Parameters
        ----------
        panels
            Names of maps, or "image" for the volume with its defects. By default, the overview's.
        through
            The (plane, row, col) where the slices meet. By default, the middle of the crystal.
        limits, colours
            For any panel, its range as it is shown, in % or nm; and the name of a matplotlib colormap.
        """
        self._save_figure(path, overwrite, panels, limits, colours, through=through)

    def __repr__(self) -> str:
        lattice = self.lattice
        return f"<VolumeAnalysis of {' × '.join(map(str, self.shape))} voxels: {lattice.kind}, a = {lattice.a:.4g}>"


def analyze_volume(
    volume: Any,
    voxel_size: float | tuple[float, float, float] | None = None,
    *,
    voxel_shape: tuple[float, float, float] | None = None,
    lattice: str = VolumeOptions.lattice,
    window: float | None = None,
    mask: Any = None,
    reference: Any = None,
    misorientation: float = VolumeOptions.misorientation,
    min_grain_size: float = VolumeOptions.min_grain_size,
    min_confidence: float = VolumeOptions.min_confidence,
    tile_size: int | None = None,
    atoms: bool = VolumeOptions.atoms,
    store: str | os.PathLike[str] | None = None,
    progress: Progress = quiet,
) -> VolumeAnalysis:
    """Measure the orientation, strain, grains, faults and dislocation lines of a crystal in three dimensions.

    Parameters
    ----------
    volume
        A `Micrograph`, a napari layer with its calibration, or a numpy, dask or zarr array shaped (plane, row, col).
        NaN marks missing voxels.
    voxel_size
        In nm, or (plane, row, col) in nm. By default a `Micrograph`'s or a layer's own.
    voxel_shape
        The voxel's three sides in any unit, where its size is not known. By default a layer's scale, or a cube.
    lattice
        "auto" finds the structure. "fcc", "bcc", "hcp", "simple_cubic" or "diamond" finds that one's size.
    window
        The σ of the Gaussian window, in periods of the first waves, from 1.25 to 5. By default it follows the noise.
    mask
        Boolean (plane, row, col): analyse only these voxels.
    reference
        Boolean (plane, row, col): Vol and strain are zero here, on average.
        By default they are against the ideal lattice of the crystal's mean size.
    misorientation
        Neighbours that differ by fewer degrees than this are one grain.
    min_grain_size
        A grain of fewer atoms than this joins its most similar neighbour.
    min_confidence
        List only the lines and faults of at least this confidence. 0.9 leaves out the doubtful ones.
    tile_size
        Work in blocks of this many voxels. By default, blocks are some 50 bonds wide.
    atoms
        Locate the atoms at once, so that `store` holds them. Otherwise they are located when first used.
    store
        Write the result to this new OME-Zarr folder, and return it as `load` would.
        An interrupted run resumes when the same call is made again.
    progress
        Called with the share done and a message. An exception raised in it stops the work.

    Raises
    ------
    NoLatticeError
        If the volume shows none of those structures, as a glass or a liquid does.
    InputError
        If the volume or an option cannot be used.

    Notes
    -----
    Blocks run on dask, and so on the active ``distributed.Client`` if there is one.
    """
    given = locals() | {"voxel_shape": shape_of_a_layer(volume) if voxel_shape is None else voxel_shape}
    source = VolumeSource.of(volume, {option: given[option] for option in VolumeOptions.declared()})
    return VolumeAnalysis(run_into(store, source, progress))
