"""What is on screen belongs to the chosen image, and to no other."""

import numpy as np
import pandas as pd
import pytest
from napari.layers._layer_actions import _convert, _duplicate_layer
from window import PLUGIN, plot


def with_reference_and_profile(bench, panel):
    strain, profile = panel.go_to("Deformation"), panel.go_to("Line profile")
    for _ in range(2):
        strain.draw_reference.native.click()
        profile.draw.native.click()
    strain.reference.value.add_rectangles([[[200, 20], [300, 300]]])
    profile.line.value.add_lines([[[20, 100], [280, 140]]])
    profile.line_width.value, profile.maps.value = 31, ["strain_yy", "vol"]
    bench.press(panel)
    assert bench.titles().count("Reference") == bench.titles().count("Profile line") == 1
    return profile


def test_a_correction_keeps_the_drawings_and_the_colours_and_is_forgotten_with_its_image(bench, image):
    viewer = bench.viewer
    viewer.open_sample(PLUGIN, "scanned")
    panel = bench.run("Analyze crystal")
    with_reference_and_profile(bench, panel)
    before, save = panel._session.stack.layers[panel.show_map.value], panel.go_to("Save and export")
    save.panels.value, save.output_name.value = ["image"], "mine"
    scan = panel.go_to("Correct scan")
    scan.restore.value = True
    bench.press(scan)
    after = panel._session.stack.layers[panel.show_map.value]
    assert after is not before and after.contrast_limits == before.contrast_limits
    assert np.nanstd(after.data) < 0.5 * np.nanstd(before.data)
    assert {layer.name for layer in viewer.layers[-2:] if layer.visible} == {"Reference", "Profile line"}
    assert "Scan corrected" in scan.summary.value and scan.restore.value and panel._session.line.width == 31

    viewer.layers.remove(panel.image.value)
    source = bench.add_opened(image, name="b")
    bench.press(panel)
    assert panel.image.value is source and not (scan.summary.value or scan.restore.value)
    bench.press(scan, "export", "nothing to export")
    assert all(layer.name.endswith("b") for layer in viewer.layers if layer.visible and " · " in layer.name)
    assert {"Reference", "Profile line"}.isdisjoint(bench.shown())
    assert (panel.go_to("Save and export").panels.value, save.output_name.value) == (["angle"], "b")
    assert panel.go_to("Line profile").line.value == "none"


def test_a_copy_or_another_plugin_s_layer_leaves_the_chosen_image_alone(bench, image):
    source, layers = bench.viewer.add_image(image), bench.viewer.layers
    panel = bench.run("Analyze crystal")
    bench.press(panel.go_to("Grains"))
    grains, marks = bench["Grains"], bench["Boundaries"]
    for chosen, action in (
        (bench["Angle"], _duplicate_layer),
        (source, _duplicate_layer),
        (source, lambda _: bench.viewer.add_image(image**2)),
        (grains, lambda _: _convert(layers, "image")),
    ):
        layers.selection.active, before = chosen, set(layers)
        action(layers)
        assert set(layers) - before and panel.image.value is source and marks.visible


@pytest.mark.parametrize("by_the_menu", [False, True])
def test_a_reopened_analysis_has_its_profile_and_draws_its_reference(bench, image, tmp_path, by_the_menu):
    bench.viewer.add_image(image, name="a")
    panel = bench.run("Analyze crystal")
    profile = with_reference_and_profile(bench, panel)
    before, save = plot(profile).lines[0].get_ydata(), panel.go_to("Save and export")
    save.folder.value = tmp_path
    if by_the_menu:
        bench.viewer.layers.save(str(tmp_path / "a.sst.zarr"), plugin=PLUGIN)
    else:
        bench.press(save, "save", "Written")
    bench.viewer.layers.clear()
    bench.viewer.open(tmp_path / "a.sst.zarr", plugin=PLUGIN)
    outline = np.vstack(bench["Reference"].data)
    assert bench["Reference"].visible and (*outline.min(0), *outline.max(0)) == pytest.approx(
        (200, 20, 300, 300), abs=1
    )
    panel.go_to("Line profile")
    bench.wait()
    assert (profile.line_width.value, profile.maps.value) == (31, ["strain_yy", "vol"])
    np.testing.assert_allclose(plot(profile).lines[0].get_ydata(), before, atol=0.02)
    bench.press(panel.go_to("Save and export"), "export", "Written")
    assert pd.read_csv(tmp_path / "a/profile.csv")["width [px]"][0] == 31 and (tmp_path / "a/profile.png").exists()


def test_the_crop_follows_a_transposed_view(bench, image, tmp_path, figures):
    bench.viewer.add_image(image)
    save = bench.run("Analyze crystal").go_to("Save and export")
    bench.viewer.dims.transpose()
    camera, save.folder.value = bench.viewer.scene.camera, tmp_path
    camera.center, camera.zoom = (250, 90), 8  # the column, and then the row
    bench.press(save, "export_figure", "Written")
    axes, (high, wide) = figures[0].axes[0], np.array(bench.viewer.canvas.size) / 8
    assert (np.mean(axes.get_xlim()), np.mean(axes.get_ylim())) == pytest.approx((250, 90), abs=1)
    assert (np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())) == pytest.approx((high, wide), abs=2)
