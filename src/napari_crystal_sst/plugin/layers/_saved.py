"""How the layers of a saved analysis looked, on the way out and on the way back."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Layer, Points
from napari.utils.colormaps import AVAILABLE_COLORMAPS, Colormap, ensure_colormap

from napari_crystal_sst._lazy import levels
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.analysis.results._points import PointsResult
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.plugin.layers import _drawn, _inputs, _results
from napari_crystal_sst.store._load import SavedResult, load_result
from napari_crystal_sst.views._catalogue import content_of_phase, first_view, height
from napari_crystal_sst.views._content import Content
from napari_crystal_sst.views._profile import Line


def display_of(layers: list[Layer], phase: int, line: Line | None) -> dict[str, Any]:
    """The look of an analysis's layers, from the bottom up, where they lie, which phase they show, and the profile."""
    entries = []
    for layer in layers:
        link = _results.link_of(layer)
        assert link is not None
        entry = {
            "key": link.key,
            "look": _results.look_of(layer),
            "variant": link.content.variant if link.content else "",
        }
        if isinstance(layer, Image):
            colours = {"colors": layer.colormap.colors.tolist(), "controls": layer.colormap.controls.tolist()}
            entry |= {"colorbar": layer.colorbar.visible, "colormap": colours}
        entries.append(entry)
    where = _results.placement(max(layers, key=lambda layer: layer.ndim))
    where = {
        name: [str(v) for v in value] if name in ("units", "axis_labels") else np.asarray(value).tolist()
        for name, value in where.items()
    }
    return {"layers": entries, "placement": where, "phase": phase, "profile": line and line._asdict()}


@dataclass(frozen=True)
class Saved:
    found: Result
    entries: list[dict[str, Any]]
    contents: dict[str, Content | None]
    image: tuple[Any, dict[str, Any]]


def read_saved(path: Path) -> Saved:
    """The slow half of reopening, which is safe in any thread."""
    found = load_result(path)
    entries, phase = found.display.get("layers"), found.display.get("phase", 0)
    if entries is None:
        view = first_view(found)
        entries = [{"key": key, "look": {"visible": view[key]}} for key in sorted(view, key=height)]
    if all(entry["key"] != "reference" for entry in entries):  # it was drawn on a layer of the user's
        entries = [*entries, {"key": "reference", "look": {}}]
    shown = (entry for entry in entries if entry["key"] != _results.SOURCE)
    contents = {e["key"]: content_of_phase(found, phase, e["key"], e.get("variant", "")) for e in shown}
    if isinstance(found, PointsResult):
        data, options = _inputs.points_layer(replace(found.source.cloud, name=found.source.name))
        return Saved(found, entries, contents, (data, options | found.display.get("placement", {})))
    source, (_, sizes, frame_time, sides, _) = found.source, found.source.space
    apart = sizes[0] if sizes and len(sizes) == 3 else None
    image = Micrograph(source.image, source.name, sizes and sizes[-2:], frame_time, (), source.history, apart)
    data, options = _inputs.image_layer(image)
    options |= {"scale": sides, "axis_labels": tuple(source.space.axes)} if sides and not sizes else {}
    if options.get("multiscale") and isinstance(found, SavedResult):
        data = [found.image_level(level) for level in range(levels(found.source.shape))]
    return Saved(found, entries, contents, (data, options | found.display.get("placement", {})))


def saved_layers(saved: Saved) -> list[Layer]:
    for entry in saved.entries:
        if "colormap" in entry and entry["look"]["colormap"] not in AVAILABLE_COLORMAPS:
            ensure_colormap(Colormap(**entry["colormap"], name=entry["look"]["colormap"]))
    own: dict[str, Any] = next((entry for entry in saved.entries if entry["key"] == _results.SOURCE), {"look": {}})
    data, options = saved.image
    source = (Points if isinstance(saved.found, PointsResult) else Image)(data, **options | own["look"])
    if isinstance(source, Image):
        source.colorbar.visible = own.get("colorbar", False)
    elif not own["look"]:
        source.visible = False
    _results.attach(source, saved.found)
    layers: list[Layer] = [source]
    for entry in saved.entries:
        if (shown := saved.contents.get(entry["key"])) is not None:
            layers.append(_results.make(shown, saved.found, entry["key"], source, None, **entry["look"]))
            if "colorbar" in entry:
                layers[-1].colorbar.visible = layers[-1].name_overlay.visible = entry["colorbar"]
    if line := saved.found.display.get("profile"):
        layers.append(_drawn.saved_line(source, Line(**line)))
    return layers
