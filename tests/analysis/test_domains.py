"""A change of motif within one lattice is a domain, and nothing else is."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from scipy.spatial import KDTree

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _columns
from napari_crystal_sst.synthetic import _crystals as make

SHAPE = (400, 400)
POINTS = make.positions(SHAPE)
HEXAGONAL, SQUARE = sst.Lattice(15, 15, 120), sst.Lattice(15, 15, 90)
AB, BA = [(0, 0, 1), (1 / 3, 1 / 3, 0.6)], [(0, 0, 0.6), (1 / 3, 1 / 3, 1)]
ABC = [*AB, (2 / 3, 2 / 3, 0.35)]


def polar(u, v, height=0.6):
    return [(0, 0, 1), (0.5 + u, 0.5 + v, height)]


#: The lattice, the two motifs, and how they are related.
PAIRS = {
    "mirror twin": (HEXAGONAL, AB, BA, "mirrored"),
    "stacking": (HEXAGONAL, AB, ABC, "different"),
    "180°": (SQUARE, polar(0.06, 0), polar(-0.06, 0), "opposite polarisation"),
    "180° of like columns": (SQUARE, polar(0.06, 0, 0.93), polar(-0.06, 0, 0.93), "opposite polarisation"),
    "90°": (SQUARE, polar(0.07, 0), polar(0, 0.07), "turned"),
    "interface": (SQUARE, polar(0, 0, 0.75), [(0, 0, 0.55), (0.5, 0.5, 1)], "shifted"),
}


def past_the_wall(points):
    """It runs at 60°."""
    return ((points - POINTS.mean()) * np.exp(1j * np.radians(30))).real > 25


def columns_of(lattice, first, second, is_second=past_the_wall):
    one, other = (_columns.sites(SHAPE, lattice, 12, motif) for motif in (first, second))
    return np.hstack([one[:, ~is_second(one[0])], other[:, is_second(other[0])]])


def counted(columns, seed=0, sigma=1.9):
    return np.random.default_rng(seed).poisson(60 * _columns.columns(SHAPE, columns, sigma).clip(0) + 6)


def two_domains(name, seed=0):
    return counted(columns_of(*PAIRS[name][:3]), seed)


@pytest.fixture(scope="module")
def ferroelectric():
    return sst.analyze(two_domains("180°"), pixel_size=0.02, atoms=True)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", PAIRS)
def test_two_motifs_are_two_domains_with_no_false_strain_or_defect(name, seed):
    found = sst.analyze(two_domains(name, seed))
    assert found.lattice.a == pytest.approx(15, rel=0.01)
    assert np.mean(found.domains == 1 + past_the_wall(POINTS)) > 0.97
    assert found.domain_table[["domain", "grain", "motif"]].to_numpy().tolist() == [[1, 1, 1], [2, 1, 2]]
    assert found.domain_table["area"].tolist() == np.bincount(found.domains.ravel())[1:].tolist()
    (wall,) = found.wall_table.itertuples()
    assert wall.relation == found.domain_table["relation"][1] == PAIRS[name][3]
    assert (wall.direction, wall.length) == (pytest.approx(60, abs=6), pytest.approx(462, rel=0.1))
    assert wall.relation.split()[0] in found.summary()
    assert len(found.faults) == len(found.defects) == 0
    assert np.quantile(abs(found.strain_xx), 0.9) < 0.002
    assert found.residual[past_the_wall(POINTS)].var() < 1.35 * np.mean(found.image)  # the counts' own noise


def test_like_motifs_share_a_number_and_each_has_its_cell():
    found = sst.analyze(counted(columns_of(HEXAGONAL, AB, ABC, lambda points: abs(points.real - 190) < 55)))
    assert found.domain_table["motif"].tolist() == [1, 1, 2]
    assert found.domain_table["relation"].tolist() == ["same", "same", "different"]
    assert len(found.wall_table) == 2
    plain, stacked = found.motif_cells.values()
    assert np.median(stacked.picture) > np.median(plain.picture) + 2  # its holes are filled


def test_a_turned_superstructure_is_one_grain_of_two_domains():
    one = _columns.sites(SHAPE, sst.Lattice(11, 11, 90), 0)
    along = np.where(past_the_wall(one[0]), one[0].imag, one[0].real)
    one[1] *= 1 - 0.45 * (np.rint((along - np.where(past_the_wall(one[0]), one[0, 0].imag, one[0, 0].real)) / 11) % 2)
    found = sst.analyze(counted(one))
    assert (found.lattice.a, found.lattice.b) == pytest.approx((11, 22), rel=0.01)
    assert found.grains.max() == 1
    assert np.mean(found.domains == 1 + past_the_wall(POINTS)) > 0.96
    assert abs(found.wall_table["turn"].item()) == pytest.approx(90, abs=1)
    assert np.quantile(abs(found.rotation), 0.95) < 0.2


@pytest.mark.parametrize("cause", ["wedge", "terrace", "dirt", "tilt", "scan"])
def test_imaging_makes_no_domain(cause):
    columns = _columns.sites(SHAPE, SQUARE, 12, polar(0, 0))
    columns[0] += (cause == "tilt") * 3 * (1 - columns[1].real) * (columns[0].real - 200) / 200
    image = _columns.columns(SHAPE, columns, 1.9)
    thick = {"wedge": POINTS.real / 400, "terrace": past_the_wall(POINTS)}.get(cause, 0)
    image = image + thick * (2 * ndimage.gaussian_filter(image, 1.3) - image)
    image += (cause == "dirt") * 1.5 * _columns.dirt(SHAPE, 10, 0.2)
    probe = POINTS + (cause == "scan") * _columns.scan_errors(SHAPE)
    image = ndimage.map_coordinates(image, [-probe.imag, probe.real], mode="nearest")
    found = sst.analyze(np.random.default_rng(0).poisson(60 * image.clip(0) + 6))
    assert found.wall_table.empty
    assert np.array_equal(found.domains, found.grains)
    assert "Domains" not in found.summary()


def test_turned_grains_have_one_motif(four_grains):
    found = sst.analyze(four_grains[0])
    assert found.domain_table["motif"].tolist() == [1] * 4
    assert list(found.motif_cells) == [1]


@pytest.mark.parametrize("name", ["mirror twin", "stacking"])
def test_sites_follow_each_domains_cell(name):
    columns, atoms = columns_of(*PAIRS[name][:3]), sst.analyze(two_domains(name)).atoms
    columns = columns[:, abs(columns[0] - POINTS.mean()) < 180]
    distance, nearest = KDTree(atoms[["row", "col"]]).query(np.c_[-columns[0].imag, columns[0].real])
    assert np.mean(distance < 1.5) > 0.99
    assert np.mean(atoms["site"].to_numpy()[nearest] == np.unique(-columns[1].real, return_inverse=True)[1]) > 0.97


def test_each_domain_has_its_polar_shift_in_picometres(ferroelectric):
    means = ferroelectric.domain_shifts.query("site == 1")
    assert means["shift_pm"].tolist() == pytest.approx([18, 18], abs=0.6)
    assert 0.01 < means["shift_error_pm"].max() < 0.3
    assert np.diff(means["shift_angle"]).item() % 360 == pytest.approx(180, abs=3)
    assert ferroelectric.atoms.query("site == 1")["shift_pm"].median() == pytest.approx(18, abs=1)
    line = ferroelectric.profile((200, 20), (200, 380), ["shift_x", "shift_length"], width=40)
    left, right = line["shift_x"][:120].mean(), line["shift_x"][-80:].mean()
    assert left == pytest.approx(-right, abs=0.1)
    assert line["shift_length"][:120].mean() == pytest.approx(0.9, abs=0.06)
    assert 0.01 < line["shift_x_bar"].median() < 0.2


def test_domains_are_saved_and_exported(ferroelectric, tmp_path):
    ferroelectric.save(tmp_path / "a.sst.zarr")
    again = sst.load(tmp_path / "a.sst.zarr")
    assert np.array_equal(again.domains, ferroelectric.domains)
    assert np.array_equal(again.motif_cells[2].picture, ferroelectric.motif_cells[2].picture)
    for name in ("domain_table", "wall_table", "domain_shifts"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(ferroelectric, name))
    again.export(tmp_path / "out")
    names = {"domains.tif", "domains.csv", "walls.csv", "domain_shifts.csv", "motif_1.tif", "motif_2.tif"}
    assert names <= {path.name for path in (tmp_path / "out").iterdir()}
    again.save_figure(tmp_path / "figure.svg", ["domains", "shifts"])
    assert " pm" in (tmp_path / "figure.svg").read_text("utf-8")


def test_tiles_give_the_same_domains():
    found = sst.analyze(two_domains("mirror twin"), tile_size=200)
    assert np.mean(np.asarray(found.domains) == 1 + past_the_wall(POINTS)) > 0.97
    assert found.wall_table["relation"].tolist() == ["mirrored"]


def test_a_domain_keeps_its_label_while_its_wall_moves():
    def frame(at):
        columns = columns_of(HEXAGONAL, AB, BA, lambda points: points.real > at)
        return counted(columns[:, abs(columns[0] - (60 - 80j)) > 25], at)  # a hole marks the place

    found = sst.analyze(np.array([frame(at) for at in (260, 200, 140)]))
    assert np.asarray(found.domains[:, 200, [20, 380]]).tolist() == [[1, 2]] * 3
    assert found.domain_table.query("domain == 1")["area"].tolist() == pytest.approx([102e3, 78e3, 54e3], abs=6e3)
