import numpy as np
import pandas as pd
import pytest
from qtpy import QtWidgets
from window import PLUGIN, plot

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _crystals as make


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
    bench.open("Grains").misorientation.value = 7
    widget = bench.run("Defects")
    everywhere = len(bench["Dislocations"].data)
    widget.place.value = "inside grains"
    bench.wait()
    isolated = bench["Dislocations"]
    assert 0 < len(isolated.data) == len(bench["Burgers × 3"].data) == widget.table.shape[0] < everywhere
    assert not isolated.features["on_boundary"].any()
    widget.table.native.cellClicked.emit(0, 0)
    assert bench.viewer.scene.camera.center[-2:] == pytest.approx(isolated.data[0])


def test_model_widget(bench):
    (layer,) = bench.viewer.open_sample(PLUGIN, "large_cell")
    widget = bench.run("Model")
    assert bench.shown() == {"Large cell", "Residual"}
    inside = np.isfinite(bench["Model"].data)
    np.testing.assert_allclose((bench["Model"].data + bench["Residual"].data)[inside], layer.data[inside], atol=1e-5)
    assert all(words in widget.summary.value for words in ("rectangular, a = 28", "explains 99"))
    np.testing.assert_array_equal(plot(widget).images[0].get_array(), sst.analyze(layer.data).unit_cell.picture)


def test_the_new_maps_and_the_papers_are_offered_in_deformation(bench):
    (layer,) = bench.viewer.open_sample(PLUGIN, "layer")
    widget, expected = bench.run("Deformation"), sst.analyze(layer.data)
    assert "at the finest" in widget.summary.value
    widget.k.value = 1
    for key, title, values in (
        ("rotation", "Rotation", expected.rotation),
        ("spacing", "Spacing (1 1)", expected.spacing_map(1, 1)),
    ):
        widget.show_map.value = key
        bench.wait()
        np.testing.assert_array_equal(bench[title].data, values)
    widget.refine.value = False
    bench.press(widget)
    np.testing.assert_array_equal(bench["Vol"].data, sst.analyze(layer.data, refine=False).vol)
    assert "at the finest" not in widget.summary.value


def test_faults_are_drawn_and_listed(bench):
    bench.viewer.open_sample(PLUGIN, "faults")
    widget = bench.run("Defects")
    assert set(bench["Faults"].features["kind"]) == {"stacking fault"}
    assert "Fault 1: stacking fault" in widget.summary.value
