import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import zarr
from interrupting import Stop, stop_at
from ome_zarr_models.v05.image import Image
from truth import assert_rounded, assert_saved

import napari_crystal_sst as sst
from napari_crystal_sst.api._outcome import result_of
from napari_crystal_sst.cli._main import main
from napari_crystal_sst.store._migrate import migrate


@pytest.fixture(scope="module")
def found(image):
    mask = np.ones(image.shape, bool)
    mask[:60, :60] = False
    return sst.analyze(image, pixel_size=(0.025, 0.025), mask=mask, axes_angle=10, lattice=(8, 8, 120))


@pytest.fixture
def saved(found, tmp_path):
    found.save(tmp_path / "a.sst.zarr")
    return tmp_path / "a.sst.zarr"


def test_a_saved_analysis_reopens_whole(found, saved, tmp_path):
    reopened = sst.load(saved)
    assert_saved(reopened, found)
    reopened.save(tmp_path / "again")
    assert_saved(sst.load(tmp_path / "again"), found)
    np.testing.assert_array_equal(reopened.replace(window=2).angle, found.replace(window=2).angle)


def test_a_colour_image_with_no_defects_reopens(tmp_path):
    grey = np.interp(sst.sample("toy").data[:150, :200], (0, 1), (0, 255)).astype(np.uint8)
    found = sst.analyze(np.dstack([grey, grey // 2, grey]))
    found.save(tmp_path / "a")
    assert found.defects.empty
    assert_saved(sst.load(tmp_path / "a"), found)


def test_it_is_valid_ome_zarr(saved):
    ome = Image.from_zarr(zarr.open_group(saved, mode="r")).attributes.ome
    assert ome.multiscales[0].datasets[0].coordinateTransformations[0].scale == [1, 0.025, 0.025]


def test_format_1_still_opens(tmp_path):
    """Written by the first release, from two grains at 10° and 40°. Never make this file again."""
    zipfile.ZipFile(Path(__file__).parents[1] / "fixtures/format-1.zip").extractall(tmp_path)
    found = sst.load(tmp_path / "format-1.sst.zarr")
    assert (found.shape, found.pixel_size, found.lattice.kind) == ((96, 112), (0.05, 0.05), "hexagonal")
    assert found.lattice.a == pytest.approx(4.6, rel=0.003)
    assert found.angle[[40, 40], [20, 90]] == pytest.approx([10, 40], abs=0.1)
    assert found.boundary_table["misorientation"].tolist() == pytest.approx([30], abs=0.5)
    assert np.bincount(found.grains.ravel())[1:].tolist() == found.grain_table["area"].tolist()
    assert found.parameters["reference"].sum() == 96 * 40
    assert found.deformation_gradient.shape == (96, 112, 2, 2)
    assert found.parameters["refine"] is False
    with pytest.raises(sst.InputError, match="release that had no residual"):
        _ = found.residual
    found.export(tmp_path / "export")
    found.save(tmp_path / "again")
    assert_rounded("deformation_gradient", sst.load(tmp_path / "again").deformation_gradient, found)
    found.save(tmp_path / "format-1.sst.zarr", overwrite=True)  # all its files are known for ours


def test_format_1s_limits_become_percent():
    layers = [{"key": key, "look": {"name": f"{key} · a", "contrast_limits": [-0.02, 0.5]}} for key in ("vol", "angle")]
    header = {"format_version": 1, "parameters": {}, "findings": {"warnings": []}, "display": {"layers": layers}}
    limits = [layer["look"]["contrast_limits"] for layer in migrate(header, [])[0]["display"]["layers"]]
    assert limits == [[-2, 50], [-0.02, 0.5]]


def test_format_2_still_opens(tmp_path, monkeypatch):
    """Saved from napari: a hexagonal and a square phase, with atoms, an edit and a filter. Never make it again."""
    zipfile.ZipFile(Path(__file__).parents[1] / "fixtures/format-2.zip").extractall(tmp_path)
    phases = sst.load(tmp_path / "format-2.sst.zarr")
    assert [phase.lattice.kind for phase in phases] == ["hexagonal", "square"]
    assert phases.table["a_nm"].tolist() == pytest.approx([0.3, 0.35], rel=0.005)
    assert (phases.labels[50, 20], phases.labels[50, 150], len(phases.interfaces)) == (1, 2, 1)
    assert (phases[0].angle[50, 20], phases[1].angle[50, 150]) == pytest.approx((10, 25), abs=0.1)
    assert (phases.parameters["min_strength"], len(phases.edits)) == (0.25, 1)
    assert "confidence" not in phases[0].defects
    assert "dislocations" in phases[0].summary()
    assert len(phases.undo()[0].atoms) == pytest.approx(len(phases[0].atoms) + 1, abs=3)
    assert sst.analyze_phases(phases.image, **phases.parameters).edits == phases.edits

    monkeypatch.chdir(tmp_path)
    np.save("a.npy", phases.image)
    assert main(["analyze", "a.npy", "-o", "out", "--parameters", "parameters.json", "-q"]) == 0
    assert "1 deleted atom" in Path("out/a/phase_1/summary.txt").read_text("utf-8")


def test_format_3_still_opens(tmp_path, monkeypatch):
    """An image from napari, with its profile; a movie; a volume; and points. Never make this file again."""
    zipfile.ZipFile(Path(__file__).parents[1] / "fixtures/format-3.zip").extractall(tmp_path)
    image, movie, volume, points = (
        sst.load(tmp_path / f"{x}.sst.zarr") for x in ("image", "movie", "volume", "points")
    )
    assert image.angle[[40, 40], [20, 90]] == pytest.approx([10, 40], abs=0.1) and image.domains.max() == 2
    assert result_of(image).display["profile"]["width"] == 9 and image.parameters["reference"].any()
    assert movie.angle[1].compute()[[40, 40], [20, 90]] == pytest.approx([10, 40], abs=0.1)
    assert movie.frame_table["time"].tolist() == [0, 0.5]
    assert (volume.lattice.kind, volume.voxel_size, volume.grains[14, 15, 16]) == ("bcc", (0.05,) * 3, 1)
    assert volume.orientation[14, 15, 16] == pytest.approx([np.cos(0.1), 0, 0, np.sin(0.1)], abs=0.002)
    assert (points.lattice.kind, set(points.points["grain"])) == ("bcc", {1})
    points.export(tmp_path / "export")
    assert "Fe" in (tmp_path / "export/points.xyz").read_text()

    monkeypatch.chdir(tmp_path)
    np.save("a.npy", image.image)
    assert main(["analyze", "a.npy", "-o", "out", "--parameters", "parameters.json", "-q"]) == 0
    assert json.loads(Path("out/a/parameters.json").read_text())["parameters"]["min_confidence"] == 0.6


def test_a_newer_or_damaged_folder_is_refused(saved, tmp_path):
    newer = shutil.copytree(saved, tmp_path / "newer")
    header = json.loads((newer / "zarr.json").read_text())
    header["attributes"]["crystal_sst"]["format_version"] += 1
    (newer / "zarr.json").write_text(json.dumps(header))
    shutil.rmtree(saved / "0/c/2")
    for path, words in ((newer, "upgrade"), (saved, "damaged"), (tmp_path, "not a saved analysis")):
        with pytest.raises(sst.InputError, match=words):
            sst.load(path)


@pytest.mark.parametrize("method", ["save", "export"])
def test_nothing_is_replaced_unasked_or_left_half_written(found, tmp_path, method):
    write, target = getattr(found, method), tmp_path / "out"
    with pytest.raises(Stop):
        write(target, progress=stop_at(0.5))
    assert not list(tmp_path.iterdir())
    write(target)
    files = sorted(target.rglob("*"))
    with pytest.raises(sst.InputError, match="exists already"):
        write(target)
    with pytest.raises(Stop):
        write(target, overwrite=True, progress=stop_at(0.5))
    write(target, overwrite=True)
    assert (sorted(target.rglob("*")), list(tmp_path.iterdir())) == (files, [target])

    (target / "thesis.tex").write_text("mine")
    with pytest.raises(sst.InputError, match="not this output"):
        write(target, overwrite=True)
    with pytest.raises(sst.InputError, match="cannot be written"):
        write(target / "thesis.tex" / "below")
    assert (target / "thesis.tex").read_text() == "mine"


def test_a_frame_takes_under_ten_bytes_a_pixel(phase_field, tmp_path):
    sst.analyze(np.tile(phase_field, (2, 2))).save(tmp_path / "a")
    assert sum(file.stat().st_size for file in (tmp_path / "a").rglob("*") if file.is_file()) < 10e6
