"""Where there is crystal: where there is anything at all, and most of what is there matches the model."""

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._grid import local_mean, slope_squared, soft_step
from napari_crystal_sst.core.lattice._bravais import ELASTIC
from napari_crystal_sst.core.measures._deformation import against, shear
from napari_crystal_sst.core.model._domains import SLIP, Domains, cell_waves
from napari_crystal_sst.core.model._edges import Edges, find_edges, size_of
from napari_crystal_sst.core.model._fit import MATCHED, Model
from napari_crystal_sst.core.transform._plan import Plan

#: In periods: the σ that places a surface, and the σ that bridges a boundary or a core.
_SURFACE, _BRIDGE = 0.8, 2.0
#: A place is full if it has this share of the match, or of the contrast, of the crystal nearby.
_FULL = 0.7
#: The steadiness that counts in full; and twice the sum of it and the match that just makes crystal.
_STEADY, _BOTH = 0.35, 1.8
#: What a glass may have more of them in a thin strip than in a broad one.
_BY_CHANCE = 0.15
#: In cells: the least crystal, which is more than chance orders in a glass, and more than a core disorders.
LEAST_CELLS = 14
#: A smaller gap is a pore if it is this empty in the middle, as ten missing sites are. A faded core is not.
_EMPTY = 0.18


def find_presence(model: Model, steadiness: np.ndarray, plan: Plan) -> np.ndarray:
    """Over ½ in the crystal. It passes through ½ at the surface, and so places that between the nodes."""
    period, cell = plan.period / plan.step, plan.lattice.area / plan.step**2
    match = model.match.clip(0, 1) * soft_step(ELASTIC, _strain(model, plan))
    matter = (np.maximum(match, model.contrast) / _FULL).clip(0, 1)
    filled = local_mean(matter, model.seen, _SURFACE * period)
    # A glass matches in patches, and a faint crystal is unsteady. Only crystal has much of the one or some of both.
    order = (match / np.maximum(matter, 0.01) + np.minimum(steadiness / _STEADY, 1) / 2) / _BOTH
    bridged, thin = (local_mean(order, model.seen * matter, width * period) for width in (_BRIDGE, _SURFACE))
    order = np.maximum(bridged, thin - _BY_CHANCE)
    presence = _without_dips(np.minimum(filled, order), LEAST_CELLS * cell, filled < _EMPTY)
    return 1 - _without_dips(1 - presence, LEAST_CELLS * cell, np.zeros(presence.shape, bool))


def _without_dips(share: np.ndarray, least: float, is_kept: np.ndarray) -> np.ndarray:
    """A patch under ½ is mirrored to as far above, unless it has `least` nodes, or one that is kept."""
    dips = ndimage.label(share <= 0.5)[0].ravel()
    is_slight = (np.bincount(dips) < least) & (np.bincount(dips, is_kept.ravel()) == 0)
    return np.where(is_slight[dips].reshape(share.shape) & (share <= 0.5), 1.001 - share, share)


def _strain(model: Model, plan: Plan) -> np.ndarray:
    """The greatest principal strain over some cells. The model can follow another phase, but only by straining."""
    edges, domains = model.edges, model.domains
    # The waves that growth carries lag behind such a change, and the slips between its places make that up.
    down, right = edges.slip * (edges.comparable & (size_of(edges.slip) < SLIP)) / plan.step
    slips = np.stack([right.real - 1j * down.real, right.imag - 1j * down.imag], axis=-1)
    p, q = against(plan.cell, cell_waves(domains._replace(waves=domains.waves + slips)))
    sheared, width = shear(p, q), _BRIDGE * plan.period / plan.step
    size, along, across = (local_mean(part, model.say, width) for part in (abs(p), sheared.real, sheared.imag))
    most, least = (size * (1 + sign * np.hypot(along, across)) + np.float32(1e-6) for sign in (1, -1))
    return np.maximum(1 / least - 1, 1 - 1 / most)


def broken(edges: Edges) -> np.ndarray:
    """The nodes beside a jump of φ."""
    down, right = ~edges.comparable | (size_of(edges.slip) > SLIP)
    found = np.zeros_like(down)
    for nodes, jumps in ((found, down), (found.T, right.T)):
        nodes[:-1] |= jumps[:-1]
        nodes[1:] |= jumps[:-1]
    return found


def find_good(model: Model, crystal: np.ndarray) -> np.ndarray:
    """The crystal that matches well, and through which φ is continuous."""
    return crystal & (model.match > MATCHED) & ~broken(model.edges)


def find_gaps(model: Model) -> np.ndarray:
    """The nodes that the model does not describe, whether or not they count as crystal."""
    return (model.match < 0.45) | broken(model.edges)


def find_unsettled(domains: Domains, crystal: np.ndarray, flaws: np.ndarray, step: int) -> np.ndarray:
    """The nodes on a boundary or a wall or outside the crystal, and those nearest to other `flaws`, as col + i row."""
    unsettled = ~crystal | broken(find_edges(domains, step)) | (slope_squared(domains.label) > 0)
    unsettled[np.rint(flaws.imag).astype(int), np.rint(flaws.real).astype(int)] = True
    return unsettled
