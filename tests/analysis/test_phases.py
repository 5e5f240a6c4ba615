import json

import numpy as np
import pandas as pd
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import HEXAGONAL, LATTICES, assert_saved

import napari_crystal_sst as sst
from napari_crystal_sst.analysis.runs import _phases
from napari_crystal_sst.cli._main import main
from napari_crystal_sst.synthetic import _crystals as make

POINTS, SQUARE = make.positions((384, 384)), sst.Lattice(10, 10, 90)
ABOVE = POINTS.imag > -150


def warns_of_a_phase(found):
    return any("phase" in warning for warning in found.warnings)


@pytest.fixture(scope="module")
def three():
    return sst.analyze_phases(sst.sample("precipitate"), pixel_size=0.03)


def test_phases_of_two_kinds_and_two_sizes(three):
    points = make.positions(three.shape)
    truth = np.where(abs(points - (512 - 512j)) < 230, 3, 1 + (abs(points - (190 - 200j)) < 120))
    assert np.mean(three.labels == truth) > 0.985
    assert [phase.lattice.kind for phase in three] == ["hexagonal", "hexagonal", "square"]
    assert three.table["a"].tolist() == pytest.approx([10, 11.2, 9.5], rel=1e-3)
    assert three.table["share"].tolist() == pytest.approx(np.bincount(truth.ravel())[1:] / truth.size, abs=0.01)
    for number, phase in enumerate(three, 1):
        assert not np.isfinite(phase.angle[three.labels != number]).any()
        assert np.nanmedian(abs(phase.strain_xx)) < 5e-4
        assert not warns_of_a_phase(phase)
    assert warns_of_a_phase(sst.analyze(three.image))
    with pytest.raises(sst.InputError, match="no twist"):
        _ = three.twist


def test_an_interface_has_its_misfit_and_the_dislocations_that_take_it_up(three):
    round_one, _ = (row for _, row in three.interfaces.sort_values("phase_b").iterrows())
    assert round_one["length"] == pytest.approx(2 * np.pi * 120, rel=0.05)
    assert (round_one["misfit"], round_one["misorientation"]) == pytest.approx((0.12, 0), abs=0.01)
    cores = three.misfit_dislocations
    assert set(cores["interface"]) == {round_one["interface"]}
    assert np.hypot(cores["col"] - 190, cores["row"] - 200).to_numpy() == pytest.approx(120, abs=14)
    # Round the precipitate's upper half, as many planes are lost as its diameter holds fewer.
    assert abs(cores.query("row < 200")["burgers_x"].sum()) == pytest.approx(240 * 0.12 / 1.06, abs=9)


def test_a_relaxed_film_is_a_phase():
    phases = sst.analyze_phases(
        make.noisy(np.where(ABOVE, make.crystal(POINTS, sst.Lattice(10.6, 10.6, 90)), make.crystal(POINTS, SQUARE)), 10)
    )
    assert phases.table["a"].tolist() == pytest.approx([10, 10.6], rel=2e-3)
    assert np.diff(np.sort(phases.misfit_dislocations["col"])) == pytest.approx([10.6 / 0.06], abs=12)


@given(st.sampled_from(LATTICES[1:]), st.floats(1.25, 1.9), st.floats(10, 35))
@settings(max_examples=5)
def test_a_phase_of_another_kind_and_size(lattice, scale, angle):
    other = sst.Lattice(scale * lattice.a, scale * lattice.b, lattice.gamma)
    image = make.noisy(np.where(ABOVE, make.crystal(POINTS, other, angle), make.crystal(POINTS, HEXAGONAL)), 10)
    table = sst.analyze_phases(image).table.sort_values("a")
    assert table["a"].tolist() == pytest.approx([9, other.a], rel=0.01)


@pytest.mark.parametrize(
    ("most", "rest"),
    [
        (sst.Lattice(16.5, 22.2, 90), sst.Lattice(8, 10.8, 90)),  # the second can follow the first's higher orders
        (sst.Lattice(6.6, 8.5, 103), sst.Lattice(8.9, 11.6, 103)),  # the first can follow the second's
        (sst.Lattice(12, 16.2, 90), sst.Lattice(7.2, 9.3, 103)),  # three cells of the second fold into the first's
    ],
)
def test_one_lattice_does_not_take_anothers_place(most, rest):
    image = make.noisy(np.where(ABOVE, make.crystal(POINTS, rest, 50), make.crystal(POINTS, most, 10)), 10)
    phases = sst.analyze_phases(image)
    assert phases.table["a"].tolist() == pytest.approx([most.a, rest.a], rel=0.01)
    assert np.mean((phases.labels == 2) == ABOVE) > 0.97
    assert warns_of_a_phase(sst.analyze(image))


ONE_PHASE = {
    "coherent film": lambda: make.crystal(
        np.where(ABOVE, POINTS.real + 1j * ((POINTS.imag + 150) / 1.1 - 150), POINTS), SQUARE
    ),
    "twin": lambda: make.crystal(np.where(ABOVE, POINTS.conj() - 300j, POINTS), sst.Lattice(8, 10.5, 103), 20),
    "ordered part": lambda: np.where(
        ABOVE,
        make.crystal(POINTS, sst.Lattice(10, 20, 90), 0, ((0, 0, 1), (0.5, 0, 0.4))),
        make.crystal(POINTS, SQUARE),
    ),
    "disordered part": lambda: np.where(
        POINTS.imag > -90,
        make.crystal(POINTS, SQUARE),
        make.crystal(POINTS, sst.Lattice(10, 20, 90), 0, ((0, 0, 1), (0.5, 0, 0.1))),
    ),
    "glass": lambda: np.where(ABOVE, make.amorphous(POINTS.shape, 9), make.crystal(POINTS, HEXAGONAL)),
    "low angle": lambda: make.crystal(POINTS, HEXAGONAL, np.where(ABOVE, 3, 7)),
}


@pytest.mark.parametrize("name", ONE_PHASE)
def test_what_is_no_second_phase(name):
    image = make.noisy(ONE_PHASE[name](), 10)
    (phase,) = phases = sst.analyze_phases(image)
    assert not warns_of_a_phase(phase)
    np.testing.assert_array_equal(phase.angle, sst.analyze(image).angle)
    assert phases.interfaces.empty


@pytest.mark.parametrize("seed", range(40))
def test_thickness_fringes_are_no_second_phase(seed):
    random = np.random.default_rng(seed)
    lattice = (HEXAGONAL, SQUARE, sst.Lattice(10, 14, 90))[seed % 3]
    crystal = make.crystal(POINTS, lattice, random.uniform(0, 360), ((0, 0, 1), (0.5, 0.5, 0.45))[: 1 + seed % 2])
    contrast = np.cos(2 * np.pi * POINTS.real / random.uniform(260, 500))
    phases = sst.analyze_phases(make.noisy((crystal - crystal.mean()) * contrast, 10, seed))
    assert len(phases) == 1
    assert not warns_of_a_phase(phases)


def test_a_layer_three_planes_thick_is_a_phase():
    layer = make.crystal(POINTS, sst.Lattice(15, 15, 120), 10)
    phases = sst.analyze_phases(
        make.noisy(np.where(abs(POINTS.imag + 190) < 20, layer, make.crystal(POINTS, SQUARE)), 8)
    )
    assert phases.table["a"].tolist() == pytest.approx([10, 15], rel=0.01)
    assert np.mean(phases.labels[175:205] == 2) > 0.9


def test_a_phase_that_cannot_be_measured_on_its_own_is_named(monkeypatch):
    def only_the_square_one(source, image, found, *args, **kwargs):
        if found.lattice.kind != "square":
            raise sst.NoLatticeError("Its part holds no crystal.")
        return measure(source, image, found, *args, **kwargs)

    measure = _phases._phase
    monkeypatch.setattr(_phases, "_phase", only_the_square_one)
    image = np.where(ABOVE, make.crystal(POINTS, sst.Lattice(15, 15, 120)), make.crystal(POINTS, SQUARE))
    phases = sst.analyze_phases(make.noisy(image, 8))
    (warning,) = (warning for warning in phases.warnings if "phase" in warning)
    assert len(phases) == 1
    assert "hexagonal" in warning
    assert "too narrow" in warning


def bilayer(twist, second=1):
    return make.noisy(make.crystal(POINTS, HEXAGONAL, 11) + second * make.crystal(POINTS - 3, HEXAGONAL, 11 + twist), 8)


@pytest.mark.parametrize("twist", [3.5, 13.17, 21.79, 27.8])
def test_twisted_sheets(twist):
    phases = sst.analyze_phases(bilayer(twist))
    assert [len(sheet.defects) for sheet in phases] == [0, 0]
    assert abs(phases.twist - twist)[10:-10, 10:-10].max() < 0.06
    assert phases.moire_period[10:-10, 10:-10] == pytest.approx(9 / (2 * np.sin(np.radians(twist) / 2)), rel=0.02)
    assert warns_of_a_phase(sst.analyze(phases.image))


def test_an_island_on_a_sheet():
    distance = abs(POINTS - (170 - 170j))
    phases = sst.analyze_phases(bilayer(12, distance < 100))
    assert phases.twist[distance < 70] == pytest.approx(12, abs=0.1)
    assert np.isnan(phases.twist[distance > 135]).all()
    assert (phases.labels == 1).all()


@pytest.mark.parametrize(
    ("beside", "shares"),
    [
        (0, [0.6, 0.6]),
        (make.crystal(POINTS, sst.Lattice(9, 9, 120), 45), [1, 0.6]),
        (make.crystal(POINTS, sst.Lattice(8, 12, 90), 50), [0.6, 0.6, 0.4]),
    ],
    ids=["vacuum", "one layer", "another lattice"],
)
def test_a_stack_ends_at_its_edge(beside, shares):
    stack = sum(make.crystal(POINTS, sst.Lattice(9, 9, 120), angle) for angle in (10, 19))
    phases = sst.analyze_phases(make.noisy(np.where(POINTS.real < 230, stack, beside), 10))
    assert list(phases.table["share"]) == pytest.approx(shares, abs=0.06)
    assert phases.twist[:, :190] == pytest.approx(9, abs=0.2)
    assert np.isnan(phases.twist[:, 245:]).all()
    assert not any(len(phase.defects) for phase in phases)


def test_each_sheet_has_its_own_strain():
    phases = sst.analyze_phases(sst.sample("bilayer"))
    flat, bent = sorted(phases, key=lambda sheet: np.nanstd(sheet.strain_xy))
    shear = -0.25 / 90 * np.cos(np.arange(512) / 90)
    assert abs(np.mean(bent.strain_xy, 0) - shear + shear.mean())[40:-40].max() < 1.2e-3
    assert np.std(flat.strain_xy) < 2e-4


def test_a_twist_too_small_to_resolve_is_warned_of():
    phases = sst.analyze_phases(bilayer(1.2))
    assert len(phases) == 1
    assert any("too small to be resolved" in warning for warning in phases.warnings)


def test_it_is_warned_of_beside_another_phase_too():
    phases = sst.analyze_phases(
        np.where(POINTS.real < 290, bilayer(1.5), make.crystal(POINTS, sst.Lattice(14, 14, 90)))
    )
    assert [phase.lattice.kind for phase in phases] == ["hexagonal", "square"]
    assert [any("too small" in warning for warning in phase.warnings) for phase in phases] == [True, False]


def test_what_phases_refuse(image):
    for refused, options, words in (
        (np.stack([image] * 2), {}, "movie"),
        (image, {"tile_size": 128}, "tiles"),
        (image, {"lattice": "fringes"}, "Fringes"),
    ):
        with pytest.raises(sst.InputError, match=words):
            sst.analyze_phases(refused, **options)


def test_a_reference_serves_the_phase_that_holds_it(three):
    region = np.zeros(three.shape, bool)
    region[170:230, 160:220] = True
    changed = three.replace(reference=region, axes_angle=30)
    assert [phase.parameters["reference"] is not None for phase in changed] == [False, True, False]
    assert {phase.parameters["axes_angle"] for phase in changed} == {30}


def test_phases_are_saved_as_one(three, tmp_path):
    three.save(tmp_path / "a")
    three.save(tmp_path / "a", overwrite=True)
    saved = sst.load(tmp_path / "a")
    assert isinstance(saved, sst.Phases)
    assert saved.summary() == three.summary()
    np.testing.assert_array_equal(saved.labels, three.labels)
    pd.testing.assert_frame_equal(saved.interfaces, three.interfaces)
    for one, other in zip(saved, three, strict=True):
        assert_saved(one, other)


def test_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", bilayer(9))
    assert main(["analyze", "a.tif", "-o", "out", "--phases", "--save", "-q"]) == 0
    assert np.median(tifffile.imread("out/a/twist.tif")) == pytest.approx(9, abs=0.01)
    assert np.median(sst.load("out/a.sst.zarr").twist) == pytest.approx(9, abs=0.01)
    assert len(pd.read_csv("out/a/phases.csv")) == len(pd.read_csv("out/a/phase_2/grains.csv")) + 1 == 2
    assert main(["analyze", "a.tif", "-o", "out", "--resume", "-q"]) == 1
    assert main(["analyze", "a.tif", "-o", "again", "--parameters", "out/a", "-q"]) == 0
    assert json.loads((tmp_path / "again/a/parameters.json").read_text())["results"]["phases"] == 2


def test_the_parts_of_a_large_cell_are_no_sheets():
    assert len(sst.analyze_phases(sst.sample("large_cell"))) == 1
