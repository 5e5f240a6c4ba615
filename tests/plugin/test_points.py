import numpy as np
import pandas as pd
import pytest
from napari.layers import Points
from window import PLUGIN, plot

import napari_crystal_sst as sst
from napari_crystal_sst.core.volume._rotations import TO_XYZ
from napari_crystal_sst.synthetic import _volumes as make


def two_grains():
    atoms = make.polycrystal(make.lattice_of("fcc", 2.5), (36, 36, 44), 2, np.random.default_rng(0)).atoms
    return atoms[make.within(atoms, (36, 36, 44))]


def test_a_file_opens_as_points_that_are_coloured_saved_and_reopened(bench, tmp_path):
    viewer, atoms = bench.viewer, two_grains()
    table = pd.DataFrame(atoms @ TO_XYZ).assign(name="Cu")[["name", 0, 1, 2]]
    (tmp_path / "a.xyz").write_text(f"{len(atoms)}\n\n" + table.to_csv(sep=" ", header=False, index=False))
    (source,) = viewer.open(tmp_path / "a.xyz", plugin=None)
    assert (
        isinstance(source, Points) and str(source.units[0]) == "angstrom" and set(source.features["species"]) == {"Cu"}
    )
    panel = bench.run("Analyze crystal")
    found = sst.analysis_of(source)
    assert bench.shown() == {"Orientation along z"} and viewer.dims.ndisplay == 3
    assert "2 grains" in panel.current_tab.summary.value and plot(panel.current_tab).get_title() == "Along z"
    np.testing.assert_allclose(bench["Orientation along z"].data, atoms)
    for key, title in (("strain_zz", "εzz"), ("grains", "Grains")):
        panel.show_map.value = key
        bench.wait()
        assert bench.shown() == {title}
    colours = pd.DataFrame(bench["Grains"].face_color).groupby(found.points["grain"]).nunique()
    assert (colours == 1).all(axis=None) and len(np.unique(bench["Grains"].face_color, axis=0)) == 2

    panel.go_to("Tables").rows.selectRow(1)
    bench.wait()
    np.testing.assert_allclose(bench["Chosen row"].data, atoms[found.points["grain"] == 2])
    viewer.layers.remove(bench["Chosen row"])

    save = panel.go_to("Save and export")
    save.folder.value = tmp_path
    for button in ("export_figure", "export", "save"):
        bench.press(save, button, "Written")
    titles = bench.titles()
    viewer.layers.clear()
    source, *_ = viewer.open(tmp_path / "a.sst.zarr", plugin=PLUGIN)
    assert (bench.titles(), bench.shown(), panel.image.value) == (titles, {"Grains"}, source)
    bench.press(panel)
    pd.testing.assert_frame_equal(sst.analysis_of(source).points, found.points)


def test_any_points_layer_is_taken_in_the_units_of_its_scale_and_does_not_displace_an_image(bench):
    image, panel = bench.viewer.add_image(np.zeros((40, 40))), bench.open("Analyze crystal")
    places = np.mgrid[:30, :30].reshape(2, -1).T + np.random.default_rng(0).normal(0, 0.03, (900, 2))
    source = bench.viewer.add_points(places * (1, 2), scale=(6, 3), translate=(5, 7))
    assert panel.image.value is image
    panel.image.value = source
    bench.press(panel)
    lattice, (shown,) = sst.analysis_of(source).lattice, panel._session.stack.maps.values()
    assert (lattice.kind, lattice.a) == ("square", pytest.approx(6, rel=0.002))
    assert shown.data_to_world(shown.data[77]) == pytest.approx(source.data_to_world(source.data[77]))
    source.data = source.data[1:]
    assert shown.name.endswith("(stale)")


def test_the_open_tab_picks_a_frame_of_a_table(bench, tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).random((90, 2)), columns=["X", "Y"]).assign(frame=np.arange(90) // 60)
    table.to_csv(tmp_path / "a.csv")
    opener, widget = bench.open("Open micrograph"), bench.open("Points")
    bench.press(widget, problem="no Points layer")
    opener.path.value, opener.frame.value = tmp_path / "a.csv", "1"
    bench.press(opener, "open")
    assert bench.titles() == ["a frame 1"] and len(widget.image.value.data) == 30
