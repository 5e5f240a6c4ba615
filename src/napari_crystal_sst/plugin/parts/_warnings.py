"""The warnings, each with a button for its remedy."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

from qtpy import QtCore, QtWidgets

from napari_crystal_sst.analysis.results._doubts import Topic

ORANGE = "#d9730d"  # it reads in the dark theme and the light one
_TALLEST = 156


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


class Notices(QtWidgets.QScrollArea):
    """As tall as its notices, up to a limit, and hidden with none."""

    def __init__(self) -> None:
        super().__init__()
        self._texts: list[str] = []
        self.setWidgetResizable(True)
        self.setFrameShape(QtWidgets.QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(QtCore.Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.hide()

    def put(self, notices: Iterable[Notice]) -> None:
        notices = list(notices)
        if [notice.text for notice in notices] == self._texts:
            return
        self._texts, body = [notice.text for notice in notices], QtWidgets.QWidget()
        grid = QtWidgets.QGridLayout(body)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(4)
        grid.setColumnStretch(0, 1)
        for row, notice in enumerate(notices):
            label, button = QtWidgets.QLabel(notice.text), QtWidgets.QPushButton(notice.button)
            label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
            label.setWordWrap(True)
            label.setStyleSheet(f"color: {ORANGE}")
            button.setToolTip(notice.tooltip)
            button.clicked.connect(partial(_call, notice.action))
            grid.addWidget(label, row, 0)
            grid.addWidget(button, row, 1)
        if (old := self.takeWidget()) is not None:
            old.deleteLater()  # not at once: the click on one of its buttons may be what led here
        self.setWidget(body)
        self.setVisible(bool(notices))
        self._fit()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._fit()

    def _fit(self) -> None:
        if (body := self.widget()) is not None:
            self.setFixedHeight(min(max(body.heightForWidth(self.width()), 24) + 2, _TALLEST))


def _call(action: Callable[[], Any], *_: Any) -> None:
    action()
