"""Clicks on the image, and the tools that correct a result by them."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from napari_crystal_sst.analysis.inputs._edits import OF_GRAINS, Action, Edit
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._stage import StagePanel


class ClickPanel(StagePanel):
    """One that answers to clicks on its image."""

    def __init__(self, viewer: Any, host: Any = None) -> None:
        super().__init__(viewer, host)
        self._viewer.mouse_drag_callbacks.append(self._on_mouse)

    def _release(self) -> None:
        super()._release()
        if self._on_mouse in self._viewer.mouse_drag_callbacks:
            self._viewer.mouse_drag_callbacks.remove(self._on_mouse)

    def _on_mouse(self, viewer: Any, event: Any) -> Iterator[None]:
        start = np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        if self._session is None or not self.is_in_use or np.abs(event.pos - start).max() > 3:  # a drag pans the view
            return
        with self._reporting():
            self._on_event(event)

    def _on_event(self, event: Any) -> None:
        layer = self._need_session().layer
        (row, col), (rows, cols) = layer.world_to_data(event.position)[-2:], layer.level_shapes[0][-2:]
        if 0 <= row <= rows - 1 and 0 <= col <= cols - 1:
            self._on_click(float(row), float(col))

    def _on_click(self, row: float, col: float) -> None:
        raise NotImplementedError


class Tool(NamedTuple):
    text: str
    hint: str


class EditPanel(ClickPanel):
    """One with tools. While one is pressed in, each click, or each two for grains, makes an edit."""

    def __init__(self, viewer: Any, host: Any, tools: dict[Action, Tool]) -> None:
        super().__init__(viewer, host)
        self._tools = tools
        self._tool: Action | None = None
        self._clicked: list[float] = []
        self._tool_buttons = {
            action: _controls.button(str(action), *tool, partial(self._take, action)) for action, tool in tools.items()
        }
        for button in self._tool_buttons.values():
            button.native.setCheckable(True)
        undo = _controls.button("undo", "Undo", "Take back the last edit by hand, of any kind.", self._on_undo)
        self._tool_row = _controls.row(*self._tool_buttons.values(), undo, label="By hand", name="tools")

    def _take(self, action: Action | None) -> None:
        self._tool, self._clicked = None if action == self._tool else action, []
        for own, button in self._tool_buttons.items():
            button.native.setChecked(own == self._tool)
        self._say(self._tools[self._tool].hint if self._tool else "", problem=False)
        if self._tool and self._session is not None:
            for drawn in self._session.drawn:  # or the click would draw on it too
                drawn.mode = "pan_zoom"

    def _on_image(self) -> None:
        if self._session is None or not self._session.is_of(self._image.value):
            self._take(None)
        super()._on_image()

    def _on_click(self, row: float, col: float) -> None:
        if self._tool is None:
            return
        self._clicked += [row, col]
        if self._tool in OF_GRAINS and len(self._clicked) < 4:
            self._say("Now click the second point.", problem=False)
            return
        edit, self._clicked = self._meant(Edit(self._tool, *self._clicked)), []
        self._say("")
        self._need_session().edit(edit, self.ADDS)

    def _meant(self, edit: Edit) -> Edit:
        return edit

    def _on_undo(self) -> None:
        with self._reporting():
            self._need_session().undo()
