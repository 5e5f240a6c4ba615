"""Stacking faults: sheets of nodes across which the waves jump alike."""

import math

import numpy as np
from scipy.spatial import KDTree

from napari_crystal_sst.core._periodic import Periodic
from napari_crystal_sst.core._regions import linked
from napari_crystal_sst.core.measures._evidence import LISTED, confidence
from napari_crystal_sst.core.volume._phases import ACROSS
from napari_crystal_sst.core.volume._plan import Plan

FAULT = np.dtype(
    [("place", "f8", 3), ("normal", "f8", 3), ("shift", "f8", 3), ("kind", "i4"), ("area", "f8"), ("confidence", "f8")]
)
#: In σ: the width that makes a fault, at full strength. Beside the core of a perfect dislocation there is half that.
_NEEDED = 3.2
#: Two normals with a greater cosine are of one family of planes.
_PARALLEL = 0.95


def find_faults(jumps: np.ndarray, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """The faults, the largest first; and for each of the jumps the index of its fault, or −1."""
    a, b = KDTree(jumps["place"]).query_pairs(1.05 * plan.grid.pitch.max(), output_type="ndarray").T
    alike = abs((jumps["normal"][a] * jumps["normal"][b]).sum(1)) > _PARALLEL
    sheet = linked(a[alike], b[alike], len(jumps))
    order = np.argsort(sheet, kind="stable")
    members = [own for own in np.split(order, np.flatnonzero(np.diff(sheet[order])) + 1) if len(own) > 3]
    faults = np.array([_fault(jumps[own], plan) for own in members], FAULT)
    listed = [n for n in np.argsort(-faults["area"]) if faults["confidence"][n] >= LISTED]
    index = np.full(len(jumps), -1)
    for number, n in enumerate(listed):
        index[members[n]] = number
    return faults[listed], index


def _fault(jumps: np.ndarray, plan: Plan) -> tuple[object, ...]:
    places, strength = jumps["place"].astype(float), jumps["strength"]
    # Its flanks see a part of its shift, which may be all of another's.
    names = np.unique([fault.kind for fault in plan.crystal.faults], return_inverse=True)[1][jumps["kind"]]
    best = jumps[(strength * (names == np.bincount(names, strength**2).argmax())).argmax()]
    side = np.sign(jumps["normal"] @ best["normal"]) * strength
    normal = side @ jumps["normal"]
    normal /= np.linalg.norm(normal)
    middle = np.average(places, 0, strength)
    heights = (places - middle) @ normal
    flat = places - middle - np.outer(heights, normal)
    width = math.sqrt(12 * max(np.linalg.eigvalsh(flat.T @ flat / len(flat))[1], 0))
    # A node's jump is seen on either side, for about as far as it is taken.
    area = len(places) * plan.grid.node_volume / min(math.sqrt(12) * heights.std() + 1e-9, 2 * ACROSS * plan.sigma)
    width = min(width, math.sqrt(area))
    evidence = (width / plan.sigma * min(np.quantile(strength, 0.75) / 0.7, 1)) ** 2
    # The middle of a ring or a crescent is no part of it.
    place = middle + flat[np.linalg.norm(flat, axis=1).argmin()]
    return place, normal, best["shift"], best["kind"], area, confidence(np.array(evidence), _NEEDED**2)


def at_home(
    faults: np.ndarray, places: np.ndarray, index: np.ndarray, box: Periodic, plan: Plan
) -> tuple[np.ndarray, np.ndarray]:
    """The faults of a periodic box alone, given their jumps' places; and each jump's new index, or −1 outside it."""
    is_home = box.is_home(places)
    if not is_home.any():
        return faults[:0], np.full(len(index), -1)
    apart, nearest = KDTree(places[is_home]).query(box.wrapped(places))
    ones, others = index, index[is_home][nearest]
    is_copy = (apart < plan.sigma) & (abs((faults["normal"][ones] * faults["normal"][others]).sum(1)) > _PARALLEL)
    same = linked(ones[is_copy], others[is_copy], len(faults))
    areas = faults["area"] * np.bincount(index, is_home) / np.bincount(index)
    totals = np.bincount(same, areas)
    listed = np.argsort(-totals)[: np.count_nonzero(totals)]
    merged, names = faults[[np.argmax(areas * (same == own)) for own in listed]], np.full(len(totals), -1)
    merged["area"], merged["place"], names[listed] = (
        totals[listed],
        box.wrapped(merged["place"]),
        np.arange(len(listed)),
    )
    return merged, np.where(is_home, names[same[index]], -1)
