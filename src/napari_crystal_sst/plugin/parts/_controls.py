"""The controls for the options of `analyze`. Each is defined once, and several widgets may show it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from magicgui.widgets import (
    CheckBox,
    ComboBox,
    Container,
    FloatSlider,
    FloatSpinBox,
    LineEdit,
    PushButton,
    Select,
    Widget,
)
from napari.layers import Labels, Layer, Shapes

from napari_crystal_sst._errors import InputError
from napari_crystal_sst.analysis.inputs._checks import Number, OneOf
from napari_crystal_sst.analysis.inputs._options import DEFAULTS, OPTIONS, Options, Settings
from napari_crystal_sst.core.lattice._bravais import FRINGES, KINDS, Lattice
from napari_crystal_sst.core.lattice._survey import LEAST_WINDOW
from napari_crystal_sst.plugin.layers._results import link_of


@dataclass(frozen=True)
class Control:
    """The widgets for one option, and the way from them to its value and back."""

    widgets: list[Any]
    get: Callable[[], Any]
    set: Callable[[Any], None]
    #: Told the pixel size in nm, or None, before `set`.
    calibrate: Callable[[float | None], None] = lambda nm: None


def row(*widgets: Widget, **options: Any) -> Container:
    box = Container(widgets=widgets, layout="horizontal", labels=False, **options)
    box.margins = (0, 0, 0, 0)
    return box


def spin(
    label: str, tooltip: str, low: float, high: float, step: float, suffix: str = "", **options: Any
) -> FloatSpinBox:
    box = FloatSpinBox(label=label, tooltip=tooltip, min=low, max=high, step=step, **options)
    box.native.setSuffix(suffix)
    box.native.setKeyboardTracking(False)
    box.min_width = 70
    return box


def combo(label: str, tooltip: str, choices: Callable[[Any], Any], **options: Any) -> ComboBox:
    box = ComboBox(label=label, tooltip=tooltip, choices=choices, **options)
    # A long layer name must not widen the dock.
    box.native.setSizeAdjustPolicy(box.native.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(8)
    return box


def refill(menu: ComboBox | Select) -> None:
    """Read its choices again, silently. `reset_choices` alone would put the new ones last."""
    value = menu.value
    with menu.changed.blocked():
        menu.native.clear()
        menu.reset_choices()
        if isinstance(menu, Select):
            menu.value = [entry for entry in value if entry in menu.choices]
        elif value in menu.choices:
            menu.value = value


def numbers(text: str, what: str) -> float | tuple[float, ...] | None:
    """Numbers apart by spaces or semicolons, or by commas and spaces; a lone comma is a decimal one."""
    parts = text.replace(";", " ").replace(", ", " ").split()
    parts = text.split(",") if len(parts) == 1 and (text.count(",") > 1 or "." in text) else parts
    try:
        values = tuple(float(part.replace(",", ".")) for part in parts)
    except ValueError:
        raise InputError(f"{what} is '{text}': type numbers only, with spaces between them.") from None
    return None if not values else values[0] if len(values) == 1 else values


def text(value: Any) -> str:
    return "" if value is None else "  ".join(f"{part:.6g}" for part in np.atleast_1d(value))


def typed(name: str, label: str, hint: str, tooltip: str) -> Control:
    """A line of numbers, empty for None. A value that was not retyped keeps all its digits."""
    edit = LineEdit(name=name, label=label, tooltip=tooltip)
    exact: dict[str, Any] = {}
    edit.native.setPlaceholderText(hint)

    def set_value(value: Any) -> None:
        exact.clear()
        exact[text(value)] = value
        edit.value = text(value)

    return Control([edit], lambda: exact[edit.value] if edit.value in exact else numbers(edit.value, label), set_value)


def measured(name: str, label: str, hint: str, tooltip: str, powers: tuple[int, ...]) -> Control:
    """Numbers that are typed in nm where the image is calibrated, and given in pixels. Each is a length to a power."""
    line, scale = typed(name, label, hint, tooltip), np.ones(len(powers))
    exact: dict[Any, Any] = {}

    def calibrate(nm: float | None) -> None:
        scale[:] = float(nm or 1) ** np.array(powers)
        unit = "nm" if nm else "px"
        line.widgets[0].label = f"{label} ({'1/' * (powers[0] < 0)}{unit})"

    def set_value(value: Any) -> None:
        shown = value and tuple((value * scale).tolist())
        exact.clear()
        exact[shown] = value
        line.set(shown)

    def get() -> Any:
        shown = line.get()
        if shown is not None and np.shape(shown) != scale.shape:
            raise InputError(f"{label} needs {len(powers)} numbers. {tooltip}")
        return exact[shown] if shown in exact else shown and tuple((shown / scale).tolist())

    calibrate(None)
    return Control(line.widgets, get, set_value, calibrate)


def pixel_size(hint: str, effect: str) -> Control:
    """Its value is (y, x) or None; square pixels show as one number."""
    line = typed("pixel_size", OPTIONS["pixel_size"].label, hint, f"{OPTIONS['pixel_size'].help} {effect}")
    return Control(
        line.widgets,
        lambda: Options(pixel_size=line.get()).pixel_size,
        lambda size: line.set(size[0] if size and size[0] == size[1] else size),
    )


def _plain(widget: Any) -> Control:
    return Control([widget], lambda: widget.value, lambda value: setattr(widget, "value", value))


def _lattice(label: str, tip: str) -> Control:
    names = [("automatic", "auto"), *((kind.replace("_", " "), kind) for kind in (*KINDS, FRINGES))]
    kind = combo(label, tip, lambda _: names, name="lattice")
    tip = "The primitive cell: two lengths, and their angle in degrees. Empty: find it."
    cell = measured("cell", "Cell", "a  b  γ  (automatic)", tip, (1, 1, 0))

    def get() -> Any:
        given = cell.get()
        return kind.value if given is None else Lattice(given[0], given[1], given[2], kind.value)

    def set_value(value: Any) -> None:
        is_cell = isinstance(value, Lattice)
        kind.value = ("auto" if value == Lattice(value.a, value.b, value.gamma) else value.kind) if is_cell else value
        cell.set((value.a, value.b, value.gamma) if is_cell else None)

    return Control([kind, *cell.widgets], get, set_value, cell.calibrate)


def _window(label: str, tooltip: str) -> Control:
    auto = CheckBox(name="auto_window", text="from the noise", value=True)
    auto.tooltip = "Choose the window from the measured noise."
    size = FloatSlider(name="window", label="σ (periods)", min=LEAST_WINDOW, max=8, step=0.05, value=1.5)
    size.tooltip = tooltip
    size.native.setToolTip(size.tooltip)  # for the number beside the slider
    size.changed.connect(lambda: setattr(auto, "value", False))
    tip = "The paper's way to give the window: 0.5 ≤ s ≤ t ≤ 1 and d ≤ 1, with no unit. It overrides σ."
    paper = typed("s_t_d", "or s, t, d", "0.8  0.8  1", tip)

    def set_value(value: Any) -> None:
        paper.set(value if isinstance(value, tuple) else None)
        if isinstance(value, float):
            size.min, size.max = min(LEAST_WINDOW, value), max(size.max, value)
            size.value = value
        auto.value = value is None

    def get() -> Any:
        return paper.get() or (None if auto.value else round(size.value, 2))

    return Control([row(auto, label=label, name="window_mode"), size, *paper.widgets], get, set_value)


def _refine(label: str, tip: str) -> Control:
    """magicgui gives a choice of None no name of ours."""
    choices = [("refined, unless a window is set", "auto"), ("refined", True), ("the paper's", False)]
    menu = combo(label, tip, lambda _: choices, name="refine")
    return Control(
        [menu],
        lambda: None if menu.value == "auto" else menu.value,
        lambda value: setattr(menu, "value", "auto" if value is None else value),
    )


def _resolution(label: str, tip: str) -> Control:
    """A bare number is in the unit that lengths are shown in."""
    edit, unit = LineEdit(name="resolution", label=label, tooltip=tip), ["px"]

    def calibrate(nm: float | None) -> None:
        unit[0] = "nm" if nm else "px"
        edit.native.setPlaceholderText(f"at most, in {unit[0]}  (automatic)")

    def get() -> Any:
        typed = edit.value.strip()
        return Options(resolution=typed if typed[-1].isalpha() else f"{typed} {unit[0]}").resolution if typed else None

    def set_value(value: Any) -> None:
        edit.value = f"{value:.12g} px" if isinstance(value, float) else value or ""

    calibrate(None)
    return Control([edit], get, set_value, calibrate)


def _band(label: str, tip: str) -> Control:
    return measured("band", label, "r1  r2  (automatic)", tip, (-1, -1))


def _epsilon(label: str, tip: str) -> Control:
    line = typed("epsilon", label, text(DEFAULTS["epsilon"]), f"{tip} Empty: the default.")
    return Control(line.widgets, lambda: DEFAULTS["epsilon"] if line.get() is None else line.get(), line.set)


def checklist(label: str, tooltip: str, choices: Callable[[Any], Any], **options: Any) -> Select:
    """Each click takes or drops one entry."""
    box = Select(label=label, tooltip=tooltip, choices=choices, **options)
    box.native.setSelectionMode(box.native.SelectionMode.MultiSelection)
    box.native.setFixedHeight(92)
    box.native.setMinimumWidth(100)
    box.native.setStyleSheet("QListWidget::item:selected { background: #2f78b8; color: white }")
    return box


def button(name: str, text: str, tooltip: str, action: Callable[[], Any]) -> PushButton:
    made = PushButton(name=name, text=text, tooltip=tooltip)
    made.clicked.connect(lambda: action())
    return made


_SAVED = "as saved"


def region(viewer: Any, draw: Callable[[str], Layer | None], name: str, label: str, none: str, tooltip: str) -> Control:
    saved: list[Any] = []  # the array of a reopened analysis, which has no layer

    def choices(_: Any) -> list[tuple[str, Any]]:
        layers = [layer for layer in viewer.layers if isinstance(layer, Labels | Shapes) and not link_of(layer)]
        return [(none, none), *((_SAVED, _SAVED) for _ in saved), *((layer.name, layer) for layer in layers)]

    box = combo(label, f"{tooltip} A Shapes or Labels layer; every drawn pixel counts.", choices, name=name)

    def set_value(value: Any) -> None:
        saved[:] = [] if value is None or isinstance(value, Layer) else [value]
        box.reset_choices()
        box.value = _SAVED if saved else value if value in box.choices else none

    def on_draw() -> None:
        if (layer := draw(label)) is not None:
            box.reset_choices()
            box.value = layer

    def get() -> Any:
        return box.value if isinstance(box.value, Layer) else saved[0] if box.value == _SAVED else None

    pencil = button(f"draw_{name}", "Draw", "Then drag a rectangle on the image.", on_draw)
    return Control([row(box, pencil, label=label, name=f"{name}_row")], get, set_value)


def control(settings: type[Settings], name: str, viewer: Any, draw: Callable[[str], Layer | None]) -> Control:
    """`draw` adds a Shapes layer of a given name."""
    (_, check, label, _, tooltip), default = settings.declared()[name], settings.defaults()[name]
    if settings is Options and name in _OF_THEIR_OWN:
        made = _OF_THEIR_OWN[name](label, tooltip)
    elif isinstance(check, Number) and default is None:
        made = typed(name, label, "automatic", tooltip)
    elif isinstance(check, Number):
        suffix = {"": "", "degrees": "°"}.get(check.unit, f" {check.unit}")
        made = _plain(spin(label, tooltip, check.low, check.high, check.step, suffix, name=name, value=default))
    elif isinstance(check, OneOf):
        choices = [(words, value) for value, words in check.words.items()]
        made = _plain(combo(label, tooltip, lambda _: choices, name=name))
    else:
        made = region(viewer, draw, name, label, "image's mean" if name == "reference" else "whole image", tooltip)
    made.set(default)
    return made


_OF_THEIR_OWN = {
    "lattice": _lattice,
    "window": _window,
    "refine": _refine,
    "resolution": _resolution,
    "band": _band,
    "epsilon": _epsilon,
}
