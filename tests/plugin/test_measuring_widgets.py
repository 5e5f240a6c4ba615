from types import SimpleNamespace

import numpy as np
import pytest
from window import PLUGIN, plot

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _crystals as make


def test_grains_widget(bench, image):
    bench.viewer.add_image(image)
    widget = bench.run("Grains")
    assert sum(bar.get_height() for bar in plot(widget).patches) == pytest.approx(100)
    boundaries = bench["Boundaries"]
    assert len(np.unique(boundaries.edge_color, axis=0)) > 1
    for choice, label in {"Misorientation": "Misorientation", "Size": "Equivalent diameter"}.items():
        widget.plot.value = choice
        assert plot(widget).get_xlabel().startswith(label)
    for threshold, several in ((45, False), (5, True)):
        widget.misorientation.value = threshold
        bench.press(widget)
        assert (bench["Grains"].data.max() > 1) == ("Boundaries" in bench.titles()) == several


def test_deformation_widget_with_a_painted_reference(bench):
    points = make.positions((200, 400))
    stretched = np.where(points.real < 200, points, 200 + (points.real - 200) / 1.02 + 1j * points.imag)
    bench.viewer.add_image(make.crystal(stretched, sst.Lattice(8, 8, 90)))
    painted = bench.viewer.add_labels(np.tile(np.arange(200) < 80, (100, 1)).astype(int), scale=(2, 2))
    widget = bench.open("Deformation")
    widget.reference.value, widget.show_map.value = painted, "strain_xx"
    bench.press(widget)
    assert bench["εxx"].data[100, [80, 320]] == pytest.approx([0, 2], abs=0.03)
    assert all(word in widget.summary.value for word in ("Sign", "in the region", "Resolution"))
    widget.axes_angle.value, widget.show_map.value = 90, "gradient:yy"
    bench.wait()
    assert bench["εyy"].data[100, 320] == pytest.approx(2, abs=0.03)
    assert bench["∇φ yy"].visible


def test_the_strain_axes_follow_the_lattice_or_a_line_and_are_drawn(bench):
    bench.viewer.add_image(make.noisy(make.crystal(make.positions((200, 200)), sst.Lattice(8, 8, 90), 12), 15))
    widget = bench.run("Deformation")

    def drawn_angle():
        down, right = np.diff(bench["Strain axes"].data[0][:2], axis=0)[0]
        return np.degrees(np.arctan2(-down, right))

    bench.press(widget, "along_lattice")
    assert (widget.axes_angle.value, drawn_angle()) == pytest.approx((12, 12), abs=0.1)
    assert bench["Strain axes"].visible
    widget.along_line.native.click()
    bench.viewer.layers["Strain axis"].add_lines([[[50, 50], [100, 100]]])
    bench.wait()
    assert (widget.axes_angle.value, drawn_angle()) == pytest.approx((-45, -45), abs=0.1)


def test_defects_widget(bench, phase_field):
    bench.viewer.add_image(phase_field)
    bench.open("Grains").misorientation.value = 7
    widget = bench.run("Defects")
    everywhere = len(bench["Dislocations"].data)
    widget.defect_place.value = "inside"
    bench.wait()
    isolated = bench["Dislocations"]
    assert 0 < len(isolated.data) == len(bench["Burgers × 3"].data) < everywhere
    assert not isolated.features["on_boundary"].any()


def test_domains_widget_and_the_shifts_scale(bench):
    bench.viewer.open_sample("napari-crystal-sst", "ferroelectric")
    widget = bench.run("Domains")
    assert np.unique(bench["Domains"].data).tolist() == [1, 2]
    assert bench["Walls"].visible
    assert "opposite polarisation" in widget._report.value
    assert [axes.get_title() for axes in widget._cells.figure.axes] == ["Motif 1", "Motif 2"]
    atoms = bench.open("Atoms")
    atoms.shifts.value, atoms.feature.value = "1", "shift_length"
    bench.press(atoms)
    assert bench["Scale of the shifts"].features["name"][0].endswith("px")
    assert "Domain 2:" in atoms._report.value


def test_model_widget(bench):
    (layer,) = bench.viewer.open_sample(PLUGIN, "large_cell")
    widget = bench.run("Model")
    assert bench.shown() == {"Large cell", "Residual"}
    widget.show_map.value = "model"
    bench.wait()
    inside = np.isfinite(bench["Model"].data)
    np.testing.assert_allclose((bench["Model"].data + bench["Residual"].data)[inside], layer.data[inside], atol=1e-5)
    assert all(words in widget.summary.value for words in ("rectangular, a = 28", "explains 99"))
    np.testing.assert_array_equal(plot(widget).images[0].get_array(), sst.analyze(layer.data).unit_cell.picture)


def test_the_new_maps_and_the_papers_are_offered_in_deformation(bench):
    (layer,) = bench.viewer.open_sample(PLUGIN, "layer")
    widget, expected = bench.run("Deformation"), sst.analyze(layer.data)
    assert "at the finest" in widget.summary.value
    widget.planes.value = "1"
    bench.press(widget, "spacing", "two whole numbers")
    widget.planes.value = "1 1"
    bench.press(widget, "spacing")
    np.testing.assert_array_equal(bench["Spacing (1 1)"].data, expected.spacing_map(1, 1))
    widget.show_map.value = "rotation"
    bench.wait()
    np.testing.assert_array_equal(bench["Rotation"].data, expected.rotation)
    widget.refine.value = False
    bench.press(widget)
    np.testing.assert_array_equal(bench["Rotation"].data, sst.analyze(layer.data, refine=False).rotation)
    assert "at the finest" not in widget.summary.value


def test_faults_are_drawn_and_listed(bench):
    bench.viewer.open_sample(PLUGIN, "faults")
    widget = bench.run("Defects")
    assert set(bench["Faults"].features["kind"]) == {"stacking fault"}
    assert "Fault 1: stacking fault" in widget.summary.value


def test_atoms_widget(bench, tmp_path):
    layer = bench.viewer.add_image(sst.sample("ferroelectric").data[:300])
    widget, expected = bench.run("Atoms"), sst.analyze(layer.data).atoms
    np.testing.assert_array_equal(bench["Atoms"].data, expected[["row", "col"]])
    assert len(np.unique(bench["Atoms"].face_color, axis=0)) == 2
    widget.feature.value, widget.shifts.value = "odd", "1"
    bench.wait()
    _, counts = np.unique(bench["Atoms"].face_color, axis=0, return_counts=True)
    assert counts.min() == expected["odd"].sum() > 0
    (shifts,) = (layer for layer in bench.viewer.layers if layer.name.startswith("Shifts"))
    assert shifts.visible
    assert np.sign(shifts.data[:, 1, 0]).tolist() == np.sign(-shifts.features["shift_y"]).tolist()

    cell = plot(widget, 1)
    x, y = cell.texts[1].get_position()
    widget._on_cell(SimpleNamespace(inaxes=cell, xdata=x, ydata=y))
    bench.wait()
    assert len(bench["Atoms"].data) == (expected["site"] == 0).sum()
    bench.press(widget, "reset_sites")
    assert len(bench["Atoms"].data) == len(expected)

    bench.viewer.layers.save(str(tmp_path / "a.sst.zarr"), plugin=PLUGIN)
    colours = bench["Atoms"].face_color
    bench.viewer.layers.clear()
    bench.viewer.open(tmp_path / "a.sst.zarr", plugin=PLUGIN)
    np.testing.assert_array_equal(bench["Atoms"].face_color, colours)


def test_the_resolution_is_capped_in_the_unit_shown(bench, image):
    bench.viewer.add_image(image, scale=(0.05, 0.05), units=("nm", "nm"))
    widget = bench.open("Deformation")
    widget.resolution.value, widget.show_map.value = "1.5", "resolution"
    bench.press(widget)
    assert np.nanmax(bench["Resolution"].data) == pytest.approx(1.5, rel=0.01)
    widget.resolution.value = "5 px"
    bench.press(widget, problem="at least")
