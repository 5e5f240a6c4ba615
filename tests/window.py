from pathlib import Path

import yaml

import napari_crystal_sst as sst
from napari_crystal_sst.plugin import _session
from napari_crystal_sst.plugin.parts._plot import Plot

PLUGIN = "napari-crystal-sst"


MANIFEST = yaml.safe_load((Path(sst.__file__).parent / "napari.yaml").read_text("utf-8"))["contributions"]


class Bench:
    """A viewer, and what a user does in it."""

    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot, self.widgets = viewer, qtbot, []

    def open(self, name):
        self.dock, widget = self.viewer.window.add_plugin_dock_widget(PLUGIN, name)
        self.widgets.append(widget)
        return widget

    def wait(self):
        jobs = [session.jobs for session in _session._SESSIONS.values()]
        self.qtbot.waitUntil(
            lambda: not any(j.busy for j in [*jobs, *(j for w in self.widgets for j in w._watched)]), timeout=120_000
        )

    def press(self, widget, button="run", problem=""):
        getattr(widget, button).native.click()
        self.wait()
        assert (problem in widget.message.value) if problem else not widget.message.value

    def run(self, name):
        widget = self.open(name)
        self.press(widget)
        return widget

    def __getitem__(self, title):
        (layer,) = (layer for layer in self.viewer.layers if layer.name.startswith(f"{title} ·"))
        return layer

    def shown(self):
        return {layer.name.split(" ·")[0] for layer in self.viewer.layers if layer.visible}


def plot(widget, index=0):
    return widget.native.findChildren(Plot)[index].figure.axes[0]
