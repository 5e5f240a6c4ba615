"""Results are never mixed up, half read, or lost."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from truth import HEXAGONAL

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _crystals as make

MASK = np.indices((96, 96))[0] < 85


def movie(angle):
    return np.stack([make.noisy(make.crystal(make.positions((96, 96)), HEXAGONAL, angle), 15)] * 3)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    sst.analyze(movie(10), mask=MASK, store=folder / "a")
    sst.analyze(movie(40), mask=MASK.T, store=folder / "b")
    return folder


@pytest.fixture
def store(originals, tmp_path):
    return shutil.copytree(originals / "a", tmp_path / "a")


def read_all(path):
    found = sst.load(path)
    return [np.asarray(getattr(found, name)) for name in ("angle", "grains", "image")]


FAULTS = {
    "missing": lambda path, other: path.rename(path.with_name(".stray.part")),
    "cut": lambda path, other: path.write_bytes(path.read_bytes()[:-5]),
    "foreign": lambda path, other: shutil.copyfile(other, path),
    "flipped": lambda path, other: path.write_bytes(path.read_bytes()[:-1] + bytes([path.read_bytes()[-1] ^ 1])),
}
PARTS = ["0/c/1/0/0/0", "image/0/c/2/0/0", "regions/mask/c/0/0", "tables/grain_table/angle/c/0", "checksums.json"]


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("part", PARTS)
def test_a_bad_part_is_refused(store, originals, fault, part):
    FAULTS[fault](store / part, originals / "b" / part)
    with pytest.raises(sst.InputError, match="damaged"):
        read_all(store)


@pytest.mark.parametrize("part", ["regions", "tables/defects", "labels", "unit_cell"])
def test_a_missing_group_is_refused(store, part):
    shutil.rmtree(store / part)
    with pytest.raises(sst.InputError, match="damaged"):
        sst.load(store)


@pytest.mark.parametrize("fault", ["missing", "cut"])
def test_a_bad_chunk_of_format_1_is_refused(tmp_path, fault):
    zipfile.ZipFile(Path(__file__).parents[1] / "fixtures/format-1.zip").extractall(tmp_path)
    FAULTS[fault](tmp_path / "format-1.sst.zarr/0/c/0/0/0", None)
    with pytest.raises(sst.InputError, match="damaged"):
        sst.load(tmp_path / "format-1.sst.zarr")


def test_an_open_movie_notices_that_its_folder_is_moved_or_replaced(store, originals):
    found = sst.load(store)
    assert np.nanmean(np.asarray(found.angle[0])) == pytest.approx(10, abs=0.1)
    store.rename(store.with_name("elsewhere"))
    with pytest.raises(sst.InputError, match="moved"):
        found.angle[1].compute()
    shutil.copytree(originals / "b", store)
    with pytest.raises(sst.InputError, match="replaced"):
        found.angle[1].compute()


def test_a_second_run_is_refused_while_the_first_lives(tmp_path):
    refusals = []

    def meanwhile(done, _):
        if 0.3 < done < 1 and not refusals:
            with pytest.raises(sst.InputError, match="Another run") as caught:
                sst.analyze(movie(40), store=tmp_path / "a")
            refusals.append(caught)

    found = sst.analyze(movie(10), store=tmp_path / "a", progress=meanwhile)
    assert refusals
    assert found.grain_table["angle"].tolist() == pytest.approx([10] * 3, abs=0.1)
    assert [path.name for path in tmp_path.iterdir()] == ["a"]


def test_a_dead_run_leaves_nothing_in_the_way(store, tmp_path):
    """It dies holding the lock, between setting the old result aside and putting the new one in its place."""
    program = f"""
import os, pathlib
from napari_crystal_sst._atomic import atomically
path = pathlib.Path({str(store)!r})
with atomically(path, True, lambda _: []) as unfinished:
    unfinished.mkdir()
    path.rename(path.with_name(".a.replaced"))
    os._exit(9)
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 9
    with pytest.raises(sst.InputError, match="exists already"):
        sst.analyze(movie(40), store=store)
    assert [path.name for path in tmp_path.iterdir()] == ["a"]
    assert sst.load(store).grain_table["angle"][0] == pytest.approx(10, abs=0.1)


def test_overwriting_spares_added_labels(store):
    zarr.open_group(store / "labels").create_array("mine", data=np.ones((96, 96), np.uint8))
    found = sst.load(store)
    with pytest.raises(sst.InputError, match="labels/mine"):
        found.save(store, overwrite=True)
    assert zarr.open_array(store / "labels/mine")[:].all()


@pytest.mark.parametrize("mask", [None, MASK])
def test_overwriting_spares_a_mask_that_the_user_made_or_edited(tmp_path, mask):
    found = sst.analyze(movie(10)[0], mask=mask)
    found.export(tmp_path / "a")
    found.export(tmp_path / "a", overwrite=True)
    tifffile.imwrite(tmp_path / "a/mask.tif", np.eye(96, dtype=np.uint8))
    with pytest.raises(sst.InputError, match=r"mask\.tif"):
        found.export(tmp_path / "a", overwrite=True)
    assert tifffile.imread(tmp_path / "a/mask.tif").sum() == 96


@pytest.mark.parametrize("verb", ["export", "save"])
def test_the_working_folder_may_be_the_target(tmp_path, monkeypatch, verb):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    Path(".DS_Store").touch()
    for angle in (10, 20):
        getattr(sst.analyze(movie(angle)[0]), verb)(".", overwrite=angle == 20)
    angle = tifffile.imread("angle.tif") if verb == "export" else sst.load(".").angle
    assert np.nanmean(angle) == pytest.approx(20, abs=0.1)
    assert [path.name for path in tmp_path.iterdir()] == ["here"]


@pytest.mark.parametrize("name", ["a", "a" * 250])
def test_a_link_stays_and_its_target_is_renewed(tmp_path, name):
    sst.analyze(movie(10)[0]).save(tmp_path / "disk" / name)
    (tmp_path / "link").symlink_to(tmp_path / "disk" / name)
    sst.analyze(movie(20)[0]).save(tmp_path / "link", overwrite=True)
    assert (tmp_path / "link").is_symlink()
    assert sst.load(tmp_path / "disk" / name).grain_table["angle"][0] == pytest.approx(20, abs=0.1)
