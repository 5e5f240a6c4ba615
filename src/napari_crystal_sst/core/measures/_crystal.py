"""Where there is crystal: where the model matches the image, and the boundaries and cores between."""

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._grid import blur, closed, within, without_small
from napari_crystal_sst.core.lattice._bravais import ELASTIC
from napari_crystal_sst.core.measures._deformation import against, shear
from napari_crystal_sst.core.model._domains import SLIP, Domains, cell_waves
from napari_crystal_sst.core.model._edges import Edges, find_edges, size_of
from napari_crystal_sst.core.model._fit import LEAST_CELLS, Model
from napari_crystal_sst.core.transform._plan import Plan

#: Gaps in the match up to this many periods wide are boundaries, cores and vacancies, unless they are empty.
_GAP = 4
#: A place is empty if it has under these shares of the match and of the contrast of the crystal nearby.
_NO_MATCH, _NO_CONTRAST = 0.28, 0.4
#: An empty place of this many cells is a pore or a crack. A smaller one is a void in the crystal.
_PORE = 9


def find_presence(model: Model, plan: Plan) -> np.ndarray:
    """Over ½ in the crystal. It passes through ½ at the surface, and so places that between the nodes."""
    period, nodes_per_cell = plan.period / plan.step, plan.lattice.area / plan.step**2
    match = model.match * ~_is_overstrained(model, plan)
    patches, count = ndimage.label(match > 0.5)
    cells = np.bincount(patches.ravel()) / nodes_per_cell
    is_seeded = np.bincount(patches[model.seeds], minlength=count + 1) > 0
    matched = (match > 0.5) & (cells >= LEAST_CELLS * np.where(is_seeded, 1, 3))[patches]

    crystal = ~without_small(~matched, _PORE * nodes_per_cell)
    if not crystal.all():
        crystal |= closed(matched, _GAP / 2 * period)
        crystal |= ~without_small(~crystal, 2 * _PORE * nodes_per_cell)
        empty = without_small((match < _NO_MATCH) & (model.contrast < _NO_CONTRAST), _PORE * nodes_per_cell)
        crystal &= matched | ~within(empty, 1.5)
    return np.where(crystal, np.where(matched, np.minimum(match, 1), 0.8), np.clip(match, 0, 0.45)).astype(np.float32)


def _is_overstrained(model: Model, plan: Plan) -> np.ndarray:
    """Growth can follow another phase for a while. No elastic strain is that large."""
    grown, step = (model.match > 0.5) & ~model.seeds, model.pixels.step
    label, place, waves, to_cell = model.domains
    # The waves that growth carries lag behind such a change, and the slips between its places make that up.
    slip, comparable = model.edges.slip[:, grown], model.edges.comparable[:, grown]
    down, right = slip * (comparable & (size_of(slip) < SLIP)) / step
    slips = np.stack([right.real - 1j * down.real, right.imag - 1j * down.imag], axis=-1)
    p, q = against(plan.cell, cell_waves(Domains(label[grown], place[grown], waves[grown] + slips, to_cell)))
    parts, sheared = np.zeros((3, *grown.shape), np.float32), shear(p, q)
    parts[:, grown] = abs(p) - 1, sheared.real, sheared.imag
    count = np.maximum(blur(grown, 2), 0.3)
    size, along, across = (blur(part, 2)[grown] / count[grown] for part in parts)
    most, least = (1 + size) * (1 + np.hypot(along, across)), (1 + size) * (1 - np.hypot(along, across))
    is_over = np.zeros_like(grown)
    is_over[grown] = (least < 1 / (1 + ELASTIC)) | (most > 1 / (1 - ELASTIC))
    return is_over


def _broken(edges: Edges) -> np.ndarray:
    """The nodes beside a jump of φ."""
    down, right = ~edges.comparable | (size_of(edges.slip) > SLIP)
    broken = np.zeros_like(down)
    for nodes, jumps in ((broken, down), (broken.T, right.T)):
        nodes[:-1] |= jumps[:-1]
        nodes[1:] |= jumps[:-1]
    return broken


def find_good(model: Model, crystal: np.ndarray) -> np.ndarray:
    """The crystal that matches well, and through which φ is continuous."""
    return crystal & (model.match > 0.6) & ~_broken(model.edges)


def find_gaps(model: Model) -> np.ndarray:
    """The nodes that the model does not describe, whether or not they count as crystal."""
    return (model.match < 0.45) | _broken(model.edges)


def find_settled(domains: Domains, crystal: np.ndarray, flaws: np.ndarray, step: int, spacing: float) -> np.ndarray:
    """The crystal that is well clear of boundaries, surfaces and other `flaws`, with or without its columns."""
    unsettled = ~crystal | _broken(find_edges(domains, step))
    unsettled[*np.rint(flaws).astype(int).T] = True
    return ~within(unsettled, 2.2 * spacing)
