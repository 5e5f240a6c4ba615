"""The warnings, each with a button for its remedy."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

from qtpy import QtCore, QtWidgets

from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.plugin._messages import for_the_window

ORANGE = "#d9730d"  # it reads in the dark theme and the light one
#: In pixels: the room for notices, beyond which further ones are folded away.
_ROOM = 130


class Notice(NamedTuple):
    text: str
    button: str
    tooltip: str
    action: Callable[[], Any]


def _open(name: str, run: bool = False) -> Callable[[Any], None]:
    def action(panel: Any) -> None:
        other = panel.go_to(name)
        if run:
            other.run.native.click()

    return action


def _over_time(panel: Any) -> None:
    panel.go_to("Grains").plot.value = "Over time"


_SCAN = "Correct", "Open Correct scan, which takes the scan's errors out of the image.", _open("Correct scan")
_PHASES = "Phases", "Find every phase, and analyse each.", _open("Phases", run=True)
_ERRORS = "Errors", "Show the error bars, which say how much this costs.", lambda panel: panel.show_errors()
#: Each topic's button, its tooltip, and what it does with the panel that it is on.
REMEDIES: dict[Topic, tuple[str, str, Callable[[Any], Any]]] = {
    Topic.SCAN: _SCAN,
    Topic.STRAIN: _SCAN,
    Topic.PHASES: _PHASES,
    Topic.LATTICE: _PHASES,
    Topic.BAND: ("Band", "Open Frequency band, where the band can be moved.", _open("Frequency band")),
    Topic.NOISE: _ERRORS,
    Topic.FIELD: _ERRORS,
    Topic.MODEL: ("Residual", "Show what the model leaves of the image.", _open("Model", run=True)),
    Topic.FRAMES: ("Plot", "Plot the movie's course.", _over_time),
    Topic.ATOMS: ("Sites", "Open Atoms, where the sites can be chosen.", _open("Atoms")),
}


class Notices(QtWidgets.QWidget):
    """Each is shown whole. Those that do not fit are a click away."""

    def __init__(self) -> None:
        super().__init__()
        self._texts: list[str] = []
        self._rows: list[tuple[QtWidgets.QWidget, QtWidgets.QLabel, QtWidgets.QPushButton]] = []
        self._first = 0
        self._column, self._more = QtWidgets.QVBoxLayout(self), QtWidgets.QToolButton()
        self._column.setContentsMargins(0, 0, 0, 0)
        self._column.setSpacing(4)
        self._column.addWidget(self._more)
        self._more.setStyleSheet(f"color: {ORANGE}; background: transparent; text-decoration: underline")
        self._more.setToolTip("Show the next in place of these.")
        self._more.clicked.connect(self._on_more)
        self.hide()

    def put(self, notices: Iterable[Notice]) -> None:
        notices = list(notices)
        if [notice.text for notice in notices] == self._texts:
            return
        for row, _, _ in self._rows:
            row.setParent(None)  # type: ignore[call-overload]
            row.deleteLater()  # not at once: the click on its button may be what led here
        self._texts, self._rows, self._first = [notice.text for notice in notices], list(map(_row, notices)), 0
        for index, (row, _, _) in enumerate(self._rows):
            self._column.insertWidget(index, row)
        self.setVisible(bool(notices))
        self._fit()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._fit()

    def _on_more(self) -> None:
        self._first = (self._first + sum(not row.isHidden() for row, _, _ in self._rows)) % len(self._rows)
        self._fit()

    def _fit(self) -> None:
        used, shown = 0, 0
        for index, (row, label, button) in enumerate(self._rows):
            for part in (label, button):
                part.ensurePolished()
            beside = button.sizeHint()
            row.setFixedHeight(max(label.heightForWidth(self.width() - beside.width() - 6), beside.height()))
            used += row.maximumHeight() * (index >= self._first)
            row.setVisible(fits := index == self._first or (index > self._first and used <= _ROOM))
            shown += fits
        left = len(self._rows) - shown
        self._more.setText(f"{left} more warning{'s' * (left > 1)} ▸")
        self._more.setVisible(left > 0)


def _row(notice: Notice) -> tuple[QtWidgets.QWidget, QtWidgets.QLabel, QtWidgets.QPushButton]:
    row, label = QtWidgets.QWidget(), QtWidgets.QLabel(for_the_window(notice.text))
    button, layout = QtWidgets.QPushButton(notice.button), QtWidgets.QHBoxLayout(row)
    label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setStyleSheet(f"color: {ORANGE}")
    label.setSizePolicy(QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Ignored)
    button.setToolTip(notice.tooltip)
    button.clicked.connect(partial(_call, notice.action))
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    layout.addWidget(label, 1)
    layout.addWidget(button)
    return row, label, button


def _call(action: Callable[[], Any], *_: Any) -> None:
    action()
