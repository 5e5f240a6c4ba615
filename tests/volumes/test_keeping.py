"""Blocks, saving, exporting, files and the command line."""

import json
import pickle

import ase.io
import h5py
import mrcfile
import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from distributed import Client
from ome_zarr_models import open_ome_zarr
from scipy.ndimage import map_coordinates
from solids import PLACE, SHAPE, analysed_loop, grains, loop

import napari_crystal_sst as sst
from napari_crystal_sst.analysis.inputs import _volume as inputs
from napari_crystal_sst.analysis.runs import _volume as runs
from napari_crystal_sst.cli._main import main
from napari_crystal_sst.views._poles import ipf_colours

MAPS = [
    "orientation",
    "bd",
    "vol",
    "strain_xx",
    "strain_zz",
    "strain_yz",
    "angle_error",
    "strain_error",
    "resolution",
    "grains",
]
TABLES = ["grain_table", "boundary_table", "faults", "dislocations", "dislocation_lines"]


def assert_same(found, other):
    for name in MAPS:
        np.testing.assert_array_equal(getattr(found, name), getattr(other, name))
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(found, name), getattr(other, name))
    assert (found.lattice, found.summary()) == (other.lattice, other.summary())


def test_blocks_give_the_same_on_a_cluster_and_after_an_interruption(tmp_path, monkeypatch):
    volume = np.concatenate([loop()[0], grains()[0]])
    whole, in_blocks = sst.analyze_volume(volume), sst.analyze_volume(volume, tile_size=48)
    assert pd.crosstab(whole.grains.ravel(), in_blocks.grains.ravel()).max().sum() > 0.998 * volume.size
    assert np.nanquantile(abs(whole.strain_xy - in_blocks.strain_xy) / whole.strain_error, 0.95) < 0.5
    assert in_blocks.dislocations["length"].to_numpy() == pytest.approx(whole.dislocations["length"], rel=0.03)
    with Client(n_workers=1, threads_per_worker=2, processes=False, dashboard_address=None):
        assert_same(sst.analyze_volume(volume, tile_size=48), in_blocks)

    def interrupt(_, message):
        if message.startswith("Block 9 "):
            raise KeyboardInterrupt(message)

    monkeypatch.setattr("napari_crystal_sst.analysis.runs._checkpoints._threads", lambda: 2)
    with pytest.raises(KeyboardInterrupt) as stopped:
        sst.analyze_volume(volume, tile_size=48, store=tmp_path / "a", progress=interrupt)
    measured, measure = [], runs.measure
    monkeypatch.setattr(runs, "measure", lambda *given: measured.append(1) or measure(*given))
    assert_same(sst.analyze_volume(volume, tile_size=48, store=tmp_path / "a"), in_blocks)
    assert len(measured) == int(stopped.value.args[0].split()[3]) - 8


def test_a_large_volume_s_maps_stay_lazy_and_are_the_same(monkeypatch, tmp_path):
    found = sst.analyze_volume(loop()[0])
    expected = found.orientation[30:33, ::2, 5], found.grains
    monkeypatch.setattr(inputs, "LARGE", 1000)
    large = sst.analyze_volume(loop()[0])
    np.testing.assert_array_equal(large.orientation[30:33, ::2, 5].compute(), expected[0])
    np.testing.assert_array_equal(large.grains.compute(), expected[1])
    large.save_figure(tmp_path / "a.png")


def test_it_is_saved_whole_as_ome_zarr_that_others_place_rightly(tmp_path):
    found, path = analysed_loop(), tmp_path / "a.sst.zarr"
    found.save(path)
    for other in (sst.load(path), pickle.loads(pickle.dumps(found))):
        assert_same(other, found)
        pd.testing.assert_frame_equal(other.atoms, found.atoms)
        np.testing.assert_array_equal(other.image, found.image)
    root = zarr.open_group(path, mode="r")
    assert open_ome_zarr(root) and open_ome_zarr(root["image"])
    about = root.attrs["ome"]
    scale, shift = (
        np.array(step[step["type"]][1:]) for step in about["multiscales"][0]["datasets"][0]["coordinateTransformations"]
    )
    saved = root["0"][[own["label"] for own in about["omero"]["channels"]].index("strain_zz")]
    voxels = (np.indices(saved.shape).reshape(3, -1).T * scale + shift) / found.voxel_size
    misses = [abs(saved.ravel() - map_coordinates(found.strain_zz, voxels.T + off, order=1)) for off in (0, 1)]
    assert np.nanmedian(misses[0]) < 0.3 * np.nanmedian(misses[1])


def test_regions_and_colour_are_saved_too(tmp_path):
    colour, mask = np.repeat(grains()[0][..., None], 3, -1), np.indices(SHAPE)[0] > 10
    found = sst.analyze_volume(colour, mask=mask, store=tmp_path / "a")
    np.testing.assert_array_equal(found.image, colour)
    np.testing.assert_array_equal(found.parameters["mask"], mask)
    assert_same(sst.analyze_volume(found.image, **found.parameters), found)


def test_the_export_is_calibrated_and_opens_elsewhere(tmp_path):
    found, out = analysed_loop(), tmp_path / "out"
    found.export(out, figure="svg")
    (strain,) = sst.read_micrographs(out / "strain_yz.tif")
    np.testing.assert_array_equal(strain.data, found.strain_yz)
    assert strain.voxel_size == pytest.approx(found.voxel_size)
    np.testing.assert_array_equal(np.moveaxis(tifffile.imread(out / "orientation.tif"), 1, -1), found.orientation)
    assert pd.read_csv(out / "dislocations.csv")["length_nm [nm]"][0] == pytest.approx(
        found.dislocations["length_nm"][0]
    )

    def in_angstrom(table):
        return (table[PLACE].to_numpy() * [1, -1, 1] + [0.5, SHAPE[1] - 0.5, 0.5])[:, ::-1] * [0.5, 0.5, 0.502]

    atoms = ase.io.read(out / "atoms.xyz")
    assert atoms.positions == pytest.approx(in_angstrom(found.atoms), abs=1e-4)
    assert atoms.arrays["orientation"][:, 3] == pytest.approx(found.atoms["orientation_w"], abs=1e-6)
    text, count = (out / "dislocations.vtk").read_text().splitlines(), len(found.dislocation_lines)
    assert np.loadtxt(text[5 : 5 + count]) == pytest.approx(in_angstrom(found.dislocation_lines), abs=1e-4)
    assert text[5 + count] == f"LINES 1 {count + 1}"
    figure = (out / "overview.svg").read_text("utf-8")
    assert all(words in figure for words in ("Pole figures", "Along z", "Burgers vector", "1/6["))
    with pytest.raises(sst.InputError, match="cannot meet"):
        found.save_figure(tmp_path / "a.png", through=(0, 0, 500))
    with pytest.raises(sst.InputError, match="no panel 'angle'"):
        found.save_figure(tmp_path / "a.png", ["angle"])


def test_the_corners_of_the_key_are_red_green_and_blue():
    from scipy.spatial.transform import Rotation

    for is_hexagonal, corners in (
        (False, [(0, 1, 0), (1, -1, 0), (-1, 1, 1)]),
        (True, [(0, 0, -1), (1, 3**0.5, 0), (0, 1, 0)]),
    ):
        turns = [Rotation.align_vectors([(0, 1, 0)], [own])[0].as_quat(scalar_first=True) for own in corners]
        assert ipf_colours(np.array(turns), "y", is_hexagonal)[:, :3] == pytest.approx(np.eye(3), abs=0.01)


def imagej(path, data):
    metadata = {"axes": "ZYX", "spacing": 0.4, "unit": "um"}
    tifffile.imwrite(path := path.with_suffix(".tif"), data, imagej=True, resolution=(5, 5), metadata=metadata)
    return path


def ome_tiff(path, data):
    sizes = {"PhysicalSizeZ": 0.4, "PhysicalSizeY": 0.2, "PhysicalSizeX": 0.2}
    tifffile.imwrite(path := path.with_suffix(".ome.tif"), data, metadata={"axes": "ZYX"} | sizes)
    return path


def mrc(path, data):
    with mrcfile.new(path := path.with_suffix(".mrc"), data) as file:
        file.voxel_size = 2000, 2000, 4000
    return path


def hdf5(path, data):
    with h5py.File(path := path.with_suffix(".h5"), "w") as file:
        file.create_dataset("stack", data=data).attrs["element_size_um"] = 0.4, 0.2, 0.2
    return path


def ome_zarr(path, data, version=3):
    axes = [{"name": "t", "type": "time"}, *({"name": name, "type": "space", "unit": "micrometer"} for name in "zyx")]
    level = {"path": "s0", "coordinateTransformations": [{"type": "scale", "scale": [1, 0.4, 0.2, 0.2]}]}
    root, about = (
        zarr.open_group(path := path.with_suffix(".ome.zarr"), mode="w", zarr_format=version),
        {"multiscales": [{"axes": axes, "datasets": [level]}]},
    )
    root.create_array("s0", data=data if data.ndim == 4 else data[None])
    root.attrs.update({"ome": about} if version == 3 else about)
    return path


@pytest.mark.parametrize("write", [imagej, ome_tiff, mrc, hdf5, ome_zarr, lambda *given: ome_zarr(*given, 2)])
def test_files_keep_their_z_spacing(write, tmp_path):
    data = np.random.default_rng(0).random((14, 30, 32), np.float32)
    (read,) = sst.read_micrographs(write(tmp_path / "a", data))
    np.testing.assert_array_equal(read.data, data)
    assert read.voxel_size == pytest.approx((400, 200, 200)) and read.frame_time is None


def test_stacks_that_do_not_say_so_are_no_volumes_and_a_series_is_refused(tmp_path):
    data = np.zeros((14, 30, 32), np.float32)
    tifffile.imwrite(tmp_path / "a.tif", data, imagej=True, resolution=(5, 5), metadata={"axes": "ZYX", "unit": "um"})
    with mrcfile.new(tmp_path / "a.mrc", data) as file:
        file.set_image_stack()
        file.voxel_size = 2.0
    assert [sst.read_micrographs(tmp_path / name)[0].plane_spacing for name in ("a.tif", "a.mrc")] == [None, None]
    tifffile.imwrite(tmp_path / "b.tif", np.stack([data] * 2), imagej=True, metadata={"axes": "TZYX"})
    for path in (tmp_path / "b.tif", ome_zarr(tmp_path / "b", np.stack([data] * 2))):
        with pytest.raises(sst.InputError, match="series of volumes"):
            sst.read_micrographs(path)


def test_a_stack_of_planes_stays_a_movie_for_analyze_with_a_warning():
    stack = sst.Micrograph(sst.sample("vacancies").data[None, :96, :96].repeat(2, 0), "a", (1, 1), plane_spacing=3)
    with pytest.warns(UserWarning, match="3 nm apart.*analyze_volume"):
        assert len(sst.analyze(stack).frame_table) == 2


def test_the_command_line_analyses_replays_and_resumes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", grains()[0])
    command = ["analyze", "a.npy", "-o", "out", "--volume", "--voxel-size", "0.05", "--lattice", "fcc", "--save"]
    assert main(command) == 0
    row = pd.read_csv("out/summary.csv").iloc[0]
    assert (row["lattice"], row["grains"]) == ("fcc", 2) and row["a_nm [nm]"] == pytest.approx(0.3253, rel=0.002)
    assert main([*command, "--resume"]) == 0 and "kept" in capsys.readouterr().out
    for number, earlier in enumerate(("out/a/parameters.json", "out/a.sst.zarr")):
        assert main(["analyze", "a.npy", "-o", f"again{number}", "--parameters", earlier, "--panels", "grains"]) == 0
        records = (json.loads((tmp_path / out / "a/parameters.json").read_text()) for out in ("out", f"again{number}"))
        assert next(records)["results"] == next(records)["results"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--volume", "--phases"], "--phases is for images"),
        (["--volume", "--pixel-size", "1"], "--pixel-size is for images"),
        (["--volume", "--lattice", "square"], "'fcc'"),
        (["--voxel-size", "1"], "needs --volume"),
    ],
)
def test_flags_of_the_other_kind_are_refused_before_anything_is_written(flags, words, tmp_path, capsys):
    assert main(["analyze", "a.npy", "-o", str(tmp_path / "out"), *flags]) == 2
    assert words in capsys.readouterr().err and not (tmp_path / "out").exists()
