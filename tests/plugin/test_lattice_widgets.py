import numpy as np
import pytest
from qtpy.QtWidgets import QDialog
from truth import gap
from window import plot

import napari_crystal_sst as sst
from napari_crystal_sst.plugin.parts._plot import Plot
from napari_crystal_sst.synthetic import _crystals as make


def test_lattice_widget_learns_from_a_drawn_region(bench):
    points = make.positions((240, 400))
    hexagons, squares = make.crystal(points, sst.Lattice(9, 9, 120)), make.crystal(points, sst.Lattice(10, 10, 90), 20)
    bench.viewer.add_image(np.where(points.real < 250, hexagons, squares), scale=(0.1, 0.1), units=("nm", "nm"))
    widget = bench.run("Lattice")
    assert "Hexagonal, a = 0.9 nm" in widget.summary.value
    widget.draw_lattice_region.native.click()
    widget.lattice_region.value.add_rectangles([[[10, 260], [230, 395]]])
    bench.press(widget)
    assert "Square, a = 1 nm" in widget.summary.value
    corners = bench["Unit cell"].data[0]
    assert np.hypot(*np.diff(corners, axis=0).T) == pytest.approx([10] * 3, rel=0.01)
    assert np.hypot(*plot(widget).lines[0].get_xydata().T).min() == pytest.approx(1, rel=0.01)  # in 1/nm
    bench.press(widget, "enlarge")
    large = widget.native.findChild(QDialog)
    assert {"(1 0)\n1 nm", "(1 1)\n0.707 nm"} <= {
        text.get_text() for text in large.findChild(Plot).figure.axes[0].texts
    }
    large.close()


def test_band_widget(bench, image):
    bench.viewer.add_image(image)
    widget = bench.run("Frequency band")
    radius, energy = plot(widget).lines[0].get_data()
    assert widget._selector.extents[0] < radius[energy.argmax()] < widget._selector.extents[1]
    widget._selector.onselect(0.12, 0.17)
    bench.wait()
    assert widget._found.findings.band[:2] == (0.12, 0.17)
    assert [circle.radius for circle in plot(widget, 1).patches] == [0.12, 0.17]


def test_a_click_shows_the_polar_energy(bench, four_grains):
    image, grain, angles = four_grains
    layer = bench.viewer.add_image(image, scale=(2, 2))
    widget = bench.open("Synchrosqueezed transform")
    bench.click(layer, 60, 70)
    assert "row 60, column 70" in plot(widget).get_title()
    brightest = plot(widget).collections[0].get_array().sum(0).argmax() + 0.5
    assert gap(brightest, angles[grain[60, 70]], 60) < 1
