import numpy as np
from window import plot, warned

import napari_crystal_sst as sst


def test_the_warning_leads_to_a_corrected_layer(bench, tmp_path, monkeypatch):
    bench.viewer.add_image(sst.sample("scanned").data, name="a", scale=(0.02, 0.02), units=("nm", "nm"))
    analyzer = bench.run("Analyze crystal")
    bench.remedy(analyzer, "Correct")
    widget = analyzer.current_tab
    bench.press(widget, "export", "press Correct first")
    bench.press(widget)
    layer = bench.viewer.layers["a corrected"]
    assert (list(layer.scale), str(layer.units[0])) == ([0.02, 0.02], "nanometer")
    assert len(plot(widget).lines[0].get_xdata()) == 512

    assert analyzer.image.value is layer
    assert "Scan corrected" in analyzer.go_to("Analyze crystal").summary.value
    assert "scan" not in warned(analyzer)
    monkeypatch.setattr("qtpy.QtWidgets.QFileDialog.getExistingDirectory", lambda *_: str(tmp_path))
    bench.press(widget, "export", "Written to")
    assert (tmp_path / "a corrected/scan_shifts.csv").exists()


def test_two_layers_make_a_pair(bench, image):
    second = bench.viewer.add_image(np.rot90(image[:, :320]), name="b")
    bench.viewer.add_image(image[:, :320], name="a")
    widget = bench.open("Correct scan")
    widget.partner.value = widget.image.value
    bench.press(widget, problem="paired with itself")
    widget.partner.value = second
    bench.press(widget)
    assert "mean of 2 frames" in widget.summary.value
    np.testing.assert_allclose(bench.viewer.layers["a corrected"].data, image[:, :320], atol=0.05)
