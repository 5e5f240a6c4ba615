"""A frame's atomic columns, fitted a block of pixels at a time, and their table."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_crystal_sst._lazy import BLOCK
from napari_crystal_sst._progress import Progress
from napari_crystal_sst.analysis.inputs._pieces import cut
from napari_crystal_sst.analysis.steps._mean_cell import MeanCell
from napari_crystal_sst.analysis.steps._whole_frame import Frame
from napari_crystal_sst.core._grid import within
from napari_crystal_sst.core._parallel import strips
from napari_crystal_sst.core.atoms import _neighbours
from napari_crystal_sst.core.atoms._fitting import APART, Scene, excess_noise, fit_columns
from napari_crystal_sst.core.atoms._gaussians import COLUMN, widened
from napari_crystal_sst.core.atoms._motif import LEAST_SIGMA, Motif, find_motif, with_sites
from napari_crystal_sst.core.atoms._starts import Layout, lay_out, unfold_sites
from napari_crystal_sst.core.lattice._bravais import FRINGES, dual

#: A site is listed if most of its columns are placed to this many σ, which is a signal 4 times the noise.
_PLACED = 0.35
#: One column is listed if it is placed to this many, or to the second if the model does not predict it.
_BARELY_PLACED, _FIRMLY_PLACED = 0.75, 0.25
#: A site is occupied where its columns are, on average, this many times the noise. A fit to noise alone gives 1.
_OCCUPIED = 3
#: Gaussians that leave more of the cell's power than this do not describe it.
_MOST_MISFIT = 0.75
_SIGNS = {"auto": None, "bright": 1, "dark": -1}


@dataclass(frozen=True)
class Sites:
    """The motif, and which of its sites are listed. A movie's frames share those of the first."""

    cell: MeanCell
    motif: Motif
    is_listed: np.ndarray
    unresolved: str = ""  # why none is
    faint: int = 0  # how many are not, for the noise

    @classmethod
    def of(cls, frame: Frame) -> "Sites":
        """All that may be listed, until the columns' fit says which are too faint."""
        cell, given = MeanCell.of(frame), frame.options.sites
        motif = find_motif(cell.table, cell.basis, _SIGNS[frame.options.columns])
        if frame.plan.cell.kind == FRINGES:
            return cls(cell, motif, np.zeros(len(motif.places), bool), "the image shows fringes")
        if given is not None:
            return cls(cell, *with_sites(motif, cell.table, cell.places(np.array(given))))
        unresolved = ""
        if motif.misfit > _MOST_MISFIT:
            unresolved = "the mean cell has no round peaks"
        elif motif.sigma < 1.05 * LEAST_SIGMA:
            unresolved = "they are hardly a pixel wide"
        return cls(cell, motif, np.full(len(motif.places), not unresolved), unresolved)

    def without_faint(self, columns: np.ndarray) -> "Sites":
        errors = columns["position_error"] / columns["sigma"] * max(excess_noise(columns), 1)
        errors = errors * self.motif.crowding()[0][columns["site"]]
        counts = np.bincount(columns["site"], minlength=len(self.is_listed))
        placed = np.bincount(columns["site"], errors < _PLACED, len(self.is_listed))
        is_listed = self.is_listed & (placed > np.maximum(counts / 2, counts.max() / 10))
        unresolved = self.unresolved or "one alone is lost in the noise" * (not is_listed.any())
        return Sites(self.cell, self.motif, is_listed, unresolved, int(self.is_listed.sum() - is_listed.sum()))


class FrameAtoms:
    """Positions are in square pixels until they enter the table."""

    def __init__(self, frame: Frame, sites: Sites) -> None:
        self._frame, self._motif, self._sites = frame, sites.motif, sites

    @cached_property
    def _layout(self) -> Layout:
        fields = self._frame.fields
        bases = np.zeros((len(fields.cells), 2), complex)
        for nodes in (self._frame.crystal, fields.good):
            bases[fields.cell[nodes]] = fields.basis[:, nodes].T
        return lay_out(self._motif, self._sites.cell.table, self._frame.plan.cell, fields.cells, bases)

    def fit(self, progress: Progress) -> np.ndarray:
        """Of `COLUMN`, with heights in the image's own units."""
        frame, step = self._frame, self._frame.plan.step
        side = max(1, min(frame.options.tile_size or BLOCK, BLOCK) // step)
        cores = list(product(*(strips(n, math.ceil(n / max(1, round(n / side)))) for n in frame.crystal.shape)))
        found = [np.zeros(0, COLUMN)]
        for index, core in enumerate(cores):
            progress(index / len(cores), "Fitting the atoms")
            if self._sites.is_listed.any() and frame.crystal[core].any():
                found.append(self._fit_block(core))
        columns = np.concatenate(found)
        if len(cores) > 1:  # both blocks at a seam keep the columns on it
            points = np.c_[columns["row"], columns["col"]]
            twins = KDTree(points).query_pairs(0.9 * APART * self._motif.closest, output_type="ndarray")
            columns = np.delete(columns, twins[:, 1])
        return self._without_vacancies(columns)

    def _without_vacancies(self, columns: np.ndarray) -> np.ndarray:
        """What is left of a column may be enough for a fit, and the two tables must agree."""
        defects = self._frame.fields.defects
        vacancies = defects[defects["burgers"] == 0]
        if not len(vacancies):
            return columns
        tree, reach = KDTree(np.c_[vacancies["row"], vacancies["col"]]), 0.45 * self._motif.closest
        return columns.compress(
            tree.query(np.c_[columns["row"], columns["col"]], distance_upper_bound=reach)[0] > reach
        )

    def _fit_block(self, core: tuple[slice, ...]) -> np.ndarray:
        frame, motif, step = self._frame, self._motif, self._frame.plan.step
        halo = math.ceil(6 * max(motif.mean_distance, frame.plan.period) / step)
        nodes = tuple(slice(max(part.start - halo, 0), part.stop + halo) for part in core)
        rows, cols = (
            slice(part.start * step, min(part.stop * step, length))
            for part, length in zip(nodes, frame.geometry.square_shape, strict=True)
        )
        image = cut(frame.image, frame.options.mask, frame.geometry, (rows, cols)).prepared()
        valid = np.ones(image.values.shape, np.float32) if image.valid is None else image.valid.astype(np.float32)
        gains = np.maximum(self._layout.gains[frame.fields.cell[nodes]] * frame.fields.amplitude[nodes], 1e-3)
        is_sought = within(frame.crystal[nodes], motif.mean_distance / step)
        scene = Scene(motif.sign * image.values, valid, step, gains * is_sought / (image.scale or 1))
        columns = fit_columns(scene, self._starts(nodes, scene), motif)

        pixels = [np.rint(columns[axis]).astype(np.intp) for axis in ("row", "col")]
        is_own = np.ones(len(columns), bool)
        for at, own, box, length in zip(pixels, core, (rows, cols), valid.shape, strict=True):
            is_own &= (at >= max(own.start * step - box.start - 1, 0)) & (
                at < min(own.stop * step - box.start + 1, length)
            )
        is_own[is_own] = valid[pixels[0][is_own], pixels[1][is_own]] > 0
        columns = columns.compress(is_own)
        columns["row"] += rows.start
        columns["col"] += cols.start
        for name in ("height", "height_error", "usual"):
            columns[name] *= image.scale
        return columns

    def _starts(self, nodes: tuple[slice, ...], scene: Scene) -> np.ndarray:
        frame, fields, motif = self._frame, self._frame.fields, self._motif
        is_settled = ndimage.minimum_filter(fields.good[nodes], 3)
        label = np.where(frame.crystal[nodes], fields.cell[nodes], -1).astype(np.int32)
        given = (np.ascontiguousarray(values[..., *nodes]) for values in (fields.fraction, fields.basis))
        row, col, site, *node = unfold_sites(label, *given, self._layout.places, scene.step, 2 * motif.sigma)
        node, starts = [index.astype(np.intp) for index in node], np.zeros(len(row), COLUMN)
        starts["row"], starts["col"], starts["site"], starts["start"] = row, col, site, col + 1j * row
        starts["height"] = starts["expected"] = motif.heights[starts["site"]] * scene.contrast[*node]
        starts["sigma"], starts["is_predicted"], starts["is_settled"] = motif.sigma, True, is_settled[*node]
        in_view = np.ones(len(row), bool)
        for at, length in zip((row, col), scene.values.shape, strict=True):
            in_view &= abs(at - (length - 1) / 2) < length / 2 + 1.5 * motif.sigma
        return starts.take(np.flatnonzero(in_view)[np.argsort(~starts["is_settled"][in_view], kind="stable")])

    def table(self, columns: np.ndarray, is_listed: np.ndarray) -> tuple[dict[str, np.ndarray], int]:
        """In the order of the sites, and of the rows within each. Also how many are left out as parts of fringes."""
        frame, motif = self._frame, self._motif
        crowding = motif.crowding()
        error = columns["position_error"] * crowding[0][columns["site"]]
        is_seen = (error < _BARELY_PLACED * columns["sigma"]) & (columns["usual"] > _OCCUPIED * columns["height_error"])
        columns = columns.compress(is_listed[columns["site"]] & is_seen)
        columns = columns.take(np.lexsort((columns["row"], columns["site"])))
        points, sites = columns["col"] - 1j * columns["row"], np.flatnonzero(is_listed)
        axes = zip(("row", "col"), frame.crystal.shape, strict=True)
        nodes = [np.rint(columns[axis] / frame.plan.step).clip(0, n - 1).astype(np.intp) for axis, n in axes]

        noise, order, shift = np.ones(len(points)), np.zeros(len(points)), np.zeros(len(points), complex)
        count, is_odd = np.zeros(len(points), np.int64), np.zeros(len(points), bool)
        lattice, is_blurred = frame.plan.cell, np.zeros(len(points), bool)
        for site in sites:
            own, first = columns["site"] == site, points[columns["site"] == sites[0]]
            near = _neighbours.nearest(points[own], None, lattice)
            noise[own] = _neighbours.local_noise((columns["stretch"] / columns["stretch_error"])[own], near)
            count[own], order[own] = _neighbours.bonds(points[own], near, _neighbours.Coordination.of(lattice))
            is_blurred[own] = (site == sites[0]) & _neighbours.are_fringes(
                columns["curvature"][own], columns["lean"][own], near
            )
            height_error = columns["height_error"][own] * crowding[1][site] * noise[own]
            is_odd[own] = _neighbours.are_odd(columns["height"][own], height_error, near)
            ways = self._in_image(_neighbours.shell(motif, site, sites[0]), [index[own] for index in nodes])
            near = near if site == sites[0] else _neighbours.nearest(points[own], first, lattice)
            shift[own] = _neighbours.shifts(points[own], ways, first, near, 0.3 * lattice.a)

        longest, shortest = (
            widened(columns["sigma"], columns["swelling"] + s * abs(columns["stretch"])) for s in (1, -1)
        )
        error = columns["position_error"] * crowding[0][columns["site"]] * noise
        is_doubtful = ~columns["is_predicted"] & (error > _FIRMLY_PLACED * columns["sigma"])
        table = {
            "row": columns["row"] / frame.geometry.zoom[0],
            "col": columns["col"] / frame.geometry.zoom[1],
            "position_error": error,
            "site": np.searchsorted(sites, columns["site"]),
            "intensity": columns["height"].copy(),
            "width": np.sqrt(longest * shortest),
            "ellipticity": longest / shortest,
            "ellipse_angle": np.angle(columns["stretch"], deg=True) / 2 % 180,
            "grain": frame.grains[*nodes].astype(np.int64),
            "neighbours": count,
            "bond_order": order,
            "odd": is_odd,
            "shift_x": shift.real.copy(),
            "shift_y": shift.imag.copy(),
            "predicted": columns["is_predicted"].copy(),
        }
        return {name: values[~is_blurred & ~is_doubtful] for name, values in table.items()}, int(is_blurred.sum())

    def _in_image(self, ways: np.ndarray, nodes: list[np.ndarray]) -> np.ndarray:
        """(column, way): differences of the motif's places, in pixels, as the crystal lies at these nodes."""
        fields = self._frame.fields
        turned = (self._layout.turns @ [ways.real, ways.imag])[fields.cell[*nodes]]
        basis: Any = fields.basis[:, *nodes].astype(complex)
        a, b = dual(basis)
        return turned[:, 0] * a[:, None] + turned[:, 1] * b[:, None]
