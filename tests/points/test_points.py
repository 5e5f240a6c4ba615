import json
import pickle
from functools import cache

import ase.io
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from solids import BURGERS, PLACE, QUATERNION, TURN, degrees_off

import napari_crystal_sst as sst
from napari_crystal_sst.cli._main import main
from napari_crystal_sst.core.volume._rotations import TO_XYZ
from napari_crystal_sst.core.volume._structures import KINDS
from napari_crystal_sst.synthetic import _volumes as make

FCC, UPRIGHT = make.lattice_of("fcc", 2.5), Rotation.identity()


def in_a_box(places, edges, **more):
    return sst.PointCloud(places, cell=np.array(edges, float), origin=np.zeros(len(edges)), **more)


def ball(lattice=FCC, radius=15):
    atoms = make.sites(lattice, TURN, (30, 30, 30)) - 15
    return atoms[np.linalg.norm(atoms, axis=1) < radius]


@cache
def triclinic():
    edges = np.array([(44, 0, 0), (9, 46, 0), (-7, 10, 48.0)])
    atoms, labels, turns = make.periodic_polycrystal(FCC, edges, 3, np.random.default_rng(0))
    columns = pd.DataFrame(
        {"id": np.arange(len(atoms))[::-1], "type": "Cu", "c_pe[1]": atoms[:, 0] / 7, "grain": "a b"}
    )
    return sst.analyze_points(in_a_box(atoms, edges, columns=columns, unit="Å")), labels, turns


@pytest.mark.parametrize("kind", KINDS)
def test_an_exact_particle_keeps_its_surface_in_any_unit_and_at_any_origin(kind):
    found = sst.analyze_points(
        1e-10 * ball(make.lattice_of(kind, 2.5), 18 if kind == "diamond" else 15) + [3e-6, -1e-6, 0]
    )
    assert found.lattice.kind == kind and found.lattice.spacing == pytest.approx(2.5e-10, rel=0.002)
    assert found.points["vol"].std() < 0.002
    assert (found.points["grain"] == 1).all() and found.dislocations.empty and found.faults.empty
    assert np.quantile(degrees_off(found.points[QUATERNION], TURN, "D6" if kind == "hcp" else "O"), 0.9) < 0.3
    assert found.grain_table[PLACE].to_numpy()[0] == pytest.approx([3e-6, -1e-6, 0], abs=2e-10)


def test_hot_points_with_many_lost_and_a_far_stray_are_given_their_grains_in_order():
    random, lattice = np.random.default_rng(1), make.lattice_of("bcc", 2.5)
    true = make.polycrystal(lattice, (50, 50, 50), 2, random)
    atoms = random.permutation(true.atoms[make.within(true.atoms, (50, 50, 50))])[::-1][: int(0.7 * 50**3 / 12)]
    found = sst.analyze_points(np.vstack([random.normal(atoms, 0.12 * 2.5), (1e6, 0, 0)]))
    deep, grains = true.depth_at(atoms) > 4, found.points["grain"].to_numpy()
    same = np.mean((grains[:-1] == true.grain_at(atoms) + 1)[deep])
    assert found.lattice.kind == "bcc" and max(same, 1 - same) > 0.99 and grains[:-1].all()
    assert grains[-1] == 0 and np.isnan(found.points["strain_xx"].iloc[-1])


def test_a_crystal_with_three_quarters_lost_is_found():
    atoms = ball(radius=15)
    found = sst.analyze_points(np.random.default_rng(0).permutation(atoms)[: len(atoms) // 4], min_grain_size=50)
    assert found.lattice.kind == "fcc" and found.lattice.spacing == pytest.approx(2.5, rel=0.01)


def test_a_shell_that_is_no_maximum_of_the_spectrum_is_found():
    random, edges = np.random.default_rng(0), np.diag([55.0] * 3)
    atoms = random.permutation(make.periodic_polycrystal(make.lattice_of("hcp", 2.5), edges, 3, random)[0])
    found = sst.analyze_points(in_a_box(random.normal(atoms[: int(0.7 * len(atoms))], 0.15 * 2.5), edges))
    assert found.lattice.kind == "hcp" and found.lattice.spacing == pytest.approx(2.5, rel=0.005)


def test_a_grain_that_crosses_the_faces_of_a_triclinic_box_is_one():
    found, labels, turns = triclinic()
    table = pd.crosstab(labels, found.points["grain"])
    assert table.shape == (3, 3) and table.max(axis=1).sum() > 0.93 * len(labels)
    assert found.grain_table["volume"].sum() == pytest.approx(44 * 46 * 48, rel=0.02) and len(found.boundary_table) == 3
    assert degrees_off(found.grain_table[QUATERNION].iloc[table.idxmax(axis=1) - 1], turns).max() < 0.15


def cells(counts, kind="fcc"):
    lattice = make.lattice_of(kind, 2.5)
    sides = lattice.a * np.array(counts)
    atoms = make.sites(lattice, UPRIGHT, tuple(np.ceil(sides).astype(int)), np.full(3, 0.1))
    return atoms[((atoms >= 0) & (atoms < sides)).all(1)], np.diag(sides)


@pytest.mark.parametrize(("kind", "counts"), [("bcc", (1, 1, 1)), ("fcc", (1, 9, 9)), ("simple_cubic", (1, 1, 1))])
def test_a_thin_periodic_cell_is_a_whole_crystal(kind, counts):
    found = sst.analyze_points(in_a_box(*cells(counts, kind)))
    assert (found.lattice.kind, len(found.grain_table), found.warnings) == (kind, 1, ())
    assert found.lattice.spacing == pytest.approx(2.5, rel=1e-3) and (found.points["grain"] == 1).all()


def test_a_loop_and_its_fault_that_cross_a_face_are_each_one():
    atoms, edges = cells((13, 13, 13))
    atoms, burgers = make.with_loop(atoms, FCC, UPRIGHT, np.diag(edges) + 0.2, (1, 1, 1), 0, (1 / 6, 1 / 6, -1 / 3), 14)
    inside, across = (
        sst.analyze_points(in_a_box(atoms + shift, edges)) for shift in (0, np.diag(edges) * (0.5, 0.5, 0))
    )
    for found in (inside, across):
        assert list(found.dislocations["is_loop"]) == [True] and len(found.faults) == len(found.grain_table) == 1
        assert abs(found.dislocations[BURGERS].to_numpy()[0] @ burgers) == pytest.approx(burgers @ burgers, rel=0.05)
    assert across.dislocations["length"][0] == pytest.approx(inside.dislocations["length"][0], rel=0.1)
    assert across.faults["area"][0] == pytest.approx(inside.faults["area"][0], rel=0.25)


@pytest.mark.parametrize("thickness", [1, 2, 6])
def test_a_line_that_runs_through_a_periodic_box_has_the_box_s_length(thickness):
    atoms, edges = cells((thickness, 22, 22), "simple_cubic")
    turn = np.angle((atoms[:, 1] - 26.3) + 1j * (atoms[:, 2] - 26.3))
    found = sst.analyze_points(
        in_a_box(atoms + np.outer(turn / (2 * np.pi), (2.5, 0, 0)), edges, periodic=(True, False, False))
    )
    (line,) = found.dislocations.itertuples()
    assert line.length == pytest.approx(2.5 * thickness, rel=0.05) and not line.is_loop and line.character < 10
    assert abs(line.burgers_z) == pytest.approx(2.5, rel=0.02)
    assert (line.x, line.y) == pytest.approx((26.3, -26.3), abs=1.5)


def two_flat_grains(scatter):
    """A stripe at 20° in a crystal at 0°, which fits the box."""
    random, side = np.random.default_rng(0), np.array([56 * 0.75**0.5, 60])
    steps = np.mgrid[-90:90, -90:90].reshape(2, -1).T @ [1, np.exp(1j * np.pi / 3)] + 0.1 - 0.1j
    grains = [np.c_[-own.imag, own.real] for own in (steps, steps * np.exp(1j * np.radians(20)))]
    grains = [
        own[((own >= 0) & (own < side)).all(1) & ((abs(own[:, 1] - 30) < 12) == n)] for n, own in enumerate(grains)
    ]
    return random.normal(np.vstack(grains), scatter), np.repeat([0, 1], list(map(len, grains))), np.diag(side)


@pytest.mark.parametrize("scatter", [0, 0.08])
def test_points_in_a_plane_free_or_periodic_and_with_a_z_of_zero(scatter):
    places, labels, edges = two_flat_grains(scatter)
    free = sst.analyze_points(places * 1e3)
    assert (free.lattice.kind, len(free.grain_table)) == ("hexagonal", 3) and free.points["grain"].all()
    assert free.lattice.spacing == pytest.approx(1e3, rel=0.002)
    assert free.points["angle"].groupby(labels).median().to_numpy() == pytest.approx([30, 50], abs=0.1)
    solid = np.diag([0.2, 0, 0]) + np.pad(edges, ((1, 0), (1, 0)))
    found = sst.analyze_points(in_a_box(np.c_[np.zeros(len(places)), places], solid))
    assert np.mean(found.points["grain"] == labels + 1) > 0.97
    assert found.grain_table["area"].to_numpy() == pytest.approx(edges[0, 0] * np.array([36, 24]), rel=0.04)
    assert found.boundary_table["length"].to_numpy() == pytest.approx([2 * edges[0, 0]], rel=0.15)
    assert (abs(found.grain_table["col"] - 30).to_numpy() - (30, 0)) == pytest.approx(0, abs=1)
    with pytest.raises(sst.InputError, match="see defects"):
        _ = found.dislocations


@pytest.mark.parametrize(
    ("points", "error", "words"),
    [
        (lambda random: random.random((4000, 3)), sst.NoLatticeError, "no crystal"),
        (lambda random: random.random((3000, 2)), sst.NoLatticeError, "no crystal"),
        (lambda random: make.liquid(2.5, (40, 40, 40), random), sst.NoLatticeError, "no crystal"),
        (lambda _: ball()[:20], sst.InputError, r"too few points \(20\)"),
        (lambda _: np.zeros((0, 3)), sst.InputError, "too few points"),
        (lambda _: np.vstack([ball(), (np.nan, 0, 0)]), sst.InputError, "NaN"),
        (lambda _: np.vstack([ball(), ball() + 1e5]), sst.InputError, "far apart"),
        (lambda _: np.repeat(ball()[:30], 50, 0), sst.InputError, "on top of one another"),
        (lambda _: np.zeros((200, 4)), sst.InputError, r"\(n, 2\) or \(n, 3\)"),
        (lambda _: "a.xyz", sst.InputError, "not a path"),
    ],
)
def test_what_is_no_crystal_is_refused_with_its_cause(points, error, words):
    with pytest.raises(error, match=words):
        sst.analyze_points(points(np.random.default_rng(0)))


def test_a_named_lattice_must_have_the_points_dimensions():
    with pytest.raises(sst.InputError, match="3 dimensions"):
        sst.analyze_points(ball(), lattice="square")


@pytest.mark.parametrize("make_one", [lambda: triclinic()[0], lambda: sst.analyze_points(two_flat_grains(0.05)[0])])
def test_it_is_saved_and_exported_with_its_own_columns(make_one, tmp_path):
    found = make_one()
    found.save(tmp_path / "a")
    for other in (pickle.loads(pickle.dumps(found)), sst.load(tmp_path / "a")):
        for name in ("points", "grain_table", "boundary_table", "faults"):
            pd.testing.assert_frame_equal(getattr(other, name), getattr(found, name))
        assert (other.lattice, other.summary()) == (found.lattice, found.summary())
    other.export(tmp_path / "out")
    atoms, table = ase.io.read(tmp_path / "out/points.xyz"), pd.read_csv(tmp_path / "out/points.csv")
    assert atoms.positions[:, :2] == pytest.approx(found.image[:, :-3:-1] * (1, -1), abs=1e-9)
    assert list(atoms.arrays["grain"]) == list(table["grain"]) == list(found.points["grain"])
    if found.image.shape[1] == 3:
        assert list(table)[-4:] == ["id", "type", "c_pe[1]", "grain_given"] and "x [Å]" in table
        assert (set(atoms.symbols), set(atoms.arrays["grain_given"]), atoms.pbc.all()) == ({"Cu"}, {"a_b"}, True)
        assert atoms.arrays["c_pe_1"] == pytest.approx(found.image[:, 0] / 7)
        again = sst.read_points(tmp_path / "out/points.xyz")
        assert again.cell == pytest.approx(np.array([(44, 0, 0), (9, 46, 0), (-7, 10, 48)])) and again.unit == "Å"


def test_the_command_line_takes_coordinates_and_keeps_their_x_y_and_z(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    frames = [
        pd.DataFrame(own @ TO_XYZ, columns=[*"xyz"]).assign(frame=n) for n, own in enumerate([ball()[:9], ball()])
    ]
    pd.concat(frames).to_csv("a.csv", index=False)
    assert main(["analyze", "a.csv", "-o", "first"]) == 1
    assert "holds 2 frames" in (said := capsys.readouterr().err) and "too few points" in said
    command = ["analyze", "a.csv", "-o", "out", "--frame", "-1", "--save", "--panels", "orientation,vol"]
    assert main(command) == main([*command, "--resume"]) == 0
    assert degrees_off(pd.read_csv("out/a frame 1/grains.csv")[QUATERNION], TURN) < 0.05
    assert json.loads((tmp_path / "out/a frame 1/parameters.json").read_text())["results"]["points"] == len(ball())
    assert main(["analyze", "a.csv", "-o", "again", "--frame", "1", "--parameters", "out/a frame 1"]) == 0
    assert (
        main(["analyze", "a.csv", "-o", "no", "--pixel-size", "2"]) == 2 and "not for points" in capsys.readouterr().err
    )
