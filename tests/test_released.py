"""What each release made public. Names may be added to these lists, and none may ever leave them."""

import dataclasses
import inspect
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
import yaml
from distributed import Client
from truth import assert_same

import napari_crystal_sst as sst
from napari_crystal_sst.cli._arguments import parse
from napari_crystal_sst.cli._main import main

MANIFEST = yaml.safe_load((Path(sst.__file__).parent / "napari.yaml").read_text("utf-8"))
OPTIONS = {
    "lattice": "auto",
    "lattice_region": None,
    "algorithm": 2,
    "window": None,
    "band": None,
    "epsilon": 1e-4,
    "pixel_size": None,
    "frame_time": None,
    "mask": None,
    "reference": None,
    "axes_angle": 0,
    "misorientation": 5,
    "min_grain_size": 15,
    "tile_size": None,
    "refine": None,
    "atoms": False,
    "columns": "auto",
    "sites": None,
    "defect_place": "anywhere",
    "min_strength": 0,
    "min_confidence": 0,
    "edits": (),
    "resolution": None,
}
#: Each callable's leading parameters in their order, and after a star those that go by keyword.
SIGNATURES = {
    "analyze": f"image * {' '.join(OPTIONS)} store progress",
    "analyze_phases": "image * progress options",
    "analysis_of": "layer",
    "correct_scan": "image reference * turns restore average progress",
    "analyze_volume": "volume voxel_size * lattice window mask reference misorientation min_grain_size min_confidence "
    "voxel_shape atoms tile_size store progress",
    "analyze_points": "points * lattice window misorientation min_grain_size min_confidence progress",
    "read_points": "path frame",
    "PointCloud": "places name columns cell origin periodic unit frame frames assumptions",
    "load": "path",
    "read_micrographs": "path",
    "sample": "name",
    "Lattice": "a b gamma kind",
    "Micrograph": "data name pixel_size frame_time",
    "Analysis.summary": "self",
    "Analysis.replace": "self * options",
    "Analysis.save": "self path * overwrite progress",
    "Analysis.export": "self folder * figure spacings frame profile overwrite progress",
    "Analysis.save_figure": "self path panels * columns crop frame profile limits colours overwrite",
    "Analysis.save_video": "self path panels * rate crop limits colours overwrite progress",
    "Analysis.delete_fault": "self row col",
    "VolumeAnalysis.save_figure": "self path panels * through limits colours overwrite",
    "PointsAnalysis.save_figure": "self path panels * limits colours overwrite",
    "Analysis.profile": "self start end maps * width frame",
    "Analysis.spacing_map": "self h k",
    **{f"Analysis.{verb}_{noun}": "self row col" for verb in ("add", "delete") for noun in ("defect", "atom")},
    "Analysis.merge_grains": "self first second",
    "Analysis.split_grain": "self start end",
    "Analysis.undo": "self",
    "stages.radial_spectrum": "image * options",
    "stages.frequency_band": "spectrum wave_number",
    "stages.find_lattice": "image * options",
    "stages.synchrosqueeze": "source * options",
    "stages.polar_energy": "source row col * options",
    "stages.rotation_and_boundaries": "source * options",
    "stages.deformation": "source * options",
    "stages.find_grains": "source * options",
    "stages.find_defects": "source * options",
}
#: Programs unpack these, so a field cannot be added to them either.
TUPLES = {
    "Band": "r1 r2 wave_number",
    "Deformation": "gradient vol",
    "LocalWaves": "rows cols vectors energy",
    "PolarEnergy": "radius angle energy",
    "RadialSpectrum": "radius energy",
    "Rotation": "angle bd te1 te2 wave_angle wave_bd",
}
MAPS = "angle bd vol strain_xx strain_yy strain_xy angle_error strain_error grains"
MAPS += " rotation displacement_x displacement_y model residual domains resolution"
MEMBERS = f"{MAPS} deformation_gradient lattice window band warnings image shape pixel_size parameters"
MEMBERS += " fringe_spacing unit_cell edits motif_cells tracks domain_shifts"
CLASSES = {
    "Phases": "labels table interfaces misfit_dislocations twist moire_period warnings image shape pixel_size "
    "parameters summary save export save_figure profile replace edits undo",
    "CorrectedMicrograph": "shifts flyback left_out warnings summary export",
    "UnitCell": "picture a b origin zoom",
    "VolumeLattice": "kind a c spacing",
    "VolumeAnalysis": "orientation bd vol strain_xx strain_yy strain_zz strain_xy strain_xz strain_yz angle_error "
    "strain_error resolution grains grain_table boundary_table faults dislocations dislocation_lines atoms lattice "
    "window warnings summary image shape voxel_size parameters replace save export",
    "PointsAnalysis": "points grain_table boundary_table faults defects dislocations dislocation_lines lattice window "
    "warnings summary image parameters replace save export",
}
COLUMNS = {
    "defects": "kind row col burgers_x burgers_y burgers_length strength grain on_boundary track void_sites edited "
    "confidence "
    "row_nm col_nm burgers_x_nm burgers_y_nm burgers_length_nm",
    "grain_table": "label area equivalent_diameter row col angle angle_spread angle_error mirrored vol strain_xx "
    "strain_yy strain_xy strain_error dislocations vacancies touches_edge edited "
    "area_nm2 equivalent_diameter_nm row_nm col_nm",
    "boundary_table": "grain_a grain_b length misorientation length_nm",
    "boundary_lines": "grain_a grain_b misorientation row col row_end col_end row_nm col_nm row_end_nm col_end_nm",
    "frame_table": "crystal_share grains mean_diameter dislocations vacancies dislocation_density "
    "mean_diameter_nm dislocation_density_nm2",
    "faults": "fault grain length kind row col row_end col_end shift_x shift_y shift_length",
    "fault_lines": "fault row col row_end col_end",
    "domain_table": "domain grain motif area row col relation turn",
    "wall_table": "domain_a domain_b length direction relation turn",
    "wall_lines": "domain_a domain_b row col row_end col_end",
    "atoms": "row col position_error site grain intensity width ellipticity ellipse_angle odd shift_x shift_y "
    "neighbours bond_order predicted edited row_nm col_nm position_error_nm width_nm shift_x_nm shift_y_nm",
}
OF_PHASES = {
    "table": "phase kind a b gamma share grains mean_diameter sheet",
    "interfaces": "interface phase_a grain_a phase_b grain_b length planes_a planes_b spacing_a spacing_b misfit "
    "misorientation dislocations",
    "misfit_dislocations": "interface row col burgers_x burgers_y burgers_length",
}
CSV = {"defects": "defects", "grains": "grain_table", "boundaries": "boundary_table", "frames": "frame_table"}
HEADLINE = f"lattice a b gamma window a_nm b_nm frames warnings {COLUMNS['frame_table']}"
FLAGS = "-o --output --figure --save --parameters --overwrite --resume --scheduler -q --quiet"
FLAGS += " --spacing --panels --figure-columns --frame --profile --phases --correct-scan --turns --restore --no-refine"
FLAGS += " --no-correct-scan --average --no-average --video --volume --voxel-size --voxel-shape --points"
WIDGETS = {
    "analyze": "Analyze crystal",
    "lattice": "Lattice",
    "band": "Frequency band",
    "transform": "Synchrosqueezed transform",
    "rotation": "Rotation and boundaries",
    "deformation": "Deformation",
    "defects": "Defects",
    "grains": "Grains",
    "profile": "Line profile",
    "open": "Open micrograph",
    "export": "Save and export",
    "model": "Model",
    "correct_scan": "Correct scan",
    "atoms": "Atoms",
    "phases": "Phases",
    "domains": "Domains",
    "volume": "Volume",
    "points": "Points",
    "tables": "Tables",
}
SAMPLES = "toy polycrystal small_angle vacancies noisy coarsening"
SAMPLES += " layer faults large_cell scanned ferroelectric precipitate bilayer particles"
SAMPLES += " polycrystal_3d loops_3d particle_3d colloids_3d hot_metal"


def missing(released, present):
    return set(released.split()) - set(present)


def without_units(headers):
    return [header.split(" [")[0] for header in headers]


@pytest.fixture(scope="module")
def movie(image):
    return sst.analyze(np.stack([image] * 2), pixel_size=0.03, frame_time=0.5)


@pytest.mark.parametrize("name", SIGNATURES)
def test_functions_and_their_parameters(name):
    function = sst
    for part in name.split("."):
        function = getattr(function, part)
    leading, _, keywords = SIGNATURES[name].partition("*")
    parameters = inspect.signature(function).parameters
    assert list(parameters)[: len(leading.split())] == leading.split()
    assert not missing(keywords, parameters)
    added = [parameters[new] for new in parameters.keys() - set(SIGNATURES[name].split())]
    assert all(parameter.default is not parameter.empty for parameter in added)


def test_defaults():
    assert {name: sst.analyze.__kwdefaults__[name] for name in OPTIONS} == OPTIONS


def test_classes(movie):
    assert {name: " ".join(getattr(sst.stages, name)._fields) for name in TUPLES} == TUPLES
    assert isinstance(movie, sst.Analysis)
    assert not missing(f"{MEMBERS} {' '.join(COLUMNS)}", dir(sst.Analysis))
    assert not missing("a b gamma kind spacing plane_spacing area angle_period", dir(movie.lattice))
    for name, members in CLASSES.items():
        kind = getattr(sst, name)
        assert not missing(members, [*dir(kind), *getattr(kind, "__dataclass_fields__", ())])
    assert dataclasses.is_dataclass(sst.Lattice)
    assert dataclasses.is_dataclass(sst.Micrograph)
    assert issubclass(sst.NoLatticeError, sst.InputError)
    assert issubclass(sst.InputError, ValueError)
    assert isinstance(sst.__version__, str)
    assert not missing(" ".join(OPTIONS), movie.parameters)


@pytest.mark.parametrize("table", COLUMNS)
def test_table_columns(movie, table):
    assert not missing(f"frame time {COLUMNS[table]}", getattr(movie, table))


def test_columns_of_sites_and_phases(movie, image):
    assert not missing("site u v atoms intensity width", movie.sites)
    phases = sst.analyze_phases(image)
    assert not any(missing(columns, getattr(phases, name)) for name, columns in OF_PHASES.items())


def test_exported_files(image, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", image)
    tifffile.imwrite("all.tif", np.ones(image.shape, np.uint8))
    regions = "--mask all.tif --reference all.tif --lattice-region all.tif"
    assert main(f"analyze a.tif -o out --pixel-size 0.03 --save --atoms {regions}".split()) == 0

    others = "unit_cell.tif faults.csv atoms.csv sites.csv atoms.xyz"
    tiffs = " ".join(f"{name}.tif" for name in f"{MAPS} mask reference lattice_region".split())
    assert not missing(
        f"{tiffs} overview.png parameters.json summary.txt {others}", (p.name for p in Path("out/a").iterdir())
    )
    for name, table in CSV.items():
        assert missing(COLUMNS[table], without_units(pd.read_csv(f"out/a/{name}.csv"))) <= {"track"}
    record = json.loads(Path("out/a/parameters.json").read_text())
    assert not missing("version parameters results", record)
    assert not missing(" ".join(OPTIONS), record["parameters"])
    assert not missing(HEADLINE, record["results"])
    assert not missing(f"file status folder {HEADLINE}", without_units(pd.read_csv("out/summary.csv")))
    assert sst.load("out/a.sst.zarr").shape == image.shape


@pytest.mark.parametrize(
    ("command", "released"),
    [
        ("", "--version view analyze"),
        ("view", "FILE"),
        ("analyze", " ".join([FLAGS, *(f"--{name.replace('_', '-')}" for name in OPTIONS if name != "edits")])),
    ],
)
def test_flags(command, released, capsys):
    with pytest.raises(SystemExit):
        main([*command.split(), "--help"])
    assert not missing(released, capsys.readouterr().out.translate(str.maketrans("[]{},", "     ")).split())


def test_manifest_names():
    offered, plugin = MANIFEST["contributions"], "napari-crystal-sst"
    assert (MANIFEST["name"], MANIFEST["display_name"]) == (plugin, "Crystal SST")
    commands = [*WIDGETS, "read", "write", *(f"sample_{name}" for name in SAMPLES.split())]
    assert {f"{plugin}.{name}" for name in commands} <= {command["id"] for command in offered["commands"]}
    widgets = {(widget["command"], widget["display_name"]) for widget in offered["widgets"]}
    assert {(f"{plugin}.{name}", title) for name, title in WIDGETS.items()} <= widgets
    assert not missing(SAMPLES, (sample["key"] for sample in offered["sample_data"]))
    assert not missing("*.dm3 *.dm4 *.emd *.ser *.emi *.mrc *.hspy *.mat", offered["readers"][0]["filename_patterns"])
    assert ".sst.zarr" in offered["writers"][0]["filename_extensions"]


@pytest.mark.parametrize("kind", ["image", "tiles", "movie", "saved image", "saved movie"])
def test_a_result_pickles_after_use(image, tmp_path, kind):
    def used():
        found = sst.analyze(
            np.stack([image] * 2) if "movie" in kind else image,
            tile_size=200 if kind == "tiles" else None,
            store=tmp_path / f"{len(list(tmp_path.iterdir()))}" if "saved" in kind else None,
        )
        assert_same(found, found)
        return found

    pickled = pickle.dumps(used())  # the result itself is gone, and with it any temporary folder
    assert_same(pickle.loads(pickled), used())


def test_phases_pickle_after_use(tmp_path):
    found = sst.analyze_phases(sst.sample("bilayer"))
    found.save(tmp_path / "a")
    for result in (found, sst.load(tmp_path / "a")):
        copy = pickle.loads(pickle.dumps(result))
        assert copy.summary() == result.summary()
        np.testing.assert_allclose(copy.twist, found.twist, atol=1 / 2048)
        np.testing.assert_array_equal(copy[1].angle, result[1].angle)


def test_a_movies_maps_compute_on_a_cluster(movie, tmp_path):
    movie.save(tmp_path / "a")
    results = movie, sst.load(tmp_path / "a")
    here = [(found.angle[-1].compute(), found.residual.compute()) for found in results]
    with Client(processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None):
        np.testing.assert_equal([(found.angle[-1].compute(), found.residual.compute()) for found in results], here)


@pytest.mark.parametrize(
    ("short", "whole"),
    [
        ("--res --min 20 --fig pdf", "--resume --min-grain-size 20 --figure pdf"),
        ("--pa a --ref b --fr=2 --t 256 --a 5", None),
        ("--pa a --ref b --fr=2 --t 256", "--parameters a --reference b --frame-time 2 --tile-size 256"),
        ("--frame 0.5", "--frame-time 0.5"),
        ("--frame 2 --min-s 0.5 --no-r --cor", "--frame=2 --min-strength 0.5 --no-refine --correct-scan"),
    ],
)
def test_flags_may_be_shortened_as_any_release_let_them(short, whole):
    if whole is None:  # no release knew which --a is meant
        with pytest.raises(SystemExit):
            parse(f"analyze a -o b {short}".split())
    else:
        assert parse(f"analyze a -o b {short}".split()) == parse(f"analyze a -o b {whole}".split())
