import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from files import write_hspy
from napari.layers import Image
from napari.plugins._npe2 import get_readers
from qtpy.QtWidgets import QLabel
from window import PLUGIN

import napari_crystal_sst as sst


def test_saved_from_the_file_menu_it_reopens_as_it_looked(bench, image, tmp_path):
    viewer = bench.viewer
    viewer.add_image(image, name="a", scale=(0.1, 0.1), translate=(3, 4), units=("nm", "nm"), gamma=0.7)
    widget = bench.run("Analyze crystal")
    widget.show_map.value = "vol"
    bench["Vol"].colormap, bench["Vol"].contrast_limits, bench["Angle"].colorbar.visible = "PiYG", (-10, 20), False

    def look():
        images = [layer for layer in viewer.layers if isinstance(layer, Image)]
        colours = [
            (x.colormap.name, list(x.contrast_limits), x.gamma, x.colorbar.visible, np.isnan(x.data).sum())
            for x in images
        ]
        return colours, [(x.name, x.visible, x.opacity, list(x.translate), x.units, len(x.data)) for x in viewer.layers]

    before, vol = look(), bench["Vol"].data
    viewer.layers.save(str(tmp_path / "a.sst.zarr"), plugin=PLUGIN)
    viewer.layers.clear()
    viewer.open(tmp_path / "a.sst.zarr", plugin=PLUGIN)
    assert look() == before
    np.testing.assert_allclose(bench["Vol"].data, vol, atol=0.2)
    assert "4 grains" in widget.summary.value
    widget.window.value = 2
    bench.press(widget)
    assert len(viewer.layers) == len(before[1])
    assert np.nanmax(abs(bench["Vol"].data - vol)) > 0.2


@pytest.mark.parametrize(("version", "shown"), [(1, {"Angle", "BD"}), (2, {"Phases", "Atoms"})])
def test_what_each_release_saved_opens(bench, tmp_path, version, shown):
    zipfile.ZipFile(Path(__file__).parents[1] / f"fixtures/format-{version}.zip").extractall(tmp_path)
    bench.viewer.open(tmp_path / f"format-{version}.sst.zarr", plugin=PLUGIN)
    assert shown <= bench.shown()
    assert "hexagonal" in bench.open("Analyze crystal").summary.value


def test_from_a_file_to_a_figure_and_back(bench, image, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=True, resolution=(20, 20), metadata={"unit": "nm"})
    opener = bench.open("Open micrograph")
    bench.press(opener, "open", "No file is chosen")
    opener.path.value = tmp_path / "a.tif"
    bench.press(opener, "open")
    opener.pixel_size.value = "0.2 0.1"
    bench.press(opener, "open")
    assert [list(layer.scale) for layer in bench.viewer.layers] == [[0.05, 0.05], [0.2, 0.1]]
    bench.viewer.layers.pop()

    exporter = bench.open("Save and export")
    exporter.folder.value, exporter.output_name.value = tmp_path, "result"
    bench.press(exporter, "export", "no results yet")
    bench.run("Grains")
    for button in ("export", "save"):
        bench.press(exporter, button, "Written to")
        bench.press(exporter, button, "exists already")
    assert len(pd.read_csv(tmp_path / "result/grains.csv")) == 4
    bench.viewer.layers.clear()
    opener.path.value = tmp_path / "result.sst.zarr"
    bench.press(opener, "open")
    assert bench["Grains"].data.max() == 4


def test_the_reader_calibrates_and_leaves_common_files_to_napari(bench, image, tmp_path):
    write_hspy(tmp_path / "a.HSPY", np.stack([image] * 5), [(2, "s"), (0.5, "Å"), (0.5, "Å")])
    (layer,) = bench.viewer.open(tmp_path / "a.HSPY", plugin=None)
    assert (list(layer.scale), list(map(str, layer.units))) == ([2, 0.05, 0.05], ["second", "nanometer", "nanometer"])
    assert not any(PLUGIN in get_readers(f"a.{ending}") for ending in ("tif", "png", "jpg", "gif", "npy", "csv", "txt"))


def test_a_real_file_of_each_ending_opens_and_what_is_no_image_is_refused(bench, data):
    widget, refused, paths = bench.open("Open micrograph"), set(), sorted(data.glob("*/*"))
    spectra = {"EELS_SI", "test-EELS_spectrum", "test_diffraction_pattern", "test_fft_packed_complex8"}
    no_images = spectra | {"LICENSE-SynCrystal"}
    of_each_ending = {path.suffix: path for path in paths if path.stem not in no_images}
    for path in [*of_each_ending.values(), *(path for path in paths if path.stem in no_images)]:
        widget.path.value = path
        widget.open.native.click()
        bench.wait()
        assert bool(bench.viewer.layers) != widget.message.value.startswith(path.name)
        refused |= {path.stem} if widget.message.value else set()
        bench.viewer.layers.clear()
    assert refused == no_images
    assert all(sst.read_micrographs(path) for path in paths if path.stem not in no_images)


def test_napari_shows_why_a_save_is_refused(bench, image, tmp_path):
    bench.viewer.add_image(image)
    with pytest.raises(OSError, match="press Run"):
        bench.viewer.layers.save(str(tmp_path / "a.sst.zarr"))
    bench.run("Analyze crystal")
    bench.viewer.layers.save(str(tmp_path / "a.sst.zarr"))
    with pytest.raises(OSError, match="exists already"):
        bench.viewer.layers.save(str(tmp_path / "a.sst.zarr"))


def test_a_files_name_is_not_taken_for_html(bench, tmp_path):
    (path := tmp_path / "<h1>big.dm3").touch()
    with pytest.raises(ValueError, match="empty") as refusal:
        bench.viewer.open(path, plugin=PLUGIN)
    assert QLabel(str(refusal.value)).sizeHint().height() == QLabel("plain").sizeHint().height()
    assert QLabel(path.name).sizeHint().height() > QLabel("plain").sizeHint().height()


@pytest.mark.parametrize("ending", ["jpk", "jpk-qi-image", "top", "stp", "f.ch12", "spm"])
def test_probe_files_can_be_dropped(bench, ending):
    assert list(get_readers(f"a.{ending}")) == [PLUGIN]
