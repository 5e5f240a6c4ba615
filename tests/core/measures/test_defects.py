import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import HEXAGONAL, LATTICES, kind

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _columns
from napari_crystal_sst.synthetic import _crystals as make
from napari_crystal_sst.synthetic._phase_field import LATTICE, tilt_boundary

POINTS = make.positions((320, 320))


CORE = 153.3 - 167.6j


def assert_one_dislocation(found, burgers):
    (defect,) = found.defects.itertuples()
    assert (defect.kind, defect.on_boundary, defect.grain) == ("dislocation", False, 1)
    assert abs(defect.col - 1j * defect.row - CORE) < 1.2 * abs(burgers)
    assert abs(defect.burgers_x + 1j * defect.burgers_y - burgers) < 0.04 * abs(burgers)


@pytest.mark.parametrize("lattice", LATTICES, ids=kind)
@pytest.mark.parametrize("edge", [0, 1])
def test_burgers_vector_on_every_lattice(lattice, edge):
    burgers = make.edges(lattice, 25)[edge]
    image = make.crystal(POINTS - make.dislocation(POINTS, CORE, burgers), lattice, 25)
    assert_one_dislocation(sst.analyze(make.noisy(image, 10)), burgers)


@given(st.floats(0, 60), st.integers(0, 5))
def test_burgers_vector_at_any_orientation(angle, sixth):
    burgers = make.edges(HEXAGONAL, angle + 60 * sixth)[0]
    image = make.crystal(POINTS - make.dislocation(POINTS, CORE, burgers), HEXAGONAL, angle)
    assert_one_dislocation(sst.analyze(make.noisy(image, 0)), burgers)


def test_the_extra_half_plane_is_compressed():
    """With b along +x and a counter-clockwise circuit, the extra half plane is above the core."""
    image = make.crystal(POINTS - make.dislocation(POINTS, CORE, 9 + 0j), HEXAGONAL, 30)
    found = sst.analyze(image, pixel_size=0.05)
    assert found.vol[148, 153] > 0.02 > -0.02 > found.vol[188, 153]
    assert found.strain_xx[148, 153] < 0
    assert found.defects["burgers_x_nm"][0] == pytest.approx(0.45, rel=0.02)


@pytest.mark.parametrize("lattice", LATTICES, ids=kind)
@pytest.mark.parametrize("contrast", [1, -1], ids=["bright", "dark"])
def test_vacancies(lattice, contrast):
    a, b = make.edges(lattice, 25)
    near = np.array([80 - 90j, 230 - 110j, 150 - 240j])
    steps = np.rint(np.linalg.solve([[a.real, b.real], [a.imag, b.imag]], [near.real, near.imag]))
    sites = steps[0] * a + steps[1] * b
    image = make.crystal(POINTS, lattice, 25) - make.atoms(POINTS, sites, lattice)
    defects = sst.analyze(make.noisy(contrast * image, 10)).defects
    assert list(defects["kind"]) == ["vacancy"] * 3
    assert abs((defects["col"] - 1j * defects["row"]).to_numpy()[:, None] - sites).min(0).max() < 1.5
    assert defects["strength"].between(0.8, 1.3).all()


def test_a_heavy_atom_and_a_stacking_fault_are_no_defects():
    heavy = make.crystal(POINTS, LATTICES[1]) + make.atoms(POINTS, [162 - 162j], LATTICES[1])
    fault = make.crystal(POINTS + 4.5 * (POINTS.imag > -160), LATTICES[1])
    for image in (heavy, fault):
        assert sst.analyze(make.noisy(image, 10)).defects.empty


def test_a_low_angle_boundary_obeys_franks_formula():
    found = sst.analyze(tilt_boundary(7, size=400, steps=120))
    (boundary,) = found.boundary_table.itertuples()
    assert boundary.misorientation == pytest.approx(7, abs=0.3)
    assert found.defects["on_boundary"].all()
    assert np.diff(np.sort(found.defects["col"])).mean() == pytest.approx(LATTICE.a / np.radians(7), rel=0.05)
    assert abs(found.defects["burgers_y"]).min() > 0.97 * LATTICE.a

    merged = found.replace(misorientation=10)
    assert merged.grains.max() == 1
    assert not merged.defects["on_boundary"].any()


def test_an_unrelaxed_boundary_has_its_dislocations_too():
    upper = POINTS.imag > -160
    image = make.crystal(POINTS - 160 + 160j + (3 + 2j) * upper, HEXAGONAL, np.where(upper, 5, -5))
    defects = sst.analyze(make.noisy(image, 15)).defects
    # Each core may come as two of 60°. Their sum is Frank's.
    assert abs(defects["burgers_y"].sum()) == pytest.approx(320 * np.radians(10), abs=10)
    assert abs(defects["burgers_x"].sum()) < 10
    assert defects["row"].to_numpy() == pytest.approx(160, abs=9)


@pytest.mark.parametrize("missing", [2, 3, 7])
def test_a_void_has_a_row_for_each_site(missing):
    found = _columns.sites(POINTS.shape, HEXAGONAL, 25)
    gone = np.argsort(abs(found[0] - found[0, abs(found[0] - CORE).argmin()] - 0.5))[:missing]
    defects = sst.analyze(make.noisy(_columns.columns(POINTS.shape, np.delete(found, gone, axis=1), 1.5), 12)).defects
    assert defects["void_sites"].tolist() == [missing] * missing
    assert abs((defects["col"] - 1j * defects["row"]).to_numpy()[:, None] - found[0, gone]).min(0).max() < 1


@pytest.mark.parametrize("seed", range(4))
def test_dirt_makes_no_defects(seed):
    image = make.noisy(make.crystal(POINTS, HEXAGONAL, 25), 10) + (seed + 1) * _columns.dirt(POINTS.shape, 9, 0.2, seed)
    assert sst.analyze(image).defects.empty


def test_a_perovskites_dislocation_has_a_vector_of_the_whole_cell():
    lattice = sst.Lattice(14, 14, 90)
    burgers, motif = make.edges(lattice, 25)[0], ((0, 0, 1), (0.5, 0.5, 0.75))
    found = sst.analyze(
        make.noisy(make.crystal(POINTS - make.dislocation(POINTS, CORE, burgers), lattice, 25, motif, 0.12), 15)
    )
    assert_one_dislocation(found, burgers)
    assert found.faults.empty
