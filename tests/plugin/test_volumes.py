import numpy as np
import pytest
from solids import analysed_loop, grains, loop
from window import PLUGIN, tabs, title_of

import napari_crystal_sst as sst


def test_one_button_takes_a_volume_in_slices_and_in_3d_and_it_is_saved_as_it_looks(bench, tmp_path):
    viewer = bench.viewer
    source = viewer.add_image(np.concatenate([loop()[0], grains()[0]]), name="a", scale=[0.05] * 3, units=["nm"] * 3)
    panel = bench.run("Analyze crystal")
    assert panel.stack_is.value == "volume"
    assert tabs(panel) == {"Prepare": ["Open"], "Measure": ["Summary"], "Report": ["Tables", "Figure and files"]}
    assert bench.shown() == {"a", "Orientation along z", "Cores", "Dislocation lines"}
    found, tab, colours = sst.analysis_of(source), panel.current_tab, bench["Orientation along z"]
    assert colours.rgb and found.voxel_size == (0.05,) * 3 and "3 grains" in tab.summary.value
    np.testing.assert_array_equal(bench["Grains"].data, found.grains)
    assert bench["Dislocation lines"].shape_type == ["path"]
    viewer.dims.set_point(0, found.dislocations["plane_nm"][0])
    assert len(bench["Cores"]._view_data)

    before = colours.data[30, 30, 30].copy()
    tab.colour_axis.value = "x"
    bench.wait()
    assert title_of(colours) == "Orientation along x" and (colours.data[30, 30, 30] != before).any()
    panel.show_map.value = "strain_zz"
    bench.wait()
    np.testing.assert_allclose(bench["εzz"].data, 100 * found.strain_zz, rtol=1e-5)
    bench.press(tab, "show_atoms")
    bench.press(tab, "turn")
    assert viewer.dims.ndisplay == 3 and len(bench["Atoms"].data) == len(sst.analysis_of(source).atoms) > 9000

    save = panel.go_to("Save and export")
    save.folder.value, save.panels.value = tmp_path, ["image", "orientation", "grains", "strain_zz"]
    for button in ("export_figure", "save"):
        bench.press(save, button, "Written")
    titles, shown = bench.titles(), bench.shown()
    viewer.layers.clear()
    viewer.open(tmp_path / "a.sst.zarr", plugin=PLUGIN)
    assert (bench.titles(), bench.shown(), panel.stack_is.value) == (titles, shown, "volume")
    assert (tmp_path / "a.png").is_file() and not panel._session.is_stale


def test_the_user_says_what_a_bare_stack_is_and_gives_its_voxels(bench):
    source = bench.viewer.add_image(grains()[0], name="a", scale=(1.01, 1, 1))
    panel, strain = bench.open("Analyze crystal"), bench.open("Deformation")
    assert panel.stack_is.value == "movie" and "Strain" in tabs(panel)["Measure"]
    panel.stack_is.value = "volume"
    bench.press(panel)
    assert sst.analysis_of(source).parameters["voxel_shape"] == (1.01, 1, 1)
    bench.press(strain, problem="not on a volume")
    panel.current_tab.voxel_size.value = "0.05"
    panel.current_tab.voxel_size.native.editingFinished.emit()
    bench.wait()
    assert sst.analysis_of(source).voxel_size == (0.05,) * 3 and bench["Grains"].scale == pytest.approx([0.05] * 3)
    panel.stack_is.value = "movie"
    assert bench.titles() == ["a"] and "Phases" not in tabs(panel)["Measure"]


def test_the_volume_widget_alone_takes_a_stack_and_a_drawn_mask_and_refuses_an_image(bench):
    bench.viewer.add_image(np.zeros((40, 40)))
    widget = bench.open("Volume")
    bench.press(widget, problem="only two axes")
    source = bench.add_opened(grains()[0], name="a")
    bench.press(widget)
    widget.draw_mask.native.click()
    widget.mask.value.add_rectangles([[[0, 0], [71, 40]]])
    bench.press(widget)
    labels = sst.analysis_of(source).grains
    assert labels[..., :36].all() and not labels[..., 45:].any()


def test_a_volume_that_was_saved_from_python_opens_calibrated(bench, tmp_path):
    analysed_loop().save(tmp_path / "a.sst.zarr")
    source, *results = bench.viewer.open(tmp_path / "a.sst.zarr", plugin=PLUGIN)
    assert {"Faults", "Dislocation lines"} < bench.shown()
    assert all(layer.scale == pytest.approx((0.0502, 0.05, 0.05)) for layer in (source, *results))
