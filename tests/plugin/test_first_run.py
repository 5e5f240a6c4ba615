import dask.array as da
import numpy as np
import pytest
from qtpy import QtWidgets
from window import MANIFEST, PLUGIN, Bench

import napari_crystal_sst as sst
from napari_crystal_sst.plugin._view import open_viewer
from napari_crystal_sst.synthetic import _crystals as make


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
    np.testing.assert_array_equal(bench["Angle"].data, expected.angle)
    np.testing.assert_array_equal(bench["BD"].data, expected.bd)
    np.testing.assert_array_equal(bench["Vol"].data, 100 * expected.vol)
    assert (bench["Vol"].name, bench["Vol"].name_overlay.visible) == ("Vol (%) · a", True)
    assert sst.analysis_of(bench["Vol"]).summary() == sst.analysis_of(source).summary() == expected.summary()
    assert sst.analyze(source).summary() == expected.summary()
    for layer in bench.viewer.layers:
        assert layer.data_to_world((100, 50)) == pytest.approx(source.data_to_world((100, 50)))
        assert (layer.units, layer.axis_labels) == (source.units, source.axis_labels)
    assert bench.shown() == set(bench.titles()) - {"Vol"} == {"a", "Angle", "BD", "Dislocations", "Burgers × 3"}
    assert all(bench[title].colorbar.visible for title in ("Angle", "BD", "Vol"))
    np.testing.assert_allclose(*bench["Angle"].colormap.colors[[0, -1]], atol=1e-6)
    assert bench["BD"].colormap.colors[0, 3] == sum(bench["Vol"].contrast_limits) == 0
    np.testing.assert_array_equal(bench["Dislocations"].data, expected.defects[["row", "col"]])
    np.testing.assert_array_equal(
        bench["Burgers × 3"].data[:, 1], expected.defects[["burgers_y", "burgers_x"]] * [-1, 1]
    )
    assert "burgers_x_nm" in bench["Dislocations"].features
    assert f"{(expected.defects['confidence'] >= 0.9).sum()} dislocations" in widget.summary.value
    assert bench.viewer.canvas.overlays.scale_bar.visible

    widget.show_map.value = "strain_error"
    bench.wait()
    assert bench.shown() == {"a", "Strain error", "Dislocations", "Burgers × 3"}


def test_a_rerun_keeps_the_layers_and_their_look(bench, image):
    bench.viewer.add_image(np.dstack([image] * 3), name="rgb", rgb=True)
    widget = bench.run("Analyze crystal")
    widget.show_map.value = "strain_xx"
    bench.wait()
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
    assert "a = 0.4 nm" in widget.summary.value


def test_angles_about_zero_get_a_colorbar_through_zero(bench):
    points = make.positions((200, 200))
    bench.viewer.add_image(make.crystal(points, sst.Lattice(8, 8, 120), np.where(points.real < 100, -1, 1)))
    bench.run("Rotation and boundaries")
    low, high = bench["Angle"].contrast_limits
    assert -8 < low < -1 < 1 < high < 8
    assert bench["Angle"].data[100, [30, 170]] == pytest.approx([-1, 1], abs=0.02)
    assert low == pytest.approx(-high, abs=0.1)
    assert bench["Angle"].colormap.map([0.5])[0, :3].min() > 0.9  # diverging from white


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


def test_a_large_image_is_shown_as_multiscale_layers(bench):
    tile = make.crystal(make.positions((360, 360)), sst.Lattice(36, 36, 90))
    bench.viewer.add_image(da.from_array(np.tile(tile, (7, 21)), 2048))
    bench.run("Rotation and boundaries")
    assert bench["Angle"].multiscale
    assert bench["Angle"].level_shapes.tolist() == [[2520, 7560], [1260, 3780], [630, 1890]]


def test_a_single_crystal_opens_on_its_most_telling_strain(bench):
    points = make.positions((240, 200))
    stretched = points + 1j * 0.03 * (-points.imag - 100).clip(0, 40)
    bench.viewer.add_image(make.noisy(make.crystal(stretched, sst.Lattice(8, 8, 90)), 15), name="a")
    widget = bench.run("Analyze crystal")
    assert (bench.shown(), widget.show_map.value) == ({"a", "εyy"}, "strain_yy")
    assert set(bench.titles()) == {"a", "εyy", "Angle", "BD", "Vol"}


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
