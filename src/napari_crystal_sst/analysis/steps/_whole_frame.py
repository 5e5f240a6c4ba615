"""The steps that need a whole frame: the reference, Vol and strain, and the grains."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from napari_crystal_sst._lazy import read
from napari_crystal_sst.analysis.inputs._edits import Edit
from napari_crystal_sst.analysis.inputs._geometry import Geometry
from napari_crystal_sst.analysis.inputs._options import Options
from napari_crystal_sst.analysis.inputs._pieces import Prepared, cut
from napari_crystal_sst.analysis.steps._domains import Motifs
from napari_crystal_sst.analysis.steps._editing import Edited, edit_defects, edit_faults, edit_grains
from napari_crystal_sst.analysis.steps._mean_cell import MeanCell
from napari_crystal_sst.analysis.steps._short_range import Fields
from napari_crystal_sst.core._grid import slope_squared
from napari_crystal_sst.core.lattice._bravais import FRINGES, dot
from napari_crystal_sst.core.measures import _deformation
from napari_crystal_sst.core.measures._boundaries import segments_across
from napari_crystal_sst.core.measures._deformation import Reference, Strain
from napari_crystal_sst.core.measures._displacement import edge_changes, node_slopes, unwrap
from napari_crystal_sst.core.measures._faults import Fault, find_faults
from napari_crystal_sst.core.measures._grains import Orientations, find_grains, spin_of
from napari_crystal_sst.core.measures._motifs import find_domains
from napari_crystal_sst.core.transform._plan import Plan


class Frame:
    """One image's results over the nodes, in the units that users see. Each is computed when first asked for."""

    def __init__(
        self,
        image: Any,
        fields: Fields,
        plan: Plan,
        geometry: Geometry,
        options: Options,
        reference: Reference | None = None,
        labels: tuple[np.ndarray, np.ndarray] | None = None,
        known_error: float = 0.0,
    ) -> None:
        """A movie's frames are given their common `reference`, and later the lasting `labels` of grains and domains.

        `known_error` is false strain in the image itself, which no fit can see.
        """
        self._known_error = np.float32(known_error)
        self.image, self.fields, self.plan, self.geometry, self.options = image, fields, plan, geometry, options
        self.reference = reference or self._find_reference(self._region)
        if labels is not None:
            self.labels, self.domains = labels

    @cached_property
    def crystal(self) -> np.ndarray:
        return self.fields.presence > 0.5

    @cached_property
    def trust(self) -> np.ndarray:
        """Each node's weight in a mean: 0 outside good crystal, and 1 once no boundary, fault or edge is near."""
        good, (p, q) = self.fields.good, self.fields.deformation
        good = good & ~_deformation.is_gap(p, q, good, self.plan.period / self.plan.step)
        depth = ndimage.distance_transform_cdt(np.pad(good, 1))[1:-1, 1:-1]
        full = (3 * self.plan.sigma + 2.5 * self.plan.period) / self.plan.step
        return np.square(np.square(np.minimum(depth / full, 1, dtype=np.float32)))

    @cached_property
    def _region(self) -> np.ndarray | None:
        """The nodes in the reference region."""
        if self.options.reference is None:
            return None
        axes = zip(self.trust.shape, self.geometry.zoom, self.geometry.shape, strict=True)
        rows, cols = (np.minimum(np.rint(np.arange(n) * self.plan.step / z), m - 1).astype(int) for n, z, m in axes)
        return read(self.options.reference[rows][:, cols])

    def _find_reference(self, region: np.ndarray | None) -> Reference:
        p, q = self.fields.deformation
        return _deformation.find_reference(p, q, self.fields.mirrored, self.trust, region, self.plan.cell.kind)

    @property
    def common_stretch(self) -> float:
        """The stretch along one direction that nearly all of the crystal has, whatever the reference region."""
        p, q = self.fields.deformation
        whole = self.reference if self._region is None else self._find_reference(None)
        sheared = _deformation.shear(*_deformation.relative(p, q, self.fields.mirrored, whole._replace(image_shear=0j)))
        along = dot(whole.image_shear / (abs(whole.image_shear) + 1e-12), sheared[self.trust > 0.1 * self.trust.max()])
        least, usual = 2 * np.quantile(along, [0.15, 0.5])
        return float(usual) if least > usual / 2 else 0.0

    @cached_property
    def _relative(self) -> tuple[np.ndarray, np.ndarray]:
        p, q = self.fields.deformation
        return _deformation.relative(p, q, self.fields.mirrored, self.reference)

    @cached_property
    def vol(self) -> np.ndarray:
        return self._of_two_families(_deformation.volume(*self._relative))

    @cached_property
    def strain(self) -> Strain:
        strain = _deformation.strain(*self._relative, math.radians(self.options.axes_angle))
        return Strain(*map(self._of_two_families, strain))

    @property
    def is_fringes(self) -> bool:
        return self.plan.cell.kind == FRINGES

    def _of_two_families(self, values: np.ndarray) -> np.ndarray:
        """NaN for fringes, which show no shift along themselves."""
        return values * np.nan if self.is_fringes else values

    @cached_property
    def fringe_spacing(self) -> np.ndarray:
        return np.float32(self.plan.period) / abs(self.fields.deformation[0])

    @cached_property
    def polar_angle(self) -> np.ndarray:
        """R's angle in (∇φ)⁻¹ = V R."""
        return np.degrees(np.angle(self._relative[0]) + self._askew)

    @cached_property
    def _askew(self) -> np.ndarray:
        """An oblique cell's angle was slightly off in the plan, and with it the first wave, which Angle follows."""
        turn = np.float32(np.angle(1 + self.reference.cell_shear))
        return np.where(self.fields.mirrored, -turn, turn)

    @property
    def _orientation(self) -> np.ndarray:
        return self.fields.angle if self.options.algorithm == 2 else self.fields.stacked_angle

    @cached_property
    def angle(self) -> np.ndarray:
        return np.degrees(self._orientation + self._askew)

    @property
    def bd(self) -> np.ndarray:
        return self.fields.bd if self.options.algorithm == 2 else self.fields.stacked_bd

    @cached_property
    def angle_error(self) -> np.ndarray:
        return np.degrees(np.hypot(self.fields.errors[0], self._known_error / 2))  # half of a shear is a rotation

    @cached_property
    def strain_error(self) -> np.ndarray:
        return np.hypot(self.fields.errors[1], self._known_error)

    @property
    def orientations(self) -> Orientations:
        fields = self.fields
        has_variants = self.grain_period != self.plan.cell.angle_period
        spin = spin_of(self._orientation, self.grain_period) if has_variants else fields.spin
        return Orientations(
            self.plan, self.grain_period, spin, self._orientation, fields.mirrored, fields.good, self.crystal
        )

    @cached_property
    def grain_period(self) -> int:
        """In degrees. Where a superstructure turns at a wall, a grain has the symmetry of the lattice beneath it."""
        cell, beneath = self.plan.cell.angle_period, self.plan.lattice.angle_period
        if beneath >= cell or not self.fields.walls.any():
            return cell
        turns = np.sqrt(slope_squared(self.fields.angle, math.radians(cell)))[self.fields.walls.any(0)]
        return beneath if turns.max() > math.radians(beneath) / 2 else cell

    @cached_property
    def edited_labels(self) -> Edited:
        found = find_grains(self.orientations, math.radians(self.options.misorientation), self.options.min_grain_size)
        return edit_grains(self.options.edits, self.geometry.zoom, found, self.plan.step)

    @cached_property
    def labels(self) -> np.ndarray:
        """The grains; 0 where there is no crystal, or only a lone speck below the least size."""
        return self.edited_labels.values

    @cached_property
    def defects(self) -> Edited:
        return edit_defects(self.options.edits, self.geometry.zoom, self.fields, self.plan, self.pixels)

    @cached_property
    def all_faults(self) -> tuple[list[Fault], list[np.ndarray]]:
        """With any that were deleted; and the segments that draw each, as col + i row in nodes."""
        fields, pieces = self.fields, self.fields.fault_pieces
        faults = find_faults(
            pieces, lambda i, j: (fields.cells[fields.cell[i, j]], fields.basis[:, i, j]), self.plan.cell_width
        )
        own = (pieces[fault.pieces] for fault in faults)
        return faults, [segments_across(x["row"], x["col"], x["axis"], fields.good.shape) for x in own]

    @cached_property
    def kept_faults(self) -> Edited:
        return edit_faults(self.options.edits, self.geometry.zoom, self.all_faults[1], self.plan)

    @property
    def lapsed(self) -> tuple[Edit, ...]:
        """The edits of defects, faults and grains that do not apply."""
        if not self.options.edits:
            return ()
        return *self.defects.lapsed, *self.kept_faults.lapsed, *self.edited_labels.lapsed

    def pixels(self, box: tuple[slice, slice]) -> Prepared:
        """A box of square pixels, which may reach past the image's end."""
        rows, cols = (
            slice(part.start, min(part.stop, n)) for part, n in zip(box, self.geometry.square_shape, strict=True)
        )
        return cut(self.image, self.options.mask, self.geometry, (rows, cols)).prepared()

    @cached_property
    def grains(self) -> np.ndarray:
        """The labels carried past the crystal's edge, which is drawn on the pixels, the same for every map."""
        crystal = self.crystal
        if crystal.all() or not crystal.any():
            return self.labels
        return self.labels[*ndimage.distance_transform_edt(~crystal, return_distances=False, return_indices=True)]

    @cached_property
    def domains(self) -> np.ndarray:
        """The parts of the `grains` that have one motif."""
        return find_domains(self.grains, self.fields.cell, self.fields.walls, self.crystal)

    @cached_property
    def motifs(self) -> Motifs:
        return Motifs(self.plan, self.fields, self.domains * self.crystal, self.grains, self.trust)

    @cached_property
    def mean_cell(self) -> MeanCell:
        """That of the largest stretch of crystal."""
        return MeanCell.of(self.fields, self.trust + 1e-9, np.s_[:, :])

    def mean_over_grains(self, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """For each label from 0. Values may be complex."""
        labels, weight = self.grains.ravel(), weight.ravel() + 1e-9
        sums = np.bincount(labels, weight * values.real.ravel()) + 1j * np.bincount(
            labels, weight * values.imag.ravel()
        )
        return sums / (np.bincount(labels, weight) + 1e-30)

    @cached_property
    def _upright(self) -> tuple[np.ndarray, np.ndarray]:
        """(p, q) against each grain's own reference lattice, which lies at its mean rotation or the region's."""
        (p, q), turns = self._relative, 360 // self.grain_period
        spin = np.exp(1j * turns * np.angle(p))
        if self.reference.rotation is not None:
            mean = np.full(p.shape, np.exp(1j * turns * self.reference.rotation))
        else:
            mean = self.mean_over_grains(spin, self.trust)[self.grains]
        rotation = np.angle(spin * mean.conj()) / turns
        return abs(p) * np.exp(1j * rotation), _deformation.shear(p, q) * abs(p) * np.exp(-1j * rotation)

    @cached_property
    def rotation(self) -> np.ndarray:
        return np.degrees(np.angle(self._upright[0]))

    @cached_property
    def displacement_slopes(self) -> np.ndarray:
        p, q = self._upright
        if self.reference.rotation is not None:  # a grain that is far from that orientation keeps its own
            offset = np.angle(self.mean_over_grains(p, self.trust))[self.grains]
            turn = np.exp(-1j * offset * (abs(offset) > math.radians(self.options.misorientation)))
            p, q = p * turn, q / turn
        # The reference lattice is as the image shows it, stretched too if the whole image is.
        return node_slopes(p, q, self.plan.step)

    @cached_property
    def displacement(self) -> np.ndarray:
        """As x + iy in pixels. Its mean is zero in each grain, or in the grain's part of the reference region."""
        displacement = unwrap(edge_changes(self.displacement_slopes, self.fields.slips), self.grains, self.trust)
        weight = self.trust if self._region is None else self.trust * (self._region + 1e-6)
        return self._of_two_families(displacement - self.mean_over_grains(displacement, weight)[self.grains])
