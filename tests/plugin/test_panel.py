"""The one panel: its tabs, its remedies, and corrections by hand."""

import re

import numba
import numpy as np
import pytest
from qtpy.QtWidgets import QLabel
from window import MANIFEST, PLUGIN, Bench, notices, plot, tabs, warned

import napari_crystal_sst as sst
from napari_crystal_sst.core._parallel import COMPILING
from napari_crystal_sst.plugin import _running
from napari_crystal_sst.plugin.parts._warnings import Notice


def test_every_widget_is_a_tab_and_the_warnings_stay_in_view(bench, image):
    bench.viewer.add_image(image[:80, :80])
    panel = bench.run("Analyze crystal")
    assert warned(panel)
    for entry in MANIFEST["widgets"]:
        tab = panel.go_to(entry["display_name"])
        bench.wait()
        assert all(part.isVisibleTo(panel.native) for part in (*notices(panel), panel.run.native))
        assert tab._scroller.widget().minimumSizeHint().width() <= 300, entry  # or it would scroll sideways
        assert panel.native.minimumSizeHint().height() <= 600


def test_the_tabs_are_grouped_and_are_those_that_apply(bench, image):
    panel = bench.open("Analyze crystal")
    assert tabs(panel) == {"Prepare": ["Open"]}
    bench.viewer.add_image(image)
    assert panel.current_tab is panel
    assert tabs(panel) == {
        "Prepare": ["Open", "Scan", "Lattice"],
        "Measure": ["Summary", "Strain", "Profile", "Grains", "Defects", "Domains", "Atoms", "Phases"],
        "Report": ["Tables", "Figure and files"],
        "Method": ["Band", "Window", "Angle", "Model"],
    }


def test_each_warning_can_be_read_whole_and_names_no_function(make_napari_viewer, qtbot):
    bench = Bench(make_napari_viewer(show=True), qtbot)
    bench.viewer.window.resize(1366, 768)
    bench.viewer.open_sample(PLUGIN, "precipitate")
    panel = bench.run("Analyze crystal")
    assert "analyze_phases" in sst.analysis_of(panel.image.value).summary()
    assert "Phases measures each" in warned(panel) and not re.search("_|--", warned(panel))
    panel._notices.put(Notice(f"{n} " + "A long sentence. " * 4 * n, "Go", "", print) for n in range(1, 5))
    read = set()
    for _ in range(4):
        qtbot.wait(30)
        for label in filter(QLabel.isVisible, notices(panel)):
            assert label.visibleRegion().boundingRect().height() >= label.heightForWidth(label.width())
            read.add(label.text()[0])
        panel._notices._more.click()
    assert read == set("1234")


def test_a_run_that_compiles_says_so(bench, image, monkeypatch):
    def fresh():
        return 1

    original, said = _running.Runner._analyze, []
    monkeypatch.setattr(_running.Runner, "_analyze", lambda *args: numba.njit(fresh)() and original(*args))
    bench.viewer.add_image(image)
    panel = bench.open("Analyze crystal")
    panel._session.jobs.progressed.connect(lambda _, message: said.append(message))
    bench.press(panel)
    assert COMPILING in said


def test_the_warning_leads_to_the_phases(bench, tmp_path):
    bench.viewer.open_sample(PLUGIN, "precipitate")
    panel = bench.run("Analyze crystal")
    assert "phase" in warned(panel)
    bench.remedy(panel, "Phases")
    phases, labels = panel.current_tab, bench["Phases"].data
    assert (panel.show_map.value, labels.max(), phases.legend.value.count("■")) == ("phases", 3, 3)
    assert "phase" not in warned(panel)
    *shares, total = map(int, re.findall(r"over (\d+)%", sst.analysis_of(bench["Phases"]).summary()))
    assert len(shares) == 3 and sum(shares) == total
    assert np.isfinite(bench["Angle"].data[labels > 0]).mean() > 0.95

    square = labels[480, 480]
    phases.phase.value = square
    bench.wait()
    assert np.isnan(bench["Angle"].data[labels != square]).all()
    assert "square" in panel.go_to("Analyze crystal").summary.value

    bench.viewer.layers.save(str(tmp_path / "a.sst.zarr"), plugin=PLUGIN)
    bench.viewer.layers.clear()
    bench.viewer.open(tmp_path / "a.sst.zarr", plugin=PLUGIN)
    assert (len(sst.analysis_of(bench["Phases"])), panel.go_to("Phases").phase.value) == (3, square)


def test_the_error_leads_to_the_fringes(bench):
    bench.viewer.open_sample(PLUGIN, "particles")
    panel = bench.open("Analyze crystal")
    bench.press(panel, problem="the lattice 'fringes'")
    bench.remedy(panel, "Fringes")
    assert (panel.message.value, bench.shown()) == ("", {"Particles with fringes", "Angle"})
    assert np.nanquantile(bench["Fringe spacing"].data, [0.2, 0.8]) == pytest.approx([6.5, 7.5], abs=0.1)
    grains = panel.go_to("Grains")
    grains.plot.value = "Spacing"
    assert sum(bar.get_height() for bar in plot(grains).patches) == 9


def test_fringes_that_are_left_out_lead_to_the_band(bench):
    rows, cols = np.indices((256, 384))
    stripes = np.where(cols < 280, np.cos(2 * np.pi * (cols + rows) / 7), np.cos(2 * np.pi * (cols - rows) / 16))
    stripes[:, 220:290] = 0  # two particles, apart
    bench.viewer.add_image(stripes + np.random.default_rng(0).normal(0, 0.3, rows.shape), name="Stripes")
    panel = bench.open("Analyze crystal")
    bench.press(panel, problem="fringes")
    bench.remedy(panel, "Fringes")
    bench.remedy(panel, "Band")
    assert panel.current_tab is panel.go_to("Frequency band")


def test_defects_are_corrected_by_clicks(bench):
    (layer,) = bench.viewer.open_sample(PLUGIN, "small_angle")
    panel = bench.run("Analyze crystal")
    defects, core = panel.go_to("Defects"), bench["Dislocations"].features.iloc[0]
    defects.delete_defect.native.click()
    bench.click(layer, core["row"] + 3, core["col"])
    assert len(bench["Dislocations"].data) == 5
    bench.click(layer, core["row"], core["col"])
    assert "No defect is listed" in panel.message.value

    defects.add_defect.native.click()
    bench.click(layer, core["row"], core["col"])
    added = bench["Dislocations"].features.query("edited").iloc[0]
    assert (added["burgers_x"], added["burgers_y"]) == pytest.approx((core["burgers_x"], core["burgers_y"]), abs=0.6)
    assert len(np.unique(bench["Dislocations"].border_color, axis=0)) == 2
    assert "by hand" in defects.summary.value
    bench.press(defects, "undo")
    assert len(bench["Dislocations"].data) == 5


def test_a_fault_is_deleted_by_a_click(bench):
    (layer,) = bench.viewer.open_sample(PLUGIN, "faults")
    defects = bench.run("Defects")
    segments, others = bench["Faults"].data, len(sst.analysis_of(layer).defects)
    defects.delete_defect.native.click()
    bench.click(layer, *segments[:, 0].mean(0))
    found = sst.analysis_of(layer)
    assert "Faults" not in bench.titles() and found.faults.empty and len(found.defects) == others
    assert "1 deleted fault" in defects.summary.value
    bench.press(defects, "undo")
    assert len(bench["Faults"].data) == len(segments)


def test_grains_are_corrected_by_clicks(bench, four_grains):
    image, grain, _ = four_grains
    layer = bench.viewer.add_image(image, scale=(2, 2))
    widget = bench.run("Grains")
    widget.merge_grains.native.click()
    for index in (0, 1):
        bench.click(layer, *np.argwhere(grain == index).mean(0))
    assert bench["Grains"].data.max() == 3
    widget.min_grain_size.value = 20
    bench.press(widget)
    assert bench["Grains"].data.max() == 3
    bench.press(widget, "undo")
    assert bench["Grains"].data.max() == 4
