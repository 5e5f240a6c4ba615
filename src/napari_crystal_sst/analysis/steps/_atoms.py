"""A frame's atomic columns, fitted a block of pixels at a time, and corrected by hand."""

import math
from functools import cached_property
from itertools import product

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_crystal_sst._lazy import BLOCK
from napari_crystal_sst._progress import Progress
from napari_crystal_sst.analysis.inputs._edits import OF_ATOMS, Action, Edit
from napari_crystal_sst.analysis.steps._sites import Sites
from napari_crystal_sst.analysis.steps._whole_frame import Frame
from napari_crystal_sst.core._grid import within
from napari_crystal_sst.core._parallel import strips
from napari_crystal_sst.core.atoms._fitting import ABSENT, APART, fit_columns, fit_one
from napari_crystal_sst.core.atoms._gaussians import COLUMN
from napari_crystal_sst.core.atoms._scene import Scene
from napari_crystal_sst.core.atoms._starts import Layout, lay_out, unfold_sites

Box = tuple[slice, ...]
_HEIGHTS = ("height", "height_error", "usual", "expected")


class FrameAtoms:
    """Columns are of `COLUMN`, in square pixels, with heights in the image's own units."""

    def __init__(self, frame: Frame, sites: Sites) -> None:
        self._frame, self._motif, self._sites = frame, sites.motif, sites

    @cached_property
    def layout(self) -> Layout:
        fields = self._frame.fields
        bases = np.zeros((len(fields.cells), 2), complex)
        for nodes in (self._frame.crystal, fields.good):
            bases[fields.cell[nodes]] = fields.basis[:, nodes].T
        return lay_out(
            self._motif, self._sites.cell.table, self._frame.plan.cell, fields.cells, bases, self._sites.is_mixed
        )

    def fit(self, progress: Progress) -> np.ndarray:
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
        return columns

    def _scene(self, core: Box) -> tuple[Scene, Box, complex, float]:
        """Round some nodes. Also all its nodes, its origin as col + i row, and the scale of its values."""
        frame, motif, step = self._frame, self._motif, self._frame.plan.step
        halo = math.ceil(6 * max(motif.mean_distance, frame.plan.period) / step)
        nodes = tuple(slice(max(part.start - halo, 0), part.stop + halo) for part in core)
        rows, cols = (slice(part.start * step, part.stop * step) for part in nodes)
        image = frame.pixels((rows, cols))
        valid = np.ones(image.values.shape, np.float32) if image.valid is None else image.valid.astype(np.float32)
        gains, crystal = (
            self.layout.gains[frame.fields.cell[nodes]] * frame.fields.amplitude[nodes],
            frame.crystal[nodes],
        )
        if not crystal.any():
            gains = np.ones_like(gains)
        elif not crystal.all():
            gains = gains[*ndimage.distance_transform_edt(~crystal, return_distances=False, return_indices=True)]
        is_settled, scale = ndimage.minimum_filter(frame.fields.good[nodes], 3), image.scale or 1
        scene = Scene(motif.sign * image.values, valid, step, np.maximum(gains, 1e-3) / scale, is_settled)
        return scene, nodes, complex(cols.start, rows.start), scale

    def _fit_block(self, core: Box) -> np.ndarray:
        (scene, nodes, origin, scale), step = self._scene(core), self._frame.plan.step
        columns = fit_columns(scene, self._starts(nodes, scene), self._motif)
        rows, cols = (np.rint(columns[axis]).astype(np.intp) for axis in ("row", "col"))
        is_own = np.ones(len(columns), bool)
        for at, own, first, length in zip(
            (rows, cols), core, (origin.imag, origin.real), scene.valid.shape, strict=True
        ):
            is_own &= (at >= max(own.start * step - first - 1, 0)) & (at < min(own.stop * step - first + 1, length))
        is_own[is_own] = scene.valid[rows[is_own], cols[is_own]] > 0
        return _moved(columns.compress(is_own), origin, scale)

    def _starts(self, nodes: Box, scene: Scene) -> np.ndarray:
        frame, fields, motif = self._frame, self._frame.fields, self._motif
        label = np.where(within(frame.crystal[nodes], 1.5), fields.cell[nodes], -1).astype(np.int32)
        given = (np.ascontiguousarray(values[..., nodes[0], nodes[1]]) for values in (fields.fraction, fields.basis))
        row, col, site, *node = unfold_sites(label, *given, self.layout.places, scene.step, 2 * motif.sigma)
        node, starts = [index.astype(np.intp) for index in node], np.zeros(len(row), COLUMN)
        starts["row"], starts["col"], starts["site"], starts["start"] = row, col, site, col + 1j * row
        share = self.layout.shares[label[*node], starts["site"]]
        starts["height"] = starts["expected"] = motif.heights[starts["site"]] * share * scene.contrast[*node]
        starts["sigma"], starts["is_predicted"], starts["is_settled"] = motif.sigma, True, scene.is_settled[*node]
        starts["is_outside"] = ~frame.crystal[nodes][*node]
        starts["height"][starts["is_outside"]] = 0
        in_view = share > ABSENT
        for at, length in zip((row, col), scene.values.shape, strict=True):
            in_view &= abs(at - (length - 1) / 2) < length / 2 + 1.5 * motif.sigma
        starts = starts.compress(in_view)
        return starts.take(np.lexsort((starts["is_outside"], ~starts["is_settled"])))

    def corrected(self, columns: np.ndarray, is_listed: np.ndarray) -> tuple[np.ndarray, tuple[Edit, ...]]:
        """Without those on listed vacancies, so that the two tables agree, and with the edits. Also any that lapse."""
        defects, reach, lapsed = self._frame.defects.values, 0.45 * self._motif.closest, []
        if len(vacancies := defects[defects["burgers"] == 0]):
            tree = KDTree(np.c_[vacancies["row"], vacancies["col"]])
            columns = columns.compress(tree.query(np.c_[columns["row"], columns["col"]])[0] > reach)
        for edit in (edit for edit in self._frame.options.edits if edit.action in OF_ATOMS):
            point, _ = edit.points(self._frame.geometry.zoom)
            is_there = abs(columns["col"] + 1j * columns["row"] - point) < reach
            others = columns.compress(~is_there)
            new = self._added(point, others, is_listed) if edit.action == Action.ADD_ATOM else columns[:0]
            if len(new) or (edit.action == Action.DELETE_ATOM and is_listed[columns["site"][is_there]].any()):
                columns = np.concatenate([others, new])
            else:
                lapsed.append(edit)
        return columns, tuple(lapsed)

    def _added(self, point: complex, others: np.ndarray, is_listed: np.ndarray) -> np.ndarray:
        """One column, or none if there is no peak."""
        step, (rows, cols) = self._frame.plan.step, self._frame.geometry.square_shape
        if not (is_listed.any() and 0 <= point.imag < rows and 0 <= point.real < cols):
            return others[:0]
        scene, _, origin, scale = self._scene(
            tuple(slice(int(at / step), int(at / step) + 1) for at in (point.imag, point.real))
        )
        near = others.compress(abs(others["col"] + 1j * others["row"] - point) < max(scene.values.shape))
        near = _moved(near, -origin, 1 / scale)
        return _moved(fit_one(scene, near, point - origin, self._motif, is_listed), origin, scale)


def _moved(columns: np.ndarray, shift: complex, gain: float) -> np.ndarray:
    """In place."""
    columns["row"] += shift.imag
    columns["col"] += shift.real
    columns["start"] += shift
    for name in _HEIGHTS:
        columns[name] *= gain
    return columns
