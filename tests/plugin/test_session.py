import dask.array as da
import numpy as np
import pytest
from qtpy import QtWidgets
from qtpy.QtCore import QEvent
from truth import gap
from window import plot

import napari_crystal_sst as sst
from napari_crystal_sst.analysis.results._outputs import GRAINS
from napari_crystal_sst.plugin import _running, _session


def test_pixels_edited_in_place_are_analysed_anew(bench, image):
    layer = bench.viewer.add_image(image.copy())
    widget = bench.run("Rotation and boundaries")
    layer.data[:] = image[::-1]
    bench.press(widget)
    np.testing.assert_array_equal(bench["Angle"].data, sst.analyze(image[::-1]).angle)


def test_cancel_and_deleting_the_layer_are_safe(bench, image, held):
    layer = bench.viewer.add_image(image)
    widget = bench.open("Analyze crystal")
    widget.run.native.click()
    assert not widget.busy.native.isHidden()
    widget.cancel.native.click()
    held.set()
    bench.wait()
    assert (widget.message.value, len(bench.viewer.layers)) == ("Cancelled.", 1)

    held.clear()
    widget.run.native.click()
    jobs = widget._session.jobs
    bench.viewer.layers.remove(layer)
    held.set()
    bench.qtbot.waitUntil(lambda: not jobs.busy)
    assert len(bench.viewer.layers) == 0


@pytest.mark.parametrize("name", ["Frequency band", "Grains", "Synchrosqueezed transform"])
def test_closing_a_widget_mid_run_is_safe(bench, image, held, name):
    layer = bench.viewer.add_image(image)
    widget = bench.open(name)
    widget.run.native.click()
    side, native = widget._side, widget.native
    bench.viewer.window.remove_dock_widget(bench.dock)
    native.deleteLater()
    QtWidgets.QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    held.set()
    bench.wait()
    bench.qtbot.waitUntil(lambda: not side.busy)
    bench.viewer.add_image(image)
    assert _session._SESSIONS[layer].found.map(GRAINS).max() == 4


def test_widgets_share_one_analysis(bench, image):
    bench.viewer.add_image([da.from_array(image), da.from_array(image[::2, ::2])], multiscale=True)
    grains = bench.run("Grains")
    session = grains._session
    local = session.found.steps
    rotation = bench.open("Rotation and boundaries")
    rotation.extra.value, rotation.wave.value = "wave_angle", 2
    bench.press(rotation)
    assert session.found.steps is local
    assert np.median(gap(bench["Angle, wave 2"].data, bench["Angle"].data, 60)) < 0.1
    rotation.algorithm.value = 1
    bench.press(rotation, problem="choose Algorithm 2")
    rotation.extra.value = "te2"
    bench.press(rotation)
    assert np.median(bench["TE₂"].data) < 0.01

    transform, bd = bench.open("Synchrosqueezed transform"), bench["BD"].data
    transform.s_t_d.value = "0.6 0.7 1"
    bench.press(transform)
    assert not np.array_equal(bench["BD"].data, bd)
    main = bench.open("Analyze crystal")
    assert (main.algorithm.value, main.s_t_d.value.split()) == (1, ["0.6", "0.7", "1"])


def test_live_drops_stale_runs(bench, image, monkeypatch):
    bench.viewer.add_image(image)
    widget, windows, original = bench.open("Analyze crystal"), [], _running.Runner._analyze
    widget.live.value = True
    bench.wait()
    monkeypatch.setattr(
        _running.Runner, "_analyze", lambda *args: windows.append(args[1].options.window) or original(*args)
    )
    for window in np.linspace(2, 3, 11):
        widget.window.value = window
    bench.wait()
    assert windows == [2, 3]
    np.testing.assert_array_equal(bench["Angle"].data, sst.analyze(image, window=3).angle)


def test_a_movie_live_and_whole(bench):
    movie = sst.sample("coarsening").data[::3]
    bench.viewer.add_image(movie, scale=(0.5, 1, 1), units=("s", "pixel", "pixel"))
    widget, expected = bench.open("Analyze crystal"), sst.analyze(movie)
    widget.show_map.value = "vol"
    widget.live.value = True
    for frame in (1, 4):
        bench.viewer.dims.set_current_step(0, frame)
        bench.wait()
        assert not widget.message.value
        assert bench["Vol"].get_value((0.5 * frame, 200, 100), world=True) == 100 * np.asarray(
            expected.vol[frame, 200, 100]
        )
    widget.live.value = False
    bench.press(widget)
    assert bench["Angle"].data.shape == movie.shape
    assert bench["Vol"].get_value((2, 200, 100), world=True) == 100 * np.asarray(expected.vol[4, 200, 100])
    bench.run("Defects")
    assert len(bench["Dislocation tracks"].data) == len(bench["Dislocations"].data)
    grains = bench.open("Grains")
    grains.plot.value = "Over time"
    np.testing.assert_array_equal(plot(grains).lines[0].get_xdata(), 0.5 * np.arange(len(movie)))
