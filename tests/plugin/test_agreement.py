"""The screen, the tables and the exports always agree."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from qtpy import QtWidgets
from qtpy.QtGui import QOpenGLContext
from qtpy.QtOpenGLWidgets import QOpenGLWidget
from window import PLUGIN, Bench, plot, warned

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _crystals as make

NM = {"scale": (0.05, 0.05), "units": ("nm", "nm")}


@pytest.fixture(scope="module")
def interface():
    """Stretched by 2 % along x, from column 200 on."""
    points = make.positions((160, 400))
    stretched = np.where(points.real < 200, points, 200 + (points.real - 200) / 1.02 + 1j * points.imag)
    return make.noisy(make.crystal(stretched, sst.Lattice(8, 8, 90)), 25)


def draw_reference(widget, left, right):
    widget.draw_reference.native.click()
    widget.reference.value.add_rectangles([[[10, left], [150, right]]])
    return widget.reference.value


def test_a_profile_follows_a_rerun_to_its_files(bench, interface, tmp_path, monkeypatch):
    bench.viewer.add_image(interface, **NM)
    strain, profile = bench.run("Deformation"), bench.open("Line profile")
    profile.draw.native.click()
    profile.line.value.add_lines([[[80, 50], [80, 350]]])
    profile.maps.value, profile.line_width.value = ["strain_xx", "strain_yy"], 1.05
    bench.wait()
    assert plot(profile).lines[0].get_ydata()[[0, -1]] == pytest.approx([-1, 1], abs=0.05)
    assert (len(plot(profile).collections), profile.line.value.edge_width) == (2, pytest.approx([21]))

    draw_reference(strain, 10, 150)
    bench.press(strain)
    assert plot(profile).lines[0].get_xydata()[[0, -1]].ravel() == pytest.approx([0, 0, 15, 2], abs=0.03)
    for button, name in (("save", "p.csv"), ("save_plot", "p.svg")):
        monkeypatch.setattr(QtWidgets.QFileDialog, "getSaveFileName", lambda *_, name=name: (str(tmp_path / name), ""))
        bench.press(profile, button, "Saved")
    last = pd.read_csv(tmp_path / "p.csv").iloc[-1]
    assert last["strain_xx [%]"] == pytest.approx(2, abs=0.03)
    assert last[["col_start [px]", "col_end [px]", "width [nm]"]].tolist() == pytest.approx([50, 350, 1.05])
    assert ">Distance (nm)<" in (tmp_path / "p.svg").read_text("utf-8")


def test_doubtful_defects_look_unlike_the_sure_and_can_be_hidden(bench, phase_field):
    bench.viewer.add_image(phase_field)
    panel = bench.run("Analyze crystal")
    is_sure, colours = bench["Dislocations"].features["confidence"] >= 0.9, bench["Dislocations"].border_color
    assert [len(np.unique(some, axis=0)) for some in (colours, colours[is_sure], colours[~is_sure])] == [2, 1, 1]
    panel.go_to("Defects").min_confidence.value = 0.9
    bench.wait()
    assert len(bench["Dislocations"].data) == is_sure.sum()


def test_the_defects_filter_is_exported_and_saved(bench, phase_field, tmp_path):
    bench.viewer.add_image(phase_field, name="a")
    panel = bench.run("Analyze crystal")
    everywhere = len(bench["Dislocations"].data)
    assert bench["Dislocations"].features["strength"].between(0, 1).all()
    panel.go_to("Defects").min_strength.value = 0.9
    bench.wait()
    strong, exporter = len(bench["Dislocations"].data), panel.go_to("Save and export")
    exporter.folder.value = tmp_path
    for button in ("export", "save"):
        bench.press(exporter, button, "Written to")
    assert 0 < len(pd.read_csv(tmp_path / "a/defects.csv")) == strong < everywhere

    bench.viewer.layers.clear()
    bench.viewer.open(tmp_path / "a.sst.zarr", plugin=PLUGIN)
    defects = panel.go_to("Defects")
    assert (len(bench["Dislocations"].data), defects.min_strength.value) == (strong, 0.9)
    defects.min_strength.value = 0
    bench.wait()
    assert len(bench["Dislocations"].data) == everywhere


def test_a_movies_figure_is_of_the_frame_in_view(bench, interface, tmp_path, figures):
    bench.viewer.add_image(np.stack([interface, interface[:, ::-1]]), name="a")
    bench.run("Deformation")
    bench.viewer.dims.set_current_step(0, 1)
    exporter = bench.open("Save and export")
    exporter.folder.value, exporter.columns.value, exporter.crop.value = tmp_path, 1, False
    bench.press(exporter, "export_figure", "Written to")
    (figure,) = figures
    np.testing.assert_allclose(figure.axes[0].images[-1].get_array()[80, [100, 300]], [1, -1], atol=0.05)
    caption = figure.texts[-1]
    assert caption.get_text().startswith("Frame 1.")
    assert caption.get_window_extent(FigureCanvasAgg(figure).get_renderer()).x1 < figure.bbox.x1


def test_the_figure_looks_as_the_screen_does(bench, interface, tmp_path, figures):
    bench.viewer.add_image(interface, name="a", **NM)
    strain = bench.open("Deformation")
    draw_reference(strain, 10, 150)
    bench.press(strain)
    bench["εxx"].colormap, bench["εxx"].contrast_limits = "viridis", (-1, 4)
    camera = bench.viewer.scene.camera
    camera.center, camera.zoom = (4, 10), 4 * camera.zoom
    exporter = bench.open("Save and export")
    exporter.folder.value, exporter.figure.value, exporter.columns.value = tmp_path, "svg", 1
    bench.press(exporter, "export_figure", "Written to")
    axes = figures[0].axes[0]
    assert axes.images[-1].get_clim() == (-1, 4)
    np.testing.assert_allclose(axes.images[-1].cmap(1.0)[:3], bench["εxx"].colormap.map([1])[0, :3], atol=0.01)
    assert 100 < axes.get_xlim()[0] < 200 < axes.get_xlim()[1] < 300
    text = (tmp_path / "a.svg").read_text("utf-8")
    assert all(re.search(words, text) for words in ('width="252pt"', r">εxx \(%\)", r">[\d.]+ nm<", "reference region"))
    bench.press(exporter, "export_figure", "exists already")


def test_a_typed_pixel_size_keeps_the_view_and_the_shapes(bench, interface):
    layer = bench.viewer.add_image(interface)
    widget, camera = bench.run("Analyze crystal"), bench.viewer.scene.camera
    region = draw_reference(widget, 10, 150)
    middle, on_screen = layer.world_to_data(camera.center[-2:]), camera.zoom
    widget.pixel_size.value = "0.02"
    bench.press(widget)
    assert layer.world_to_data(camera.center[-2:]) == pytest.approx(middle)
    assert camera.zoom * 0.02 == pytest.approx(on_screen)
    assert layer.world_to_data(region.data_to_world(region.data[0][2])) == pytest.approx([150, 150])


def test_show_names_the_map_on_view_and_selects_it(bench, image):
    bench.viewer.add_image(image, name="a")
    widget, layers = bench.run("Analyze crystal"), bench.viewer.layers
    assert (widget.show_map.value, layers.selection.active) == ("angle", bench["Angle"])
    bench.press(widget.go_to("Grains"))
    assert (widget.show_map.value, layers.selection.active) == ("grains", bench["Grains"])
    bench["Grains"].visible = False
    assert widget.show_map.value == ""
    bench["Vol"].visible = True
    assert widget.show_map.value == "vol"
    layers.remove(bench["Vol"])
    assert widget.show_map.value == ""


def test_a_moved_region_makes_results_stale_and_live_follows_it(bench, interface):
    bench.viewer.add_image(interface, name="a")
    widget = bench.run("Analyze crystal")
    region = draw_reference(widget, 10, 150)
    assert ("stale" in warned(widget), bench["εxx"].name) == (True, "εxx (%) · a (stale)")
    bench.remedy(widget, "Update")
    assert ("stale" in warned(widget), bench["εxx"].name) == (False, "εxx (%) · a")
    assert bench["εxx"].data[80, 320] == pytest.approx(2, abs=0.03)

    widget.live.value = True
    bench.wait()
    region.data = [region.data[0] + [0, 240]]
    bench.wait()
    assert bench["εxx"].data[80, [80, 320]] == pytest.approx([-1.96, 0], abs=0.03)


def test_3d_display_and_a_new_name(bench, interface):
    layer = bench.viewer.add_image(np.stack([interface] * 2), name="a")
    bench.run("Analyze crystal")
    bench.run("Defects")
    assert all(len(layer.data) for layer in bench.viewer.layers)
    with bench.qtbot.captureExceptions() as thrown:
        bench.viewer.dims.ndisplay = 3
        bench.qtbot.wait(20)
    assert not thrown
    bench["Vol"].name, layer.name = "mine", "b"
    assert {layer.name for layer in bench.viewer.layers} == {"b", "mine", "Angle (°) · b", "BD · b", "εxx (%) · b"}


def test_an_empty_or_bad_epsilon_blocks_nothing(bench, interface):
    bench.viewer.add_image(interface)
    widget = bench.open("Synchrosqueezed transform")
    widget.epsilon.value = ""
    bench.press(widget)
    widget.epsilon.value = "7"
    bench.press(widget, problem="epsilon")
    bench.run("Grains")


def test_a_second_image_comes_to_the_front(bench, image, interface):
    first = bench.viewer.add_image(np.stack([image] * 2), name="a")
    widget, camera = bench.run("Analyze crystal"), bench.viewer.scene.camera
    before, zoom = bench.shown(), camera.zoom
    bench.add_opened(interface, name="b", scale=(0.01, 0.01))
    assert bench.shown() == {"b"}
    assert camera.zoom > 30 * zoom
    bench.press(widget)
    assert bench.shown() == {"b", "εxx"}
    widget.image.value = first
    assert (bench.shown(), camera.zoom) == (before, pytest.approx(zoom, rel=0.3))


def test_layers_are_freed_in_the_canvas_own_context(make_napari_viewer, qtbot, image):
    """Else clearing the layers and opening the next image crashes Mesa."""
    bench = Bench(make_napari_viewer(show=True), qtbot)
    bench.viewer.add_image(image)
    canvas = bench.run("Analyze crystal").native.window().findChild(QOpenGLWidget)
    qtbot.waitUntil(canvas.isValid)
    canvas.doneCurrent()
    bench.viewer.layers.clear()
    assert QOpenGLContext.currentContext() is canvas.context()
