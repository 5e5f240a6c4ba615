"""A table that can be sorted and copied."""

from typing import Any

import numpy as np
import pandas as pd
from qtpy import QtCore, QtGui, QtWidgets

_Qt = QtCore.Qt
_ROOT = QtCore.QModelIndex()
_STYLE = "QHeaderView::section { padding: 1px 2px } QTableView::item:selected { background: #2f78b8; color: white }"


def _text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else ""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else f"{value:.0f}" if 1e3 <= abs(float(value)) < 1e7 else f"{value:#.4g}"
    return str(value)


class _Model(QtCore.QAbstractTableModel):
    """It formats only the cells on view. The table's index holds each row's position before sorting."""

    table = pd.DataFrame()

    def rowCount(self, parent: Any = _ROOT) -> int:
        return len(self.table)

    def columnCount(self, parent: Any = _ROOT) -> int:
        return self.table.shape[1]

    def data(self, index: Any, role: int = _Qt.ItemDataRole.DisplayRole) -> Any:
        if role == _Qt.ItemDataRole.TextAlignmentRole:
            return int(_Qt.AlignmentFlag.AlignRight | _Qt.AlignmentFlag.AlignVCenter)
        return _text(self.table.iat[index.row(), index.column()]) if role == _Qt.ItemDataRole.DisplayRole else None

    def headerData(self, section: int, orientation: Any, role: int = _Qt.ItemDataRole.DisplayRole) -> Any:
        is_head = role == _Qt.ItemDataRole.DisplayRole and orientation == _Qt.Orientation.Horizontal
        return self.table.columns[section].replace(" (", "\n(") if is_head and section < self.columnCount() else None

    def sort(self, column: int, order: Any = _Qt.SortOrder.AscendingOrder) -> None:
        if 0 <= column < self.columnCount():
            self.layoutAboutToBeChanged.emit()
            before, rises = self.table.index, order == _Qt.SortOrder.AscendingOrder
            self.table = self.table.sort_values(self.table.columns[column], ascending=rises, kind="stable")
            for old in self.persistentIndexList():  # the selection stays with its rows
                row = self.table.index.get_indexer([before[old.row()]])[0]
                self.changePersistentIndex(old, self.index(int(row), old.column()))
            self.layoutChanged.emit()


class Rows(QtWidgets.QTableView):
    #: The user has chosen the row of this position.
    chosen = QtCore.Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self._model, self._is_quiet = _Model(self), False
        self.setModel(self._model)
        self.setSortingEnabled(True)
        self.setSelectionBehavior(self.SelectionBehavior.SelectRows)
        self.setHorizontalScrollMode(self.ScrollMode.ScrollPerPixel)
        self.setMinimumHeight(170)
        self.setStyleSheet(_STYLE)
        parts: Any = self.horizontalHeader(), self.verticalHeader(), self.selectionModel()
        self._head, side, self._selection = parts
        side.setDefaultSectionSize(21)
        side.hide()
        self._head.setResizeContentsPrecision(30)
        self._selection.currentRowChanged.connect(self._on_row)

    def put(self, table: pd.DataFrame) -> bool:
        """Says whether it is new. One with the same columns is sorted as the last was."""
        if table.reset_index(drop=True).equals(self._model.table.sort_index()):
            return False
        is_alike, head = table.columns.equals(self._model.table.columns), self._head
        self._model.beginResetModel()
        self._model.table = table.reset_index(drop=True)
        self._model.endResetModel()
        self.sortByColumn(head.sortIndicatorSection() if is_alike else -1, head.sortIndicatorOrder())
        self.resizeColumnsToContents()
        return True

    @property
    def position(self) -> int | None:
        """Of the chosen row."""
        index = self.currentIndex()
        return int(self._model.table.index[index.row()]) if index.isValid() and self.selectedIndexes() else None

    def choose(self, position: int | None) -> None:
        """Without a signal."""
        self._is_quiet = True
        self._selection.clear()
        if position is not None:
            self.selectRow(int(self._model.table.index.get_indexer([position])[0]))
        self._is_quiet = False

    def _on_row(self, index: Any, _: Any) -> None:
        if index.isValid() and not self._is_quiet:
            self.chosen.emit(int(self._model.table.index[index.row()]))

    def copy(self, selection: bool = False) -> int:
        """All rows or the selected, with their headers and all their digits. Says how many."""
        rows = sorted(index.row() for index in self._selection.selectedRows()) if selection else slice(None)
        table = self._model.table.iloc[rows]
        clipboard: Any = QtWidgets.QApplication.clipboard()
        clipboard.setText(table.to_csv(sep="\t", index=False, float_format="%.8g"))
        return len(table)

    def event(self, event: Any) -> bool:
        """napari has a use of its own for these keys."""
        is_key = event.type() in (QtCore.QEvent.Type.ShortcutOverride, QtCore.QEvent.Type.KeyPress)
        if not (is_key and event.matches(QtGui.QKeySequence.StandardKey.Copy)):
            return super().event(event)
        self.copy(selection=bool(self.selectedIndexes()))
        event.accept()
        return True
