import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import yaml
from napari.layers._source import layer_source
from qtpy.QtWidgets import QLabel, QPushButton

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

    def add_opened(self, data, **options):
        """As if it were read from a file."""
        with layer_source(path="a file"):
            return self.viewer.add_image(data, **options)

    def wait(self):
        def jobs():
            yield from (session.jobs for session in _session._SESSIONS.values())
            for widget in self.widgets:
                for tab in getattr(widget, "_tabs", {"": widget}).values():
                    yield from tab._watched

        self.qtbot.waitUntil(lambda: not any(each.busy for each in jobs()), timeout=120_000)

    def press(self, widget, button="run", problem=""):
        getattr(widget, button).native.click()
        self.wait()
        said = widget.message.value
        assert (problem in said) if problem else not said, said

    def run(self, name):
        widget = self.open(name)
        self.press(widget)
        return widget

    def click(self, layer, *place):
        event = SimpleNamespace(type="mouse_release", pos=np.zeros(2), position=layer.data_to_world(place))
        for callback in list(self.viewer.mouse_drag_callbacks):
            if callback.__name__ == "_on_mouse":
                list(callback(self.viewer, event))
        self.wait()

    def remedy(self, widget, text):
        next(button for button in notices(widget, QPushButton) if button.text() == text).click()
        self.wait()

    def __getitem__(self, title):
        (layer,) = (layer for layer in self.viewer.layers if " · " in layer.name and title_of(layer) == title)
        return layer

    def titles(self):
        return [title_of(layer) for layer in self.viewer.layers]

    def shown(self):
        return {title_of(layer) for layer in self.viewer.layers if layer.visible}


def title_of(layer):
    """Without its unit and its image's name."""
    return re.sub(r" \((%|°|px|nm)\)$", "", layer.name.split(" ·")[0])


def notices(widget, kind=QLabel):
    return widget._notices.findChildren(kind)


def warned(widget):
    return " ".join(label.text() for label in notices(widget))


def tabs(panel):
    """The words on those that the user can reach, by their groups."""
    bar, found = panel._tab_bar, {}
    before = panel._current
    for name, group in bar._groups.items():
        if not group.isHidden():
            group.click()
            found[name] = [tab.text() for tab in bar._tabs.values() if not tab.isHidden() or tab.isChecked()]
    panel.go_to(before)
    return found


def plot(widget, index=0):
    return widget.native.findChildren(Plot)[index].figure.axes[0]
