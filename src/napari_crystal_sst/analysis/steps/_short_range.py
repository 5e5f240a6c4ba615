"""The steps that look only some cells away, in order. A tile gives the same as the whole image, within the noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from napari_crystal_sst.analysis.inputs._pieces import Prepared
from napari_crystal_sst.analysis.steps._fields import KeptFields, as_defects
from napari_crystal_sst.core._grid import blur, local_mean, soft_step, wrap
from napari_crystal_sst.core._parallel import at_once, computed_once
from napari_crystal_sst.core.lattice._bravais import cross, reciprocal_basis
from napari_crystal_sst.core.measures import _deformation, _rotation, _uncertainty
from napari_crystal_sst.core.measures._crystal import find_gaps, find_good, find_presence, find_unsettled
from napari_crystal_sst.core.measures._dislocations import Crystal, burgers_vectors, find_dislocations
from napari_crystal_sst.core.measures._displacement import edge_slips
from napari_crystal_sst.core.measures._elastic_cores import without_cores
from napari_crystal_sst.core.measures._faults import find_pieces, lined_up
from napari_crystal_sst.core.measures._grains import spin_of
from napari_crystal_sst.core.measures._motifs import find_walls
from napari_crystal_sst.core.measures._order import find_seeds, find_steadiness, good_energy
from napari_crystal_sst.core.measures._paper_waves import paper_waves
from napari_crystal_sst.core.measures._vacancies import Layout, find_vacancies
from napari_crystal_sst.core.model._cells import Pixels, block_moments
from napari_crystal_sst.core.model._checks import check
from napari_crystal_sst.core.model._domains import Domains, cell_places, cell_waves, filled
from napari_crystal_sst.core.model._fit import Model, fit_model
from napari_crystal_sst.core.model._measurement import Converged, converge
from napari_crystal_sst.core.model._refine import Refined, Relaxed, refine
from napari_crystal_sst.core.model._restore import Restored, restore, widest_average
from napari_crystal_sst.core.model._unfold import residual_pixels
from napari_crystal_sst.core.transform._plan import FWHM, Plan
from napari_crystal_sst.core.transform._squeeze import Transform, synchrosqueeze

#: Under thick dirt or a drawn line the model's calm is below this, and the waves beat with those. A core's is over 0.9.
_CALM = 0.7


@dataclass(frozen=True)
class ShortRange:
    """One prepared image under one plan. Each step runs when it is first asked for.

    The steps after `model` need it to have found crystal.
    """

    image: Prepared
    plan: Plan

    def with_window(self, window: float) -> "ShortRange":
        """For the paper's maps, and at least as wide as the sharp one. What that has decided is kept."""
        other = replace(self, plan=replace(self.plan, window=window))
        vars(other).update({name: value for name, value in vars(self).items() if name != "plan"})
        return other

    @computed_once
    def transform(self) -> Transform:
        """In the plan's own window, for BD and the paper's maps."""
        plan = self.plan.capped
        return self.sharp if plan is self.plan.sharp else synchrosqueeze(self.image.values, self.image.valid, plan)

    @computed_once
    def sharp(self) -> Transform:
        return synchrosqueeze(self.image.values, self.image.valid, self.plan.sharp)

    @computed_once
    def fitted(self) -> np.ndarray:
        """The transform's own (p, q), against the followed lattice."""
        return np.array(_deformation.fit(self.transform))

    @computed_once
    def steadiness(self) -> np.ndarray:
        return find_steadiness(self.sharp)

    @computed_once
    def _seeds(self) -> np.ndarray:
        return find_seeds(self.sharp, self.steadiness)

    @computed_once
    def ordered(self) -> np.ndarray:
        return self._seeds > 0

    @computed_once
    def energy(self) -> np.ndarray:
        return good_energy(self.transform, self.ordered * self.steadiness**4)

    @computed_once
    def _model(self) -> Model | None:
        return fit_model(self.image.known, self.sharp, self._seeds)

    @property
    def has_crystal(self) -> bool:
        return self._model is not None and bool(self.crystal.any())

    @property
    def model(self) -> Model:
        assert self._model is not None
        return self._model

    @computed_once
    def grown(self) -> Domains:
        return filled(self.model.domains, self.plan.step)

    @computed_once
    def presence(self) -> np.ndarray:
        return self._within_valid(find_presence(self.model, self.steadiness, self.plan))

    def _within_valid(self, nodes: np.ndarray) -> np.ndarray:
        """Limited to the valid share of each node's block, which passes through ½ where the valid pixels end."""
        if self.image.valid is None:
            return nodes
        count, valid, _ = block_moments(Pixels(self.image.valid.astype(np.float32), self.plan.step), *nodes.shape)
        return np.minimum(nodes, local_mean(valid / np.maximum(count, 1), count, 0.3))

    @computed_once
    def crystal(self) -> np.ndarray:
        return self.presence > 0.5

    @computed_once
    def good(self) -> np.ndarray:
        return find_good(self.model, self.crystal)

    @computed_once
    def converged(self) -> Converged:
        return converge(self.model)

    @computed_once
    def dislocations(self) -> np.ndarray:
        model, plan = self.model, self.plan
        angle = np.angle(_deformation.against(plan.cell, cell_waves(self.grown))[0])
        clean = self.presence * soft_step(blur(model.calm, plan.period / plan.step), _CALM)
        crystal = Crystal.of(plan, self.grown.waves, angle, model.say * model.seen, model.background, clean)
        suspect = ~self.good | (self.sharp.measured & ~self.ordered)  # the model may put a core some nodes off
        return find_dislocations(model.pixels.values, crystal, plan, suspect)

    @computed_once
    def refined(self) -> Refined:
        def relaxed(model: Model) -> Relaxed | None:
            return without_cores(self.dislocations, model.domains, self.plan)

        # Converging seldom changes the model, so the other core need not wait for it.
        (model, _, measured), cores = at_once(lambda: self.converged, lambda: relaxed(self.model))
        step = self.plan.step
        refined = refine(model.domains, measured, step, cores if model is self.model else relaxed(model))
        return refined._replace(domains=filled(refined.domains, step))

    @computed_once
    def restored(self) -> Restored:
        """For the maps. What is decided goes by the quieter `refined`, and so not by the resolution that is asked."""
        refined, measured, step = self.refined, self.converged.measured, self.plan.step
        by_the_noise = math.inf if self.plan.is_drawn else widest_average(measured.colour)
        widest = min(by_the_noise * self.plan.cell.spacing, self.plan.resolution / FWHM) / step
        return restore(refined, measured, self.good, step, widest)

    @computed_once
    def residual(self) -> np.ndarray:
        return residual_pixels(self.converged.model, self.refined.domains, self.converged.envelope, self.crystal)

    @computed_once
    def fault_pieces(self) -> np.ndarray:
        return find_pieces(self.model, self.refined.domains, self.crystal)

    @computed_once
    def unsettled(self) -> np.ndarray:
        flaws = np.r_[self.dislocations["place"] / self.plan.step, lined_up(self.fault_pieces)]
        unsettled = find_unsettled(self.refined.domains, self.crystal, flaws, self.plan.step)
        return np.maximum(unsettled, 1 - self.model.calm)

    @computed_once
    def vacancies(self) -> np.ndarray:
        domains, (model, envelope, _) = self.refined.domains, self.converged
        cell = np.where(self.crystal, domains.label, np.int32(-1))
        layout = Layout(
            model.cells,
            cell,
            cell_places(domains).astype(np.complex64),
            cell_waves(domains),
            envelope.amplitude,
            self.unsettled,
            self.plan.step,
        )
        return find_vacancies(layout, self.residual)

    @computed_once
    def defects(self) -> np.ndarray:
        cores = self.dislocations
        return np.r_[as_defects(cores, burgers_vectors(cores, self.plan)), as_defects(self.vacancies)]

    def fields(self, is_refined: bool) -> "Fields":
        return (
            LiveFields(self, is_refined) if self.has_crystal else KeptFields.blank(self.plan, self.image.values.shape)
        )


@dataclass(frozen=True)
class LiveFields:
    """`KeptFields`, each computed when first asked for: with the refined deformation, or with the paper's."""

    steps: ShortRange
    is_refined: bool

    @computed_once
    def _paper(self) -> tuple[Domains, np.ndarray]:
        steps = self.steps
        return paper_waves(steps.transform, steps.fitted, steps.model, steps.grown, steps.crystal)

    @computed_once
    def _waves(self) -> np.ndarray:
        return self.basis if self.is_refined else cell_waves(self._paper[0])

    @computed_once
    def deformation(self) -> np.ndarray:
        return _deformation.against(self.steps.plan.cell, self._waves)

    @computed_once
    def mirrored(self) -> np.ndarray:
        return cross(*self._waves) * cross(*reciprocal_basis(self.steps.plan.cell)) < 0

    def _angle(self, of_algorithm: Callable[[], np.ndarray]) -> np.ndarray:
        """The rotation in ∇φ; in the paper's maps, with the little by which an algorithm's Angle differs from that."""
        rotation = np.angle(self.deformation[0])
        if self.is_refined:
            return rotation
        lean = wrap(of_algorithm() - np.angle(self.steps.fitted[0]), self.steps.plan.symmetry)
        return rotation + lean * self._paper[1]

    @computed_once
    def angle(self) -> np.ndarray:
        return self._angle(lambda: _rotation.weighted_angle(self.steps.transform, *self.steps.fitted))

    @computed_once
    def stacked_angle(self) -> np.ndarray:
        return self._angle(lambda: self.steps.transform.angle)

    @computed_once
    def spin(self) -> np.ndarray:
        """The transform's changes smoothly with the image. Only the model can tell a low symmetry's axes apart."""
        plan = self.steps.plan
        if plan.cell.angle_period == plan.lattice.angle_period < 180:
            return self.steps.sharp.spin
        return spin_of(np.angle(_deformation.against(plan.cell, self.basis)[0]), plan.cell.angle_period)

    @computed_once
    def bd(self) -> np.ndarray:
        return _rotation.boundary_indicator(self.steps.transform, self.steps.energy, algorithm=2)

    @computed_once
    def stacked_bd(self) -> np.ndarray:
        return _rotation.boundary_indicator(self.steps.transform, self.steps.energy, algorithm=1)

    @computed_once
    def errors(self) -> np.ndarray:
        steps = self.steps
        refined = _uncertainty.refined_errors(steps.refined, steps.restored, steps.converged.measured)
        symmetry = math.radians(steps.plan.cell.angle_period)
        refined = _uncertainty.with_gaps(refined, self.angle, symmetry, find_gaps(steps.model))
        if self.is_refined:
            return refined
        plain = _uncertainty.transform_errors(steps.transform, steps.converged.measured.noise)
        return _uncertainty.with_blur(
            plain, self.deformation, _deformation.against(steps.plan.cell, self.basis), refined
        )

    @computed_once
    def width(self) -> np.ndarray:
        width = self.steps.restored.width if self.is_refined else FWHM * self.steps.plan.capped.sigma
        return np.full(self.presence.shape, width, np.float32)

    @property
    def presence(self) -> np.ndarray:
        return self.steps.presence

    @property
    def good(self) -> np.ndarray:
        return self.steps.good

    @property
    def cell(self) -> np.ndarray:
        return self.steps.refined.domains.label

    @computed_once
    def walls(self) -> np.ndarray:
        steps = self.steps
        return find_walls(steps.converged.model, steps.model.domains.label, steps.good, steps.plan)

    @computed_once
    def fraction(self) -> np.ndarray:
        places = cell_places(self.steps.restored.domains)
        return (places - np.rint(places)).astype(np.complex64)

    @computed_once
    def basis(self) -> np.ndarray:
        return cell_waves(self.steps.restored.domains)

    @property
    def waves(self) -> np.ndarray:
        return np.moveaxis(self.steps.grown.waves, -1, 0).astype(np.complex64)

    @property
    def unsettled(self) -> np.ndarray:
        return self.steps.unsettled

    @computed_once
    def explained(self) -> np.ndarray:
        return self.steps.converged.envelope.explained

    @computed_once
    def slips(self) -> np.ndarray:
        """Each motif has an origin of its own, so the slip at a wall means nothing."""
        return np.where(self.walls, np.nan, edge_slips(self.steps.restored.domains, self.steps.plan.step))

    @computed_once
    def amplitude(self) -> np.ndarray:
        return self.steps.converged.envelope.amplitude

    @computed_once
    def background(self) -> np.ndarray:
        return self.steps.converged.envelope.background.astype(float) * self.steps.image.scale + self.steps.image.offset

    @computed_once
    def cells(self) -> np.ndarray:
        return self.steps.converged.model.cells * np.float32(self.steps.image.scale)

    @property
    def defects(self) -> np.ndarray:
        return self.steps.defects

    @property
    def fault_pieces(self) -> np.ndarray:
        return self.steps.fault_pieces

    @computed_once
    def checks(self) -> np.ndarray:
        return check(self.steps.converged.model, self.steps.converged.envelope, self.steps.residual, self.steps.crystal)


Fields = LiveFields | KeptFields
