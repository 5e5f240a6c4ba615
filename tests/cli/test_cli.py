import json
import os
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
import tifffile
from distributed import LocalCluster
from files import write_sxm

import napari_crystal_sst as sst
from napari_crystal_sst.analysis.inputs._options import DEFAULTS
from napari_crystal_sst.cli._arguments import FLAGS
from napari_crystal_sst.cli._main import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, image):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", image, imagej=True, resolution=(20, 20), metadata={"unit": "nm"})
    return tmp_path


def run(line):
    return main(line.split())


def test_every_option_has_a_flag():
    assert set(FLAGS) == {*DEFAULTS, "voxel_size", "voxel_shape"} - {"edits"}  # those come by --parameters


def test_a_batch_goes_on_past_bad_files_and_keeps_namesakes_apart(folder, image, capsys):
    np.save("A.npy", image[:, :200])
    np.save("flat.npy", np.ones((64, 64)))
    (folder / "empty.dm3").touch()
    assert run("analyze a.tif empty.dm3 flat.npy A.npy -o out") == 1
    errors = capsys.readouterr().err
    assert "empty.dm3: It is empty" in errors
    assert "flat.npy: The image is blank" in errors
    assert "Traceback" not in errors
    summary = pd.read_csv("out/summary.csv")
    assert summary["status"].tolist() == ["ok", "failed", "failed", "ok"]
    assert summary["a_nm [nm]"][0] == pytest.approx(0.4, rel=0.002)
    assert sorted(path.name for path in (folder / "out").iterdir()) == ["A-2", "a", "summary.csv"]
    assert {"defects.csv", "overview.png", "angle.tif"} <= {path.name for path in (folder / "out/a").iterdir()}
    assert tifffile.imread("out/A-2/angle.tif").shape == (320, 200)


def test_earlier_results_are_kept_unless_asked(folder, capsys):
    def window():
        return json.loads((folder / "out/a/parameters.json").read_text())["results"]["window"]

    assert run("analyze a.tif -o out --window 2") == 0
    first = (folder / "out/summary.csv").read_text()
    assert run("analyze a.tif -o out --window 3") == 1
    assert "--overwrite" in capsys.readouterr().err
    assert (window(), (folder / "out/summary.csv").read_text()) == (2, first)
    assert (run("analyze a.tif -o out --window 3 --resume"), window()) == (1, 2)
    assert "another window" in capsys.readouterr().err
    assert run("analyze a.tif -o out --window 2 --resume") == 0
    assert "kept" in capsys.readouterr().out
    assert (run("analyze a.tif -o out --window 3 --overwrite"), window()) == (0, 3)


@pytest.mark.parametrize("source", ["one/a/parameters.json", "one/a.sst.zarr"])
def test_parameters_are_replayed(image, source):
    tifffile.imwrite("mask.tif", np.tri(*image.shape, 150, np.uint8))
    tifffile.imwrite("b.tif", image, imagej=True, resolution=(10, 10), metadata={"unit": "nm"})
    assert run("analyze a.tif -o one --save --lattice 8,8,120 --window 0.7,0.7,1 --mask mask.tif --algorithm 1") == 0
    assert run(f"analyze b.tif -o two --parameters {source}") == 0
    np.testing.assert_array_equal(
        tifffile.imread("two/b/bd.tif"), sst.analyze(image, **sst.load("one/a.sst.zarr").parameters).bd
    )
    assert sst.read_micrographs("two/b/bd.tif")[0].pixel_size == pytest.approx((0.1, 0.1))


def test_a_bad_option_stops_before_any_work(folder, capsys):
    assert run("analyze a.tif -o out --window 99") == 2
    assert "window is 99" in capsys.readouterr().err
    assert not (folder / "out").exists()


def test_a_movie_runs_on_a_scheduler(image):
    np.save("movie.npy", np.stack([image, image[::-1]]))
    with LocalCluster(
        n_workers=1, processes=False, host="127.0.0.1", protocol="tcp", dashboard_address=None
    ) as cluster:
        assert run(f"analyze movie.npy -o out --scheduler {cluster.scheduler_address}") == 0
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) == 1  # the second frame
    assert sst.load("out/movie.sst.zarr").frame_table["grains"].tolist() == [4, 4]


def test_view_without_a_screen_writes_a_picture(folder, monkeypatch, capsys):
    monkeypatch.setattr("sys.platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    assert run("view") == run("view a.tif") == 0
    assert "no screen" in capsys.readouterr().out
    assert sorted(path.name for path in folder.glob("*.png")) == ["crystal-sst-view-2.png", "crystal-sst-view.png"]


def test_the_first_releases_parameters_replay_without_refining(folder, image):
    given = {"lattice": "auto", "algorithm": 2, "window": None, "min_grain_size": 30.0}
    (folder / "old.json").write_text(json.dumps({"version": "0.1.0", "parameters": given, "results": {}}))
    assert run("analyze a.tif -o old --parameters old.json") == run("analyze a.tif -o plain --no-refine") == 0
    assert run("analyze a.tif -o new --spacing 1,0 --spacing 2,-1") == 0
    np.testing.assert_array_equal(tifffile.imread("old/a/vol.tif"), tifffile.imread("plain/a/vol.tif"))
    np.testing.assert_array_equal(tifffile.imread("new/a/vol.tif"), sst.analyze(image).vol)
    np.testing.assert_array_equal(tifffile.imread("new/a/spacing_2_-1.tif"), sst.analyze(image).spacing_map(2, -1))


@pytest.mark.parametrize("source", ["one/a", "one/a.sst.zarr"])
@pytest.mark.parametrize(("typed", "replayed"), [("", None), ("--pixel-size 0.2", (0.2, 0.2))])
def test_only_a_typed_pixel_size_is_replayed(image, source, typed, replayed):
    np.save("b.npy", image)
    assert run(f"analyze a.tif -o one --save {typed}") == run(f"analyze b.npy -o two --parameters {source}") == 0
    assert sst.read_micrographs("two/b/bd.tif")[0].pixel_size == (replayed and pytest.approx(replayed))


def test_resuming_knows_its_own_image_and_keeps_the_summarys_rows(folder, image, capsys):
    np.save("b.npy", image[::-1])
    assert run("analyze a.tif -o out --save") == run("analyze b.npy -o out --resume") == 0
    assert pd.read_csv("out/summary.csv")["folder"].tolist() == ["a", "b"]
    np.save("a.npy", image[::-1])
    assert run("analyze a.npy -o out --resume") == 1
    shutil.rmtree("out/a")  # the store alone is left, as when a run is killed before its export
    assert run("analyze a.npy -o out --resume") == 1
    assert capsys.readouterr().err.count("another image") == 2

    (folder / "out/.a.unfinished").mkdir()
    (folder / "out/b/vol.tif").unlink()
    assert run("analyze a.tif b.npy -o out --resume") == 0
    assert sorted(path.name for path in (folder / "out").iterdir()) == ["a", "a.sst.zarr", "b", "summary.csv"]
    assert (folder / "out/b/vol.tif").exists()
    assert pd.read_csv("out/summary.csv")["status"].tolist() == ["failed", "ok", "ok"]


def test_overwriting_renews_the_store_with_its_export():
    assert run("analyze a.tif -o out --save --window 2") == run("analyze a.tif -o out --window 3 --overwrite") == 0
    assert sst.load("out/a.sst.zarr").window == 3


def test_a_scan_is_corrected_first(folder, image):
    np.save("shaky.npy", sst.sample("scanned").data)
    assert (
        run("analyze shaky.npy -o out --correct-scan") == run("analyze shaky.npy -o out --correct-scan --resume") == 0
    )
    assert run("analyze shaky.npy -o out --resume") == 1
    assert "Scan corrected" in (folder / "out/shaky/summary.txt").read_text("utf-8")
    np.save("first.npy", image[:, :320])
    np.save("second.npy", np.rot90(image[:, :320]))
    assert run("analyze first.npy second.npy -o pair --turns 0,90 --restore ideal") == 0
    assert pd.read_csv("pair/first/scan_shifts.csv")["frame"].unique().tolist() == [0, 1]


def test_a_chosen_figure_and_a_profile(folder):
    flags = "--figure svg --panels image,vol --figure-columns 1 --profile 50,20,50,120,5 --min-strength 1"
    flags += " --resolution 1.2nm"
    assert run(f"analyze a.tif -o out {flags}") == 0
    figure = (folder / "out/a/overview.svg").read_text("utf-8")
    assert ("Vol (%)" in figure, "εxx" in figure, 'width="252pt"' in figure) == (True, False, True)
    last = pd.read_csv("out/a/profile.csv").iloc[-1]
    assert last[["distance [nm]", "width [nm]"]].tolist() == pytest.approx([5, 0.25])
    assert last["vol [%]"] == pytest.approx(100 * tifffile.imread("out/a/vol.tif")[48:53, 120].mean(), abs=1e-4)
    assert (
        last["resolution [nm]"]
        == pytest.approx(0.05 * tifffile.imread("out/a/resolution.tif")[50, 120])
        == pytest.approx(1.2)
    )
    assert pd.read_csv("out/a/defects.csv").empty


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_resuming_adds_files_and_replaces_none(folder, capsys):
    assert run("analyze a.tif -o out --profile 20,20,20,60 --spacing 1,0") == 0
    for name in ("defects.csv", "mine.txt"):
        (folder / "out/a" / name).write_text("my notes")
    before = contents(folder / "out/a")
    for flags in ("--profile 10,60,110,60", "--panels vol"):
        assert run(f"analyze a.tif -o out --resume {flags}") == 1
        assert f"another {flags.split()[0][2:]}" in capsys.readouterr().err
    assert run("analyze a.tif -o out --resume --spacing -1,2 --figure svg --save") == 0
    after = contents(folder / "out/a")
    assert {name for name in after if after[name] != before.get(name)} == {
        "spacing_-1_2.tif",
        "overview.svg",
        "parameters.json",
    }
    assert before.keys() < after.keys()
    (folder / "out/a/mine.txt").unlink()
    assert run("analyze a.tif -o out --overwrite") == 0  # it knows the added files as its own


def test_resuming_after_an_upgrade(folder, capsys):
    assert run("analyze a.tif -o out") == 0
    record = json.loads((path := folder / "out/a/parameters.json").read_text())
    del record["parameters"]["min_confidence"], record["made_with"]
    path.write_text(json.dumps(record))
    assert run("analyze a.tif -o out --resume") == 0
    assert "kept" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "status"),
    [
        ("--panels strainxx", 2),
        ("--profile 1,1,1,1", 2),
        ("--profile 0,0,1e9,1e9", 2),
        ("--restore hexagnal", 2),
        ("--turns 0,nan", 2),
        ("--mask absent.tif", 2),
        ("--panels twist", 1),
        ("--lattice fringes --spacing 1,1", 1),
    ],
)
def test_a_bad_flag_leaves_the_earlier_result_as_it_was(folder, flags, status):
    assert run("analyze a.tif -o out --save") == 0
    before = contents(folder / "out")
    assert run(f"analyze a.tif -o out --overwrite --pixel-size 0.3 {flags}") == status
    assert contents(folder / "out") | {"summary.csv": 0} == before | {"summary.csv": 0}


@pytest.mark.parametrize("source", ["one/shaky", "one/shaky.sst.zarr"])
def test_a_replay_repeats_the_scans_correction(source):
    np.save("shaky.npy", shaky := sst.sample("scanned").data)
    tifffile.imwrite("top.tif", np.uint8(np.indices(shaky.shape)[1] < 200))
    assert run("analyze shaky.npy -o one --save --restore ideal --reference top.tif") == 0
    assert run(f"analyze shaky.npy -o two --parameters {source}") == 0
    np.testing.assert_array_equal(
        tifffile.imread("two/shaky/corrected.tif"), tifffile.imread("one/shaky/corrected.tif")
    )
    assert run(f"analyze shaky.npy -o three --parameters {source} --no-correct-scan") == 0
    assert not os.path.lexists("three/shaky/corrected.tif")


def test_a_turned_pair_is_matched_by_channel(folder, image):
    scene = image[:160, :160]
    write_sxm(folder / "one.sxm", {"Current": scene + 100, "Phase": scene - 50})
    write_sxm(folder / "two.sxm", {"Phase": np.rot90(scene) - 50, "Current": np.rot90(scene) + 100})
    assert run("analyze one.sxm two.sxm --turns 0,90 -o out") == 0
    means = [np.nanmean(tifffile.imread(f"out/one {name} forward/corrected.tif")) for name in ("Current", "Phase")]
    assert means == pytest.approx([100, -50], abs=1)


def test_wildcards_odd_names_and_the_last_frame(folder, image):
    names = ["試料" * 40, "b[1]", *([os.fsdecode(b"5\xb5m")] if sys.platform == "linux" else [])]
    for name in names:
        np.save(f"{name}.npy", np.stack([image[:128, :128]] * 2))
    assert run("analyze *.npy -o out --frame -1 --figure svg") == 0
    assert len(pd.read_csv("out/summary.csv")) == len(names)
    assert "Frame 1." in (folder / "out/b[1]/overview.svg").read_text("utf-8")
