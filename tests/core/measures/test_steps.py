"""Each measure on inputs made for it, with no transform or model before it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import HEXAGONAL, LATTICES, kind

from napari_crystal_sst.core import _regions
from napari_crystal_sst.core._grid import soft_step
from napari_crystal_sst.core.lattice._bravais import Lattice, reciprocal_basis
from napari_crystal_sst.core.lattice._survey import surveys
from napari_crystal_sst.core.measures import _faults, _grains
from napari_crystal_sst.core.measures._boundaries import boundary_confidence
from napari_crystal_sst.core.measures._deformation import is_gap
from napari_crystal_sst.core.measures._dislocations import Crystal, burgers_vectors, find_dislocations, weigh_cores
from napari_crystal_sst.core.measures._evidence import LISTED, SURE, confidence
from napari_crystal_sst.core.measures._sites import find_sites
from napari_crystal_sst.core.measures._vacancies import Layout, find_vacancies
from napari_crystal_sst.core.transform._plan import Plan
from napari_crystal_sst.synthetic import _crystals as make

POINTS = make.positions((200, 200))


def plan_for(lattice):
    survey = surveys(make.noisy(make.crystal(POINTS, lattice), 20), None, "auto", None)[0]
    return Plan(survey, 1.0, survey.band, 1e-4)


def nodes_of(step):
    return step * make.positions((-(-199 // step) + 1,) * 2)


def test_confidence_is_a_half_with_what_is_needed_and_rises_smoothly():
    assert confidence(np.array([0, 9, 18]), 9) == pytest.approx([0, LISTED, SURE])
    rises = np.diff(confidence(np.linspace(0, 50, 500), 9))
    assert 0 < rises.min() < rises.max() < 0.015
    assert soft_step(np.array([0.5, 2, 8]), 2) == pytest.approx([0, 0.5, 1], abs=1e-6)


def whole_crystal(plan, image):
    ones = np.ones(nodes_of(plan.step).shape)
    waves = ones[..., None] * np.array(reciprocal_basis(plan.lattice))
    return Crystal.of(plan, waves, 0 * ones, ones, image.mean() * ones, ones)


@pytest.mark.parametrize("lattice", LATTICES[:3], ids=kind)
@pytest.mark.parametrize("core", [100.3 - 90.6j, 7.2 - 120.4j], ids=["inside", "at the rim"])
def test_a_core_is_found_from_the_pixels_and_the_plain_lattice(lattice, core):
    plan = plan_for(lattice)
    burgers = make.edges(plan.lattice)[0]
    image = make.noisy(make.crystal(POINTS - make.dislocation(POINTS, core, burgers), plan.lattice), 10)
    crystal = whole_crystal(plan, image)
    found = find_dislocations(image, crystal, plan, crystal.say > 0)
    assert abs(found["place"] - core.conjugate()) == pytest.approx([0], abs=3)
    assert burgers_vectors(found, plan) == pytest.approx([burgers], abs=0.2)


def test_a_cores_confidence_falls_with_the_noise_and_a_vacancy_has_none():
    plan, start = plan_for(HEXAGONAL), np.array([100 + 100j])
    cored = make.crystal(POINTS - make.dislocation(POINTS, 100 - 100j, 9), HEXAGONAL)
    holed = make.crystal(POINTS, HEXAGONAL) - make.atoms(POINTS, [make.edges(HEXAGONAL) @ [5, -13]], HEXAGONAL)
    clear, noisy, lost, hole = (
        weigh_cores(image, whole_crystal(plan, image), plan, start)["confidence"][0]
        for image in (*(make.noisy(cored, snr) for snr in (20, -5, -25)), make.noisy(holed, 20))
    )
    assert clear > noisy > lost
    assert clear > SURE > LISTED > max(lost, hole)


def table_of(lattice, motif=((0, 0, 1),)):
    a, b = make.edges(lattice)
    cell = make.crystal(np.add.outer(np.linspace(0, a, 33), np.linspace(0, b, 33)), lattice, 0, motif, 0.12)
    return (cell - cell[:-1, :-1].mean())[None].astype(np.float32)


def test_the_sites_of_a_honeycomb_are_its_two_columns():
    lattice = Lattice(18, 18, 120)
    table = table_of(lattice, [(0, 0, 1), (1 / 3, 1 / 3, 0.6)])
    places = find_sites(table, np.array(reciprocal_basis(lattice))[:, None]).places[0]
    assert places[:2] == pytest.approx([0, (1 + 1j) / 3], abs=0.03)


@pytest.mark.parametrize(
    ("change", "listed"), [("gone", 1), ("half gone", 0), ("moved", 0), ("gone on a flaw", 0), ("brighter", 0)]
)
def test_a_vacancy_is_weighed_in_the_residual(change, listed):
    lattice, step = Lattice(16, 16, 120), 14
    nodes, (u, v), site = nodes_of(step), reciprocal_basis(lattice), make.edges(lattice) @ [3, -7]
    fraction = (nodes * u.conjugate()).real % 1 + 1j * ((nodes * v.conjugate()).real % 1)
    ones = np.ones(nodes.shape, np.float32)
    unsettled = ones * (change == "gone on a flaw") * (abs(nodes.imag - site.imag) < step)
    basis = np.array([u * ones, v * ones], np.complex64)
    layout = Layout(table_of(lattice), 0 * ones.astype("i4"), fraction.astype("c8"), basis, ones, unsettled, step)

    def column(at):
        return np.exp(-0.5 * (abs(POINTS - at) / (0.12 * 16)) ** 2)

    residual = {"half gone": -0.45, "brighter": 1}.get(change, -1) * column(site)
    residual += (change == "moved") * column(site + 6)
    found = find_vacancies(layout, (residual + np.random.default_rng(0).normal(0, 0.05, POINTS.shape)).astype("f4"))
    assert abs(found["place"] - site.conjugate()) == pytest.approx([0] * listed, abs=1)


def chain(length, shifts):
    pieces = np.zeros(length, _faults.PIECE)
    pieces["col"], pieces["shift"], pieces["noise"], pieces["weight"] = np.arange(length), shifts, 0.3, 1
    return _faults.find_faults(pieces, lambda *_: (table_of(LATTICES[1])[0], np.array([1 / 9, 1j / 9])), 1.0)


def test_a_fault_is_the_surer_the_longer_and_the_more_shifted_it_is():
    (long,), (short,), (slight,) = chain(40, 3), chain(9, 3), chain(40, 1.8)
    assert (abs(long.shift), long.start.real, long.end.real) == pytest.approx((3, 0, 39))
    assert long.confidence > SURE > max(short.confidence, slight.confidence)
    assert chain(5, 3) == chain(40, 1) == chain(20, np.random.default_rng(0).uniform(-4.5, 4.5, 20)) == []


def test_a_pass_parts_two_basins_only_if_it_is_high_enough():
    height, inside = np.tile([0.2, 0, 0.5, 1, 0.6, 0.4, 0.7], (3, 1)), np.ones((3, 7), bool)
    assert [_regions.basins(height, inside, depth).max() for depth in (0.5, 0.7)] == [2, 1]


@given(st.permutations([1, 2, 3, 4]))
def test_a_chain_of_small_turns_bridges_no_boundary_however_it_is_numbered(names):
    """Basins at 0°, 3° and 7° all meet, and the fourth is far from any."""
    labels = np.repeat(names, [4, 3, 2, 1])[None]
    a, b, index = _grains.distinct_pairs(*np.array(names)[[[0, 1, 0, 2], [1, 2, 2, 3]]])
    turns = np.bincount(index, [3, 4, 7, 20])
    joined = _regions.joined(
        labels, _regions.Borders(a, b, np.ones(4), turns[None], False), lambda of: (of.means[0], of.means[0] > 5), 1
    )
    assert joined[0].tolist() == [1] * 7 + [2] * 2 + [3]


@pytest.mark.parametrize(("profile", "grains"), [("step", 2), ("bend", 1), ("slight step", 1)])
def test_a_step_of_the_orientation_is_a_boundary_and_a_bend_is_none(profile, grains):
    x = make.positions((40, 60)).real
    angle = np.radians({"step": 9.0 * (x > 24), "bend": x / 3, "slight step": 3.0 * (x > 24)}[profile])
    everywhere = np.ones(x.shape, bool)
    nodes = _grains.Orientations(
        plan_for(HEXAGONAL), 60, _grains.spin_of(angle, 60), angle, ~everywhere, *[everywhere] * 2
    )
    labels = _grains.find_grains(nodes, np.radians(5), 15)
    assert (labels == np.where(x > 24, 1, grains)).mean() > 0.98


def test_a_boundary_is_doubtful_near_the_least_angle_or_between_uneven_grains():
    at_least, even, uneven = boundary_confidence(np.array([5.0, 8, 8]), np.array([0, 0.1, 4]), 5)
    assert at_least == pytest.approx(LISTED)
    assert even > SURE > uneven


def test_a_ridge_of_strain_is_a_gap_and_a_broad_layer_is_none():
    rows = np.indices((60, 20))[0]
    stretch = 0.08 * (rows == 10) + 0.03 * (rows > 35)
    gap = is_gap(1 - stretch / 2 + 0j, stretch / 2 + 0j, rows >= 0, 1.0)
    assert np.flatnonzero(gap.any(1)).tolist() == [10]
