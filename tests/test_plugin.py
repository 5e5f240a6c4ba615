"""Every widget, in a real viewer."""

import threading
from pathlib import Path
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tifffile
import yaml
from napari.layers import Image
from napari.plugins._npe2 import get_readers
from qtpy import QtWidgets
from qtpy.QtCore import QEvent
from test_readers import write_hspy
from truth import gap

import napari_crystal_sst as sst
from napari_crystal_sst.plugin import _session
from napari_crystal_sst.plugin._plot import Plot
from napari_crystal_sst.plugin._view import open_viewer
from napari_crystal_sst.synthetic import _crystals as make

PLUGIN = "napari-crystal-sst"
MANIFEST = yaml.safe_load((Path(sst.__file__).parent / "napari.yaml").read_text("utf-8"))["contributions"]


class Bench:
    """A viewer, and what a user does in it."""

    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot, self.widgets = viewer, qtbot, []

    def open(self, name):
        self.dock, widget = self.viewer.window.add_plugin_dock_widget(PLUGIN, name)
        self.widgets.append(widget)
        return widget

    def wait(self):
        jobs = [session.jobs for session in _session._SESSIONS.values()]
        self.qtbot.waitUntil(
            lambda: not any(j.busy for j in [*jobs, *(j for w in self.widgets for j in w._watched)]), timeout=120_000
        )

    def press(self, widget, button="run", problem=""):
        getattr(widget, button).native.click()
        self.wait()
        assert (problem in widget.message.value) if problem else not widget.message.value

    def run(self, name):
        widget = self.open(name)
        self.press(widget)
        return widget

    def __getitem__(self, title):
        (layer,) = (layer for layer in self.viewer.layers if layer.name.startswith(f"{title} ·"))
        return layer

    def shown(self):
        return {layer.name.split(" ·")[0] for layer in self.viewer.layers if layer.visible}


@pytest.fixture
def bench(make_napari_viewer, qtbot):
    bench = Bench(make_napari_viewer(), qtbot)
    yield bench
    bench.wait()


@pytest.fixture
def held(monkeypatch):
    """Holds each run in its worker until the event is set."""
    release, original = threading.Event(), _session.Session._analyze
    monkeypatch.setattr(_session.Session, "_analyze", lambda *args: release.wait(30) and original(*args))
    yield release
    release.set()


def plot(widget, index=0):
    return widget.native.findChildren(Plot)[index].figure.axes[0]


def test_one_button_overlays_everything(bench, phase_field):
    place = {
        "scale": (0.03, 0.03),
        "translate": (4, -2),
        "rotate": 20,
        "units": ("nm", "nm"),
        "axis_labels": ("v", "u"),
    }
    source = bench.viewer.add_image(phase_field, name="a", affine=np.array([[1, 0, 3], [0, 1, 1], [0, 0, 1]]), **place)
    widget, expected = bench.run("Analyze crystal"), sst.analyze(phase_field, pixel_size=0.03)
    for title, name in {"Angle": "angle", "BD": "bd", "Vol": "vol", "εxy": "strain_xy", "Grains": "grains"}.items():
        np.testing.assert_array_equal(bench[title].data, getattr(expected, name))
    for layer in bench.viewer.layers:
        assert layer.data_to_world((100, 50)) == pytest.approx(source.data_to_world((100, 50)))
        assert (layer.units, layer.axis_labels) == (source.units, source.axis_labels)
    assert bench.shown() == {"a", "Angle", "BD", "Dislocations", "Vacancies", "Burgers × 3"}
    assert all(bench[title].colorbar.visible for title in ("Angle", "BD", "Vol"))
    np.testing.assert_allclose(*bench["Angle"].colormap.colors[[0, -1]], atol=1e-6)
    assert bench["BD"].colormap.colors[0, 3] == sum(bench["Vol"].contrast_limits) == 0
    np.testing.assert_array_equal(bench["Dislocations"].data, expected.defects[["row", "col"]])
    np.testing.assert_array_equal(
        bench["Burgers × 3"].data[:, 1], expected.defects[["burgers_y", "burgers_x"]] * [-1, 1]
    )
    assert "burgers_x_nm" in bench["Dislocations"].features
    assert f"{len(expected.defects)} dislocations" in widget.summary.value
    assert bench.viewer.canvas.overlays.scale_bar.visible

    widget.show_map.value = "strain_error"
    bench.wait()
    assert bench.shown() == {"a", "Strain error", "Dislocations", "Vacancies", "Burgers × 3"}


def test_a_rerun_keeps_the_layers_and_their_look(bench, image):
    bench.viewer.add_image(np.dstack([image] * 3), name="rgb", rgb=True)
    widget = bench.run("Analyze crystal")
    layers, vol = list(bench.viewer.layers), bench["Vol"]
    before, automatic = vol.data, bench["εxx"].contrast_limits
    vol.colormap, vol.opacity, vol.contrast_limits, bench["Angle"].visible = "viridis", 0.2, (-0.1, 0.3), False
    assert not widget.window.native.isVisibleTo(widget.native)
    widget.advanced.native.click()
    assert widget.window.native.isVisibleTo(widget.native)
    widget.window.value = 3
    bench.press(widget)
    assert list(bench.viewer.layers) == layers
    assert not np.array_equal(vol.data, before)
    assert (vol.colormap.name, vol.opacity, list(vol.contrast_limits)) == ("viridis", 0.2, [-0.1, 0.3])
    assert bench["εxx"].contrast_limits != automatic
    assert not bench["Angle"].visible

    widget.pixel_size.value = "0,05"
    bench.press(widget)
    assert list(vol.scale) == [0.05, 0.05]
    assert "(0.4 nm)" in widget.summary.value


def test_pixels_edited_in_place_are_analysed_anew(bench, image):
    layer = bench.viewer.add_image(image.copy())
    widget = bench.run("Rotation and boundaries")
    layer.data[:] = image[::-1]
    bench.press(widget)
    np.testing.assert_array_equal(bench["Angle"].data, sst.analyze(image[::-1]).angle)


def test_angles_about_zero_get_a_colorbar_through_zero(bench):
    points = make.positions((200, 200))
    bench.viewer.add_image(make.crystal(points, sst.Lattice(8, 8, 120), np.where(points.real < 100, -1, 1)))
    bench.run("Rotation and boundaries")
    low, high = bench["Angle"].contrast_limits
    assert -8 < low < -1 < 1 < high < 8
    assert bench["Angle"].data[100, [30, 170]] == pytest.approx([-1, 1], abs=0.02)


def test_angles_near_the_period_are_shown_as_they_are(bench):
    points = make.positions((200, 200))
    bench.viewer.add_image(make.crystal(points, sst.Lattice(8, 8, 120), np.where(points.real < 100, 44, 57.5)))
    bench.run("Rotation and boundaries")
    assert bench["Angle"].data[100, [30, 170]] == pytest.approx([44, 57.5], abs=0.02)
    assert 35 < bench["Angle"].contrast_limits[0] < 44


def test_errors_are_sentences(bench, image):
    widget = bench.open("Analyze crystal")
    bench.press(widget, problem="There is no image")
    layer = bench.viewer.add_image(np.random.default_rng(0).random((128, 128)))
    bench.press(widget, problem="No lattice was found")
    layer.data = image
    widget.cell.value = "nine"
    bench.press(widget, problem="type numbers")
    widget.cell.value = ""
    widget.draw_mask.native.click()
    bench.press(widget, problem="no area drawn")
    assert len(bench.viewer.layers) == 2


def test_cancel_and_deleting_the_layer_are_safe(bench, image, held):
    layer = bench.viewer.add_image(image)
    widget = bench.open("Analyze crystal")
    widget.run.native.click()
    assert not widget.busy.native.isHidden()
    widget.cancel.native.click()
    held.set()
    bench.wait()
    assert (widget.message.value, len(bench.viewer.layers)) == ("Cancelled.", 1)

    held.clear()
    widget.run.native.click()
    jobs = widget._session.jobs
    bench.viewer.layers.remove(layer)
    held.set()
    bench.qtbot.waitUntil(lambda: not jobs.busy)
    assert len(bench.viewer.layers) == 0


@pytest.mark.parametrize("name", ["Frequency band", "Grains", "Synchrosqueezed transform"])
def test_closing_a_widget_mid_run_is_safe(bench, image, held, name):
    layer = bench.viewer.add_image(image)
    widget = bench.open(name)
    widget.run.native.click()
    side, native = widget._side, widget.native
    bench.viewer.window.remove_dock_widget(bench.dock)
    native.deleteLater()
    QtWidgets.QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    held.set()
    bench.wait()
    bench.qtbot.waitUntil(lambda: not side.busy)
    bench.viewer.add_image(image)
    assert _session._SESSIONS[layer].found.grains.max() == 4


def test_widgets_share_one_analysis(bench, image):
    bench.viewer.add_image([da.from_array(image), da.from_array(image[::2, ::2])], multiscale=True)
    grains = bench.run("Grains")
    session = grains._session
    local, labels = session.found._local, bench["Grains"].data
    rotation = bench.open("Rotation and boundaries")
    rotation.extra.value, rotation.wave.value = "wave_angle", 2
    bench.press(rotation)
    assert session.found._local is local
    assert np.median(gap(bench["Angle, wave 2"].data, bench["Angle"].data, 60)) < 0.1
    rotation.algorithm.value = 1
    bench.press(rotation, problem="choose Algorithm 2")
    rotation.extra.value = "te2"
    bench.press(rotation)
    assert np.median(bench["TE₂"].data) < 0.01

    transform = bench.open("Synchrosqueezed transform")
    transform.s_t_d.value = "0.6 0.7 1"
    bench.press(transform)
    assert not np.array_equal(bench["Grains"].data, labels)
    main = bench.open("Analyze crystal")
    assert (main.algorithm.value, main.s_t_d.value.split()) == (1, ["0.6", "0.7", "1"])


def test_grains_widget(bench, image):
    bench.viewer.add_image(image)
    widget = bench.run("Grains")
    assert sum(bar.get_height() for bar in plot(widget).patches) == pytest.approx(100)
    boundaries = bench["Boundaries"]
    assert boundaries.edge_color_mode == "colormap"
    assert len(np.unique(boundaries.edge_color, axis=0)) > 1
    for choice, label in {"Misorientation": "Misorientation", "Size": "Equivalent diameter"}.items():
        widget.plot.value = choice
        assert plot(widget).get_xlabel().startswith(label)
    for threshold, several in ((45, False), (5, True)):
        widget.misorientation.value = threshold
        bench.press(widget)
        assert (bench["Grains"].data.max() > 1) == (len(boundaries.data) > 0) == several


def test_lattice_widget_learns_from_a_drawn_region(bench):
    points = make.positions((240, 400))
    hexagons, squares = make.crystal(points, sst.Lattice(9, 9, 120)), make.crystal(points, sst.Lattice(10, 10, 90), 20)
    bench.viewer.add_image(np.where(points.real < 250, hexagons, squares), scale=(0.1, 0.1), units=("nm", "nm"))
    widget = bench.run("Lattice")
    assert "Hexagonal, a = 9 px (0.9 nm)" in widget.summary.value
    widget.draw_lattice_region.native.click()
    widget.lattice_region.value.add_rectangles([[[10, 260], [230, 395]]])
    bench.press(widget)
    assert "Square, a = 10 px (1 nm)" in widget.summary.value
    corners = bench["Unit cell"].data[0]
    assert np.hypot(*np.diff(corners, axis=0).T) == pytest.approx([10] * 3, rel=0.01)
    assert np.hypot(*plot(widget).lines[0].get_xydata().T).min() == pytest.approx(0.1, rel=0.01)


def test_band_widget(bench, image):
    bench.viewer.add_image(image)
    widget = bench.run("Frequency band")
    radius, energy = plot(widget).lines[0].get_data()
    assert widget._selector.extents[0] < radius[energy.argmax()] < widget._selector.extents[1]
    widget._selector.onselect(0.12, 0.17)
    bench.wait()
    assert widget._found.band[:2] == (0.12, 0.17)
    assert [circle.radius for circle in plot(widget, 1).patches] == [0.12, 0.17]


def test_a_click_shows_the_polar_energy(bench, four_grains):
    image, grain, angles = four_grains
    bench.viewer.add_image(image, scale=(2, 2))
    widget = bench.open("Synchrosqueezed transform")
    event = SimpleNamespace(type="mouse_release", pos=np.array([5, 5]), position=(120, 140))
    list(bench.viewer.mouse_drag_callbacks[-1](bench.viewer, event))
    bench.wait()
    assert "row 60, column 70" in plot(widget).get_title()
    brightest = plot(widget).collections[0].get_array().sum(0).argmax() + 0.5
    assert gap(brightest, angles[grain[60, 70]], 60) < 1


def test_deformation_widget_with_a_painted_reference_and_a_profile(bench, tmp_path, monkeypatch):
    points = make.positions((200, 400))
    stretched = np.where(points.real < 200, points, 200 + (points.real - 200) / 1.02 + 1j * points.imag)
    bench.viewer.add_image(make.crystal(stretched, sst.Lattice(8, 8, 90)))
    painted = bench.viewer.add_labels(np.tile(np.arange(200) < 80, (100, 1)).astype(int), scale=(2, 2))
    widget = bench.open("Deformation")
    widget.reference.value, widget.show_map.value = painted, "strain_xx"
    bench.press(widget)
    assert bench["εxx"].data[100, [80, 320]] == pytest.approx([0, 0.02], abs=3e-4)
    assert all(word in widget.summary.value for word in ("Unit", "Sign", "in the region", "Resolution"))
    widget.axes_angle.value, widget.show_map.value = 90, "gradient:yy"
    bench.wait()
    assert bench["εyy"].data[100, 320] == pytest.approx(0.02, abs=3e-4)
    assert bench["∇φ yy"].visible

    profile = bench.open("Line profile")
    profile.map.value, profile.line_width.value = bench["εyy"], 21
    profile.draw.native.click()
    profile.line.value.add_lines([[[100, 50], [100, 350]]])
    bench.wait()
    assert plot(profile).lines[0].get_xydata()[[0, -1]].ravel() == pytest.approx([0, 0, 300, 0.02], abs=3e-4)
    monkeypatch.setattr(QtWidgets.QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "p.csv"), ""))
    bench.press(profile, "save", "Saved")
    assert list(pd.read_csv(tmp_path / "p.csv")) == ["distance [px]", "εyy [fraction]"]


def test_defects_widget(bench, phase_field):
    bench.viewer.add_image(phase_field)
    widget = bench.run("Defects")
    everywhere = len(bench["Dislocations"].data)
    widget.place.value = "inside grains"
    bench.wait()
    isolated = bench["Dislocations"]
    assert 0 < len(isolated.data) == len(bench["Burgers × 3"].data) == widget.table.shape[0] < everywhere
    assert not isolated.features["on_boundary"].any()
    widget.table.native.cellClicked.emit(0, 0)
    assert bench.viewer.scene.camera.center[-2:] == pytest.approx(isolated.data[0])


def test_live_drops_stale_runs(bench, image, monkeypatch):
    bench.viewer.add_image(image)
    widget, windows, original = bench.open("Analyze crystal"), [], _session.Session._analyze
    widget.live.value = True
    bench.wait()
    monkeypatch.setattr(
        _session.Session, "_analyze", lambda *args: windows.append(args[2]["window"]) or original(*args)
    )
    for window in np.linspace(2, 3, 11):
        widget.window.value = window
    bench.wait()
    assert windows == [2, 3]
    np.testing.assert_array_equal(bench["Angle"].data, sst.analyze(image, window=3).angle)


def test_a_movie_live_and_whole(bench):
    movie = sst.sample("coarsening").data[::3]
    bench.viewer.add_image(movie, scale=(0.5, 1, 1), units=("s", "pixel", "pixel"))
    widget, expected = bench.open("Analyze crystal"), sst.analyze(movie)
    widget.show_map.value = "vol"
    widget.live.value = True
    for frame in (1, 4):
        bench.viewer.dims.set_current_step(0, frame)
        bench.wait()
        assert not widget.message.value
        assert bench["Vol"].get_value((0.5 * frame, 200, 100), world=True) == np.asarray(expected.vol[frame, 200, 100])
    widget.live.value = False
    bench.press(widget)
    assert bench["Angle"].data.shape == movie.shape
    assert bench["Vol"].get_value((2, 200, 100), world=True) == np.asarray(expected.vol[4, 200, 100])
    assert len(bench["Dislocation tracks"].data) == len(bench["Dislocations"].data)
    grains = bench.open("Grains")
    grains.plot.value = "Over time"
    np.testing.assert_array_equal(plot(grains).lines[0].get_xdata(), 0.5 * np.arange(len(movie)))


def test_a_large_image_is_shown_as_multiscale_layers(bench):
    tile = make.crystal(make.positions((360, 360)), sst.Lattice(36, 36, 90))
    bench.viewer.add_image(da.from_array(np.tile(tile, (7, 21)), 2048))
    bench.run("Rotation and boundaries")
    assert bench["Angle"].multiscale
    assert bench["Angle"].level_shapes.tolist() == [[2520, 7560], [1260, 3780], [630, 1890]]


def test_saved_from_the_file_menu_it_reopens_as_it_looked(bench, image, tmp_path):
    viewer = bench.viewer
    viewer.add_image(image, name="a", scale=(0.1, 0.1), translate=(3, 4), units=("nm", "nm"), gamma=0.7)
    widget = bench.run("Analyze crystal")
    widget.show_map.value = "vol"
    bench["Vol"].colormap, bench["Vol"].contrast_limits, bench["Angle"].colorbar.visible = "PiYG", (-0.1, 0.2), False

    def look():
        images = [layer for layer in viewer.layers if isinstance(layer, Image)]
        colours = [
            (x.colormap.name, list(x.contrast_limits), x.gamma, x.colorbar.visible, x.data.tobytes()) for x in images
        ]
        return colours, [(x.name, x.visible, x.opacity, list(x.translate), x.units, len(x.data)) for x in viewer.layers]

    before = look()
    viewer.layers.save(str(tmp_path / "a.sst.zarr"), plugin=PLUGIN)
    viewer.layers.clear()
    viewer.open(tmp_path / "a.sst.zarr", plugin=PLUGIN)
    assert look() == before
    assert "4 grains" in widget.summary.value
    widget.window.value = 2
    bench.press(widget)
    assert len(viewer.layers) == len(before[1])
    assert look() != before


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


def test_every_real_file_opens_or_is_refused(bench, data):
    widget, refused = bench.open("Open micrograph"), set()
    for path in sorted(data.glob("*/*")):
        widget.path.value = path
        widget.open.native.click()
        bench.wait()
        assert bool(bench.viewer.layers) != widget.message.value.startswith(path.name)
        refused |= {path.stem} if widget.message.value else set()
        bench.viewer.layers.clear()
    spectra = {"EELS_SI", "test-EELS_spectrum", "test_diffraction_pattern", "test_fft_packed_complex8"}
    assert refused == spectra | {"LICENSE-SynCrystal"}


@pytest.mark.parametrize(
    ("key", "expected"),
    [("toy", "2 grains"), ("small_angle", "6 dislocations"), ("vacancies", "9 vacancies"), ("noisy", "hexagonal")],
)
def test_samples(bench, key, expected):
    (layer,) = bench.viewer.open_sample(PLUGIN, key)
    assert expected in sst.analyze(layer.data).summary()


def test_every_widget_is_in_a_menu_and_every_control_has_a_tooltip(bench, image):
    bench.viewer.add_image(image)
    in_menus = {entry["command"] for entries in MANIFEST["menus"].values() for entry in entries}
    kinds = (
        QtWidgets.QAbstractButton,
        QtWidgets.QComboBox,
        QtWidgets.QAbstractSpinBox,
        QtWidgets.QLineEdit,
        QtWidgets.QSlider,
    )
    for entry in MANIFEST["widgets"]:
        assert entry["command"] in in_menus
        widget = bench.open(entry["display_name"])
        assert widget.native.minimumSizeHint().width() <= 340
        for control in (child for kind in kinds for child in widget.native.findChildren(kind)):
            while not control.toolTip() and control is not widget.native:
                control = control.parentWidget()  # Qt shows the nearest ancestor's
            assert control.toolTip(), entry


def test_the_view_command(make_napari_viewer, qtbot, monkeypatch):
    viewer = make_napari_viewer()
    monkeypatch.setattr("napari.Viewer", lambda **_: viewer)
    bench = Bench(open_viewer(None), qtbot)
    bench.wait()
    assert {"Polycrystal", "Angle", "Dislocations"} <= bench.shown()
