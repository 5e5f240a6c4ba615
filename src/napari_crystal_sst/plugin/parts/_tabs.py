"""The tabs of Analyze crystal, in groups by what the user does."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from qtpy import QtWidgets

#: What is chosen.
NOTHING, IMAGE, MOVIE, VOLUME, POINTS = "nothing", "image", "movie", "volume", "points"
_PLANES, _ANY = (IMAGE, MOVIE), (IMAGE, MOVIE, VOLUME, POINTS)
HOME, OPEN = "Analyze crystal", "Open micrograph"


class Tab(NamedTuple):
    group: str
    word: str
    module: str  # of its widget
    kinds: tuple[str, ...] = _PLANES


#: By their widgets' names in the menus.
TABS = {
    OPEN: Tab("Prepare", "Open", "open", (NOTHING, *_ANY)),
    "Correct scan": Tab("Prepare", "Scan", "scan"),
    "Lattice": Tab("Prepare", "Lattice", "lattice"),
    HOME: Tab("Measure", "Summary", "analyze"),
    "Volume": Tab("Measure", "Summary", "volume", (VOLUME,)),
    "Points": Tab("Measure", "Summary", "points", (POINTS,)),
    "Deformation": Tab("Measure", "Strain", "deformation"),
    "Line profile": Tab("Measure", "Profile", "profile"),
    "Grains": Tab("Measure", "Grains", "grains"),
    "Defects": Tab("Measure", "Defects", "defects"),
    "Domains": Tab("Measure", "Domains", "domains"),
    "Atoms": Tab("Measure", "Atoms", "atoms"),
    "Phases": Tab("Measure", "Phases", "phases", (IMAGE,)),
    "Tables": Tab("Report", "Tables", "tables", _ANY),
    "Save and export": Tab("Report", "Figure and files", "export", _ANY),
    "Frequency band": Tab("Method", "Band", "band"),
    "Synchrosqueezed transform": Tab("Method", "Window", "transform"),
    "Rotation and boundaries": Tab("Method", "Angle", "rotation"),
    "Model": Tab("Method", "Model", "model"),
}
_GROUPS = {
    "Prepare": "Open a file, correct its scan, and check its lattice.",
    "Measure": "Read what was found, and measure more.",
    "Report": "Tables, the figure, and saving.",
    "Method": "The paper's stages, one at a time.",
}
_IN_A_ROW = 4
_OF_GROUPS = (
    "QPushButton { padding: 4px 0 2px 0; border-radius: 0; background: transparent; font-weight: bold;"
    " border-bottom: 2px solid #80808060 } QPushButton:checked { border-bottom: 2px solid #3d94dc; color: #3d94dc }"
)
_OF_TABS = "QPushButton { padding: 3px 0; border-radius: 0 } QPushButton:checked { background: #2f78b8; color: white }"


def home_of(kind: str) -> str:
    return next((name for name, tab in TABS.items() if tab.word == "Summary" and kind in tab.kinds), OPEN)


class TabBar(QtWidgets.QWidget):
    """A row of the groups, over the tabs of one. Only those that apply are shown."""

    def __init__(self, go_to: Callable[[str], Any]) -> None:
        super().__init__()
        self._go_to, self._last = go_to, dict[str, str]()
        self._offered: list[str] = []
        column, row, self._grid = QtWidgets.QVBoxLayout(self), QtWidgets.QHBoxLayout(), QtWidgets.QGridLayout()
        column.setContentsMargins(6, 0, 6, 0)
        for layout, gap in ((column, 4), (row, 0), (self._grid, 1)):
            layout.setSpacing(gap)
        column.addLayout(row)
        column.addLayout(self._grid)
        self._groups = {
            name: self._button(name, tip, _OF_GROUPS, self._on_group, name) for name, tip in _GROUPS.items()
        }
        self._tabs = {name: self._button(tab.word, name, _OF_TABS, self._on_tab, name) for name, tab in TABS.items()}
        for button in self._groups.values():
            row.addWidget(button)

    def _button(self, text: str, tip: str, style: str, action: Callable[..., None], name: str) -> QtWidgets.QPushButton:
        button = QtWidgets.QPushButton(text, self)
        button.setCheckable(True)
        button.setToolTip(tip)
        button.setStyleSheet(style)
        button.clicked.connect(partial(action, name))
        return button

    def _on_tab(self, name: str, *_: Any) -> None:
        self._go_to(name)

    def _on_group(self, group: str, *_: Any) -> None:
        own = [name for name in self._offered if TABS[name].group == group]
        self._go_to(self._last[group] if self._last.get(group) in own else own[0])

    def show_tabs(self, kind: str, current: str) -> None:
        self._offered, group = [name for name, tab in TABS.items() if kind in tab.kinds], TABS[current].group
        self._last[group], shown = current, [name for name in self._offered if TABS[name].group == group]
        for name, button in self._groups.items():
            button.setChecked(name == group)
            button.setVisible(any(TABS[tab].group == name for tab in self._offered))
        for name, button in self._tabs.items():
            self._grid.removeWidget(button)
            if name in shown:
                self._grid.addWidget(button, *divmod(shown.index(name), _IN_A_ROW))
            button.setChecked(name == current)
            button.setVisible(name in shown and len(shown) > 1)
