"""Tables that are sorted, copied, and tied to the canvas."""

import io

import numpy as np
import pandas as pd
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication
from solids import grains, loop
from window import PLUGIN

import napari_crystal_sst as sst


def copied():
    return pd.read_csv(io.StringIO(QApplication.clipboard().text()), sep="\t")


def choose(bench, tables, name, row):
    tables.table.value = name
    tables.rows.selectRow(row)
    bench.wait()
    return bench["Chosen row"].data


def test_grains_are_sorted_copied_and_chosen_both_ways(bench, four_grains, qtbot):
    image, truth, _ = four_grains
    source = bench.viewer.add_image(image, scale=(0.05, 0.05), units=("nm", "nm"))
    panel = bench.run("Analyze crystal")
    bench.press(panel.go_to("Grains"))
    bench.press(panel.current_tab, "list_rows")
    tables, found = panel.current_tab, sst.analysis_of(source)
    tables.rows.sortByColumn(2, Qt.SortOrder.DescendingOrder)
    bench.press(tables, "copy_table", "Copied 4 rows")
    by_angle = found.grain_table.sort_values("angle", ascending=False)
    assert copied()["diameter (nm)"].tolist() == pytest.approx(by_angle["equivalent_diameter_nm"].tolist())
    assert copied()["εxx (%)"].tolist() == pytest.approx((100 * by_angle["strain_xx"]).tolist())

    rim = choose(bench, tables, "grain_table", 1).astype(int)
    assert set(found.grains[*rim.T]) == {by_angle["label"].iloc[1]}
    tables.rows.sortByColumn(0, Qt.SortOrder.AscendingOrder)
    qtbot.keyClick(tables.rows, Qt.Key.Key_C, Qt.KeyboardModifier.ControlModifier)
    assert copied()["label"].tolist() == [by_angle["label"].iloc[1]]

    place = np.argwhere(truth == 2).mean(0).astype(int)
    bench.click(source, *place)
    assert tables.rows.position + 1 == found.grains[*place] == found.grains[*bench["Chosen row"].data[0].astype(int)]
    border = choose(bench, tables, "boundary_table", 2)
    lines = found.boundary_lines.merge(found.boundary_table[["grain_a", "grain_b"]].iloc[[2]])
    assert border.mean(0) == pytest.approx(lines[["row", "col"]].mean().to_numpy(), abs=6)
    tables.rows.choose(None)
    bench.click(source, *border[len(border) // 2])
    assert tables.rows.position == 2

    features = bench["Grains"].features
    assert features["area"][1:].tolist() == found.grain_table["area"].tolist() and len(features) == 5
    assert f"label: {found.grains[*place]}" in str(bench["Grains"].get_status(source.data_to_world(place), world=True))


def test_a_defect_is_gone_to_and_deleted(bench):
    (source,) = bench.viewer.open_sample(PLUGIN, "small_angle")
    tables, camera = bench.run("Tables"), bench.viewer.scene.camera
    cores, camera.zoom = sst.analysis_of(source).defects[["row", "col"]].to_numpy(), 20
    assert choose(bench, tables, "defects", 3).mean(0) == pytest.approx(cores[3])
    assert camera.center[-2:] == pytest.approx(cores[3])
    bench.click(source, *cores[1] + 4)
    bench.press(tables, "delete_row")
    np.testing.assert_allclose(bench["Dislocations"].data, np.delete(cores, 1, 0))
    assert tables.rows.model().rowCount() == len(cores) - 1 and "Chosen row" not in bench.titles()


def test_phases_and_domains_are_listed_and_carried_by_their_layers(bench):
    (source,) = bench.viewer.open_sample(PLUGIN, "precipitate")
    bench.run("Phases")
    tables, labels = bench.open("Tables"), bench["Phases"]
    assert labels.features["kind"][1:].tolist() == ["hexagonal", "hexagonal", "square"]
    assert set(labels.data[*choose(bench, tables, "phase_table", 2).astype(int).T]) == {3}
    for name in ("interfaces", "misfit_dislocations", "domain_table"):
        places = choose(bench, tables, name, 1)
        tables.rows.choose(None)
        bench.click(source, *places[len(places) // 2])
        assert tables.rows.position == 1, name


def test_a_movie_s_row_is_in_its_frame(bench):
    source = bench.viewer.add_image(sst.sample("coarsening").data[:9:4])
    bench.run("Grains")
    tables, table = bench.open("Tables"), sst.analysis_of(source).grain_table
    for row in (0, len(table) - 1):
        frame, label = table[["frame", "label"]].iloc[row]
        assert set(choose(bench, tables, "grain_table", row)[:, 0]) == {frame} == {bench.viewer.dims.current_step[0]}
        assert bench["Grains"].features["area"][label] == table["area"][row]
    place = table.query("frame == 1").iloc[0]
    bench.click(source, 1, place["row"], place["col"])
    assert tables.rows.position == place.name


def test_a_volume_s_grains_and_lines(bench):
    volume = np.concatenate([loop()[0], grains()[0]])
    source = bench.viewer.add_image(volume, scale=[0.05] * 3, units=["nm"] * 3)
    tables = bench.run("Tables")
    found = sst.analysis_of(source)
    line = choose(bench, tables, "dislocations", 0)
    np.testing.assert_allclose(line, found.dislocation_lines[["plane", "row", "col"]])
    assert set(found.grains[*choose(bench, tables, "grain_table", 2).astype(int).T]) == {3}
    bench.click(source, *found.grain_table[["plane", "row", "col"]].iloc[1])
    assert tables.rows.position == 1
