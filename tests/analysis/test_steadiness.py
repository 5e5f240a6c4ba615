"""One crystal has one answer, whichever way up its picture is and wherever that was cut."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree
from truth import LATTICES

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic._flawed import flawed_crystal

CHANGES = {
    "mirrored": lambda values: values[:, ::-1],
    "transposed": lambda values: values.T,
    "trimmed": lambda values: values[3:-1, 5:],
}


def sure_ones_have_partners(one, other, reach):
    """But for one in the wall, where two cores may lie just near enough to be taken for one."""
    for kind, own in one[one["confidence"] > 0.9].groupby("kind"):
        apart = KDTree(other.loc[other["kind"] == kind, ["row", "col"]]).query(own[["row", "col"]])[0]
        assert own.loc[apart > reach, "on_boundary"].tolist() in ([], [True])


@pytest.mark.parametrize("name", CHANGES)
@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from(LATTICES[:3]), st.floats(0, 15))
def test_a_change_of_view_keeps_the_answer(name, seed, lattice, snr):
    change, (image, cores, holes) = CHANGES[name], flawed_crystal(lattice, snr, seed)
    first, second = sst.analyze(image), sst.analyze(change(image))
    assert second.lattice.kind == first.lattice.kind == lattice.kind
    assert second.lattice.a == pytest.approx(first.lattice.a, rel=0.002)
    assert second.grains.max() == first.grains.max() == 2
    assert max(np.mean(second.grains == grains) for grains in (change(first.grains), 3 - change(first.grains))) > 0.98
    assert len(second.faults) == len(first.faults) == 0

    back, at = second.defects.copy(), second.defects[["row", "col"]].to_numpy().round().astype(int)
    at = at.clip(0, np.array(second.shape) - 1)
    back["row"], back["col"] = (change(index)[*at.T] for index in np.indices(image.shape))
    sure_ones_have_partners(first.defects, back, 1.5 * lattice.a)
    sure_ones_have_partners(back, first.defects, 1.5 * lattice.a)
    for kind, planted in (("dislocation", cores), ("vacancy", holes)):
        listed = back[back["kind"] == kind]
        assert abs(np.subtract.outer(planted, (listed["col"] - 1j * listed["row"]).to_numpy())).min(1).max() < lattice.a
