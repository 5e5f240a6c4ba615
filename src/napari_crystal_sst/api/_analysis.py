"""The result, as users see it."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import pandas as pd

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._progress import Progress, quiet
from napari_crystal_sst.analysis._run import run_edit
from napari_crystal_sst.analysis.inputs._edits import Action, Edit
from napari_crystal_sst.analysis.inputs._options import Options
from napari_crystal_sst.analysis.results import _outputs
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.results._result import saved_without
from napari_crystal_sst.analysis.results._unit_cell import UnitCell
from napari_crystal_sst.api._attributes import a_map, a_table
from napari_crystal_sst.api._outcome import Outcome
from napari_crystal_sst.core.lattice._bravais import Lattice
from napari_crystal_sst.core.lattice._spectrum import Band
from napari_crystal_sst.views._profile import Line, profile

Point = tuple[float, float]


class PlanarOutcome(Outcome):
    """What an `Analysis` and a set of `Phases` have in common."""

    _result: PlanarResult

    @property
    def pixel_size(self) -> tuple[float, float] | None:
        """(y, x) in nm, or None."""
        return self._result.options.pixel_size

    def export(
        self,
        folder: str | os.PathLike[str],
        *,
        figure: str = "png",
        spacings: Iterable[tuple[int, int]] = (),
        frame: int | None = None,
        profile: Sequence[float] | None = None,
        overwrite: bool = False,
        progress: Progress = quiet,
    ) -> None:
        """Write a new folder of TIFF maps, CSV tables, the parameters, and an overview as "png", "pdf" or "svg".

        `spacings` lists the (h, k) whose `spacing_map` is written too. `frame` is the one of a movie that is drawn.
        `profile` is (row, col, row, col), and perhaps a width: every map along that line is written too.
        """
        from napari_crystal_sst.export._folder import export  # matplotlib is slow to import
        from napari_crystal_sst.export._request import Request

        line = None if profile is None else Line.of(profile)
        export(self._result, folder, Request(figure, tuple(spacings), frame=frame, line=line), overwrite, progress)

    def save_figure(
        self,
        path: str | os.PathLike[str],
        panels: Iterable[str] | None = None,
        *,
        columns: int = 2,
        crop: tuple[slice, slice] | None = None,
        frame: int | None = None,
        profile: Sequence[float] | None = None,
        limits: Mapping[str, tuple[float, float]] | None = None,
        colours: Mapping[str, str] | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write a figure with a scale bar and titled colour bars, as .png, .pdf or .svg.

        Parameters
        ----------
        panels
            Names of maps, "image" for the micrograph with its defects, "atoms", "shifts" or "profile".
            By default, the overview's.
        columns
            1 or 2 journal columns: 89 or 183 mm.
        crop
            The rows and the columns, as in ``np.s_[100:300, :]``.
        frame
            Of a movie. By default, the first with crystal.
        profile
            (row, col, row, col), and perhaps a width. That line is outlined on each map, and the panel "profile" plots
            the figure's strains along it.
        limits, colours
            For any panel, its range as it is shown, in % or nm; and the name of a matplotlib colormap.
        """
        line = None if profile is None else Line.of(profile)
        self._save_figure(path, overwrite, panels, limits, colours, line, columns=columns, crop=crop, frame=frame)

    def save_video(
        self,
        path: str | os.PathLike[str],
        panels: Iterable[str] | None = None,
        *,
        rate: float = 10,
        crop: tuple[slice, slice] | None = None,
        limits: Mapping[str, tuple[float, float]] | None = None,
        colours: Mapping[str, str] | None = None,
        overwrite: bool = False,
        progress: Progress = quiet,
    ) -> None:
        """Write a movie's figure for every frame, with a clock, as .mp4 or .avi of `rate` frames a second.

        By default it shows the image with its defects, and the most telling map. The rest is as for `save_figure`.
        """
        from napari_crystal_sst.export import _panels, _video  # matplotlib is slow to import

        _video.check_video(self._result)
        names = _panels.video_names(self._result) if panels is None else panels
        page = _panels.named_page(self._result, names, limits, colours, crop=crop)
        _video.save_video(self._result, page, Path(path), rate, overwrite, progress)

    def profile(
        self,
        start: Point,
        end: Point,
        maps: Iterable[str] = ("strain_xx", "strain_yy", "strain_xy"),
        *,
        width: float = 1,
        frame: int | None = None,
    ) -> pd.DataFrame:
        """Maps, or the "image", along a line between two (row, col), averaged over `width` pixels across it.

        There is a row per pixel. A map that has an error bar gets a column NAME_bar too, and then there is one for
        the `resolution`. "shift_x", "shift_y" and "shift_length" give the polar shift of the atoms of site 1.
        """
        names = [maps] if isinstance(maps, str) else maps
        return profile(self._result.source, self._result, names, [start, end], width, frame)

    @property
    def edits(self) -> tuple[Edit, ...]:
        """The corrections by hand, in order: each an action and its places. They outlive `replace`."""
        return self._result.options.edits

    def _edited(self, action: Action, *places: float) -> Self:
        (edit,) = Options(edits=[(action, *places)]).edits  # type: ignore[arg-type]
        return type(self)(run_edit(self._result, edit, quiet))

    def delete_defect(self, row: float, col: float) -> Self:
        """A copy without the defect nearest to a place."""
        return self._edited(Action.DELETE_DEFECT, row, col)

    def add_defect(self, row: float, col: float) -> Self:
        """A copy with a defect here. Its Burgers vector is measured; if there is none, it is a vacancy."""
        return self._edited(Action.ADD_DEFECT, row, col)

    def delete_fault(self, row: float, col: float) -> Self:
        """A copy without the planar fault that runs nearest to a place."""
        return self._edited(Action.DELETE_FAULT, row, col)

    def delete_atom(self, row: float, col: float) -> Self:
        """A copy without the atom at a place."""
        return self._edited(Action.DELETE_ATOM, row, col)

    def add_atom(self, row: float, col: float) -> Self:
        """A copy with an atom fitted near a place."""
        return self._edited(Action.ADD_ATOM, row, col)

    def merge_grains(self, first: Point, second: Point) -> Self:
        """A copy in which the grains at two (row, col) are one."""
        return self._edited(Action.MERGE_GRAINS, *first, *second)

    def split_grain(self, start: Point, end: Point) -> Self:
        """A copy in which the straight line through two (row, col) cuts the grain that lies midway between them."""
        return self._edited(Action.SPLIT_GRAIN, *start, *end)

    def undo(self) -> Self:
        """A copy without the last edit."""
        if not self.edits:
            raise InputError("There is no edit to undo.")
        return self.replace(edits=self.edits[:-1], atoms=self._result.has_atoms)


class Analysis(PlanarOutcome):
    """What `analyze` and `load` return. Outputs are computed when first used.

    Maps have the image's shape. They are numpy arrays, or dask arrays for a movie or an image of over 4200² pixels.
    Directions are as displayed: x to the right, y up, angles counter-clockwise.
    Where there is no crystal, `bd` is 1, the labels are 0 and the other maps are NaN.
    """

    angle = a_map(_outputs.ANGLE)
    bd = a_map(_outputs.BD)
    vol = a_map(_outputs.VOL)
    strain_xx = a_map(_outputs.STRAIN_XX)
    strain_yy = a_map(_outputs.STRAIN_YY)
    strain_xy = a_map(_outputs.STRAIN_XY)
    angle_error = a_map(_outputs.ANGLE_ERROR)
    strain_error = a_map(_outputs.STRAIN_ERROR)
    resolution = a_map(_outputs.RESOLUTION)
    rotation = a_map(_outputs.ROTATION)
    displacement_x = a_map(_outputs.DISPLACEMENT_X)
    displacement_y = a_map(_outputs.DISPLACEMENT_Y)
    model = a_map(_outputs.MODEL)
    residual = a_map(_outputs.RESIDUAL)
    fringe_spacing = a_map(_outputs.FRINGE_SPACING)
    grains = a_map(_outputs.GRAINS)
    domains = a_map(_outputs.DOMAINS)

    defects = a_table(_outputs.DEFECTS)
    grain_table = a_table(_outputs.GRAIN_TABLE)
    boundary_table = a_table(_outputs.BOUNDARY_TABLE)
    boundary_lines = a_table(_outputs.BOUNDARY_LINES)
    faults = a_table(_outputs.FAULTS)
    fault_lines = a_table(_outputs.FAULT_LINES)
    domain_table = a_table(_outputs.DOMAIN_TABLE)
    wall_table = a_table(_outputs.WALL_TABLE)
    wall_lines = a_table(_outputs.WALL_LINES)
    frame_table = a_table(_outputs.FRAME_TABLE)
    tracks = a_table(_outputs.TRACKS)
    atoms = a_table(_outputs.ATOMS)
    sites = a_table(_outputs.SITES)
    domain_shifts = a_table(_outputs.DOMAIN_SHIFTS)

    @property
    def lattice(self) -> Lattice:
        """The reference lattice, which Vol and strain are measured against."""
        return self._result.lattice

    @property
    def window(self) -> float:
        """The σ of the Gaussian window that was used, in lattice periods."""
        return self._result.findings.window

    @property
    def band(self) -> Band:
        """The frequency band that was used."""
        return self._result.findings.band

    @property
    def deformation_gradient(self) -> Any:
        """∇φ, shaped (..., 2, 2) with x before y. It takes the image to the reference lattice at Angle 0."""
        return self._result.deformation_gradient

    @property
    def unit_cell(self) -> UnitCell:
        """The mean cell as a picture, with its axes."""
        fit = self._result.findings.fit
        if fit is None:
            raise saved_without("unit_cell")
        return fit.unit_cell

    @property
    def motif_cells(self) -> dict[int, UnitCell]:
        """The mean cell of each motif's largest domain, by its number in `domain_table`: of the first eight."""
        fit = self._result.findings.fit
        if fit is None or not self._result.has(_outputs.DOMAINS):
            raise saved_without("motif_cells")
        return dict(enumerate(fit.motif_cells or [fit.unit_cell], 1))

    def spacing_map(self, h: int, k: int) -> Any:
        """The local distance in pixels between the planes (h k), which cut the cell's a h times and its b k times."""
        return self._result.spacing(h, k)

    def __repr__(self) -> str:
        return (
            f"<Analysis of {' × '.join(map(str, self.shape))} pixels: {self.lattice.kind}, a = {self.lattice.a:.4g} px>"
        )
