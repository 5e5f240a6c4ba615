"""Result layers: made from their contents, placed on their source, and updated without touching their look."""

import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Layer, Points, Vectors
from napari.utils.colormaps import AVAILABLE_COLORMAPS, Colormap, ensure_colormap

from napari_crystal_sst.analysis.results import _colours
from napari_crystal_sst.analysis.results._outputs import ANGLE
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.plugin.layers._contents import Content, quantity

SOURCE = "image"
_METADATA = "crystal_sst"
_PLACEMENT = ("scale", "translate", "rotate", "shear", "units", "axis_labels")


@dataclass
class Link:
    """In a layer's metadata: the analysis that it shows, and as what."""

    result: Result
    key: str
    layer: "weakref.ref[Layer]"
    limits: tuple[float, float] | None = None  # the contrast limits that we set, to tell them from the user's

    def __deepcopy__(self, memo: Any) -> "Link":
        return self


def link_of(layer: Layer) -> Link | None:
    """None for a user's own layer, and for a duplicate of ours, which is theirs to edit."""
    link = layer.metadata.get(_METADATA)
    return link if isinstance(link, Link) and link.layer() is layer else None


def link_in(metadata: dict[str, Any]) -> Link | None:
    link = metadata.get(_METADATA)
    owner = link.layer() if isinstance(link, Link) else None
    return link if owner is not None and owner.metadata is metadata else None


def attach(layer: Layer, found: Result, key: str, limits: tuple[float, float] | None = None) -> None:
    layer.metadata[_METADATA] = Link(found, key, weakref.ref(layer), limits)


def detach(layer: Layer) -> None:
    layer.metadata.pop(_METADATA, None)


def colormap(name: str) -> Colormap:
    return ensure_colormap(name if name in AVAILABLE_COLORMAPS else Colormap(_colours.colours(name), name=name))


def placement(source: Layer, frame: int | None = None) -> dict[str, Any]:
    """Where a result lies. That of a single `frame` of a movie is one frame thick, and is moved to that frame."""
    place = {name: getattr(source, name) for name in _PLACEMENT} | {"affine": source.affine.affine_matrix}
    if frame is not None:
        place["translate"] = np.add(source.translate, [frame * source.scale[0], 0, 0])
    return place


def place(layer: Layer, where: dict[str, Any]) -> None:
    for name, value in where.items():
        now = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
        if not (tuple(now) == tuple(value) if name in ("units", "axis_labels") else np.array_equal(now, value)):
            setattr(layer, name, value)


def _data(content: Content, found: Result, key: str, limits: Any, ndim: int) -> Any:
    data, lift = content.data, ndim > len(found.source.shape)
    if content.kind in ("image", "labels"):
        if quantity(key) is ANGLE:
            data = [_colours.about_zero(level, found.lattice.angle_period, limits) for level in data]
        data = [level[(None,) * lift] for level in data]
        return data if len(data) > 1 else data[0]
    if content.kind == "shapes":
        return [np.insert(outline, 0, 0, axis=1) if lift else outline for outline in data]
    return np.insert(data, 0, 0, axis=-1) if lift else data


def make(content: Content, found: Result, key: str, source: Layer, where: dict[str, Any], **look: Any) -> Layer:
    """`look` overrides the content's own."""
    options = content.look | where | {"name": f"{content.title} · {source.name}"}
    if content.kind in ("image", "labels"):
        options["multiscale"] = len(content.data) > 1
    elif content.kind != "tracks":
        options["ndim"] = source.ndim
    if content.kind == "image":
        options |= {"contrast_limits": content.limits, "rgb": False}
    if content.kind in ("points", "vectors"):
        options |= {"features": content.features, "projection_mode": "none"}
    options |= look
    if "colormap" in options and content.kind == "image":
        options["colormap"] = colormap(options["colormap"])
    layer = Layer.create(_data(content, found, key, options.get("contrast_limits"), source.ndim), options, content.kind)
    if isinstance(layer, Image):
        layer.colorbar.update({"size": (14, 130), "font_size": 8, "tick_length": 3, "visible": True})
        _widen_range(layer, found, key)
    _finish(layer, content, found, key, colour=True)
    return layer


def fits(layer: Layer, content: Content) -> bool:
    """napari cannot turn a plain layer into a multiscale one."""
    return content.kind not in ("image", "labels") or layer.multiscale == (len(content.data) > 1)


def update(layer: Layer, content: Content, found: Result, key: str, where: dict[str, Any]) -> None:
    link, limits = link_of(layer), content.limits
    if (
        isinstance(layer, Image)
        and link
        and link.limits
        and not np.allclose(layer.contrast_limits, link.limits, atol=0)
    ):
        limits = tuple(layer.contrast_limits)  # the user's own
    was_empty = content.kind == "vectors" and not len(layer.data)
    if content.kind == "shapes":
        layer.data = [(outline, "polygon") for outline in _data(content, found, key, limits, layer.ndim)]
    else:
        layer.data = _data(content, found, key, limits, layer.ndim)
    if content.features is not None:
        layer.features = content.features
    if isinstance(layer, Image):
        layer.contrast_limits = limits
        _widen_range(layer, found, key)
    place(layer, where)
    _finish(layer, content, found, key, colour=was_empty)


def _widen_range(layer: Image, found: Result, key: str) -> None:
    """Give the contrast slider room beyond the limits."""
    low, high = layer.contrast_limits
    room = 0 if key == "bd" or high - low >= found.lattice.angle_period else 2 * (high - low)
    layer.contrast_limits_range = (0, 1) if key == "bd" and 0 <= low < high <= 1 else (low - room, high + room)


def _finish(layer: Layer, content: Content, found: Result, key: str, colour: bool) -> None:
    if key == "boundaries" and len(layer.data):
        if colour:  # napari cannot colour an empty layer by a feature
            layer.edge_color = "misorientation"
            layer.edge_contrast_limits = content.look["edge_contrast_limits"]
        layer.refresh_colors(update_color_mapping=False)
    if content.kind in ("labels", "points", "shapes"):
        layer.editable = False  # a rerun would wipe the edits out; a duplicate can be edited
    attach(layer, found, key, content.limits)


def look_of(layer: Layer) -> dict[str, Any]:
    """The display settings, as JSON, in the form that a layer's constructor takes."""
    look = {"name": layer.name, "visible": layer.visible, "opacity": layer.opacity, "blending": str(layer.blending)}
    if isinstance(layer, Image):
        look |= {"contrast_limits": [float(limit) for limit in layer.contrast_limits], "gamma": layer.gamma}
        look |= {"colormap": layer.colormap.name, "interpolation2d": str(layer.interpolation2d)}
    elif isinstance(layer, Vectors):
        look |= {"length": float(layer.length), "edge_width": float(layer.edge_width)}
        if layer.edge_color_mode == "direct" and len(layer.data):
            look["edge_color"] = layer.edge_color[0].tolist()
    elif isinstance(layer, Points) and len(layer.data):
        look |= {"size": float(layer.size[0]), "symbol": str(layer.symbol[0])}
        look |= {"border_color": layer.border_color[0].tolist(), "face_color": layer.face_color[0].tolist()}
    return look
