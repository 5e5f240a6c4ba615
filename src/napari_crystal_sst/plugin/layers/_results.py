"""Result layers: made from their contents, placed on their source, and updated without touching their look."""

import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Layer, Points, Shapes, Vectors
from napari.utils.colormaps import AVAILABLE_COLORMAPS, Colormap, DirectLabelColormap, ensure_colormap

from napari_crystal_sst._micrograph import LINK
from napari_crystal_sst.analysis.results import _colours
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.views._content import Content
from napari_crystal_sst.views._listing import by_label

SOURCE = "image"
STALE = " (stale)"
_PLACEMENT = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
_OPENED: "weakref.WeakSet[Layer]" = weakref.WeakSet()


@dataclass
class Link:
    """In a layer's metadata: the analysis that it shows, and as what. What differs from its content is the user's."""

    result: Result
    key: str
    layer: "weakref.ref[Layer]"
    content: Content | None = None
    name: str = ""  # the one that we gave it

    def __deepcopy__(self, memo: Any) -> "Link":
        return self


def link_of(layer: Layer) -> Link | None:
    """None for a user's own layer, and for a duplicate of ours, which is theirs to edit."""
    link = layer.metadata.get(LINK)
    return link if isinstance(link, Link) and link.layer() is layer else None


def link_in(metadata: dict[str, Any]) -> Link | None:
    link = metadata.get(LINK)
    owner = link.layer() if isinstance(link, Link) else None
    return link if owner is not None and owner.metadata is metadata else None


def is_source(layer: Layer) -> bool:
    """Whether it is an image that can be analysed, and no result."""
    return isinstance(layer, Image) and getattr(link_of(layer), "key", SOURCE) == SOURCE


def mark_opened(layer: Layer) -> None:
    """For one that we add in the user's name."""
    _OPENED.add(layer)


def was_opened(layer: Layer) -> bool:
    """Whether it is a file or a sample that the user means next. A copy, or another plugin's output, is not."""
    is_read = layer.source.path or layer.source.sample or link_of(layer)
    return (is_source(layer) or is_cloud(layer)) and bool(is_read or layer in _OPENED)


def is_cloud(layer: Layer) -> bool:
    """The same for a layer of points."""
    return isinstance(layer, Points) and getattr(link_of(layer), "key", SOURCE) == SOURCE


def attach(layer: Layer, found: Result) -> None:
    """To its source."""
    layer.metadata[LINK] = Link(found, SOURCE, weakref.ref(layer))


def detach(layer: Layer) -> None:
    layer.metadata.pop(LINK, None)


def colormap(name: str) -> Colormap:
    return ensure_colormap(name if name in AVAILABLE_COLORMAPS else Colormap(_colours.colours(name), name=name))


def placement(source: Layer, frame: int | None = None, ndim: int | None = None) -> dict[str, Any]:
    """Where a result lies. That of a single `frame` of a movie is one frame thick, and is moved to that frame."""
    if ndim == 2 < source.ndim:  # it shows on every frame
        return {name: getattr(source, name)[-2:] for name in ("scale", "translate", "units", "axis_labels")}
    place = {name: getattr(source, name) for name in _PLACEMENT} | {"affine": source.affine.affine_matrix}
    if is_cloud(source):  # which was analysed in the units of its scale
        place["scale"] = np.ones(source.ndim)
    if frame is not None:
        place["translate"] = np.add(source.translate, [frame * source.scale[0], 0, 0])
    return place


def place(layer: Layer, source: Layer, frame: int | None) -> None:
    for name, value in placement(source, frame, layer.ndim).items():
        now = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
        if not (tuple(now) == tuple(value) if name in ("units", "axis_labels") else np.array_equal(now, value)):
            setattr(layer, name, value)


def rename(layer: Layer, source: Layer, is_stale: bool) -> None:
    """After its source, unless the user has named it. The name is also its colour bar's title."""
    link = link_of(layer)
    if link is None or link.content is None:
        return
    own = layer.name.removesuffix(STALE)
    if own == link.name:
        own = link.name = f"{link.content.title} · {source.name}"
    layer.name = own + STALE if is_stale else own


def _data(content: Content, limits: Any, is_one_frame: bool) -> Any:
    if content.is_map:
        data = [level[None] if is_one_frame else level for level in content.levels(limits)]
        return data if len(data) > 1 else data[0]
    return np.insert(content.data, 0, 0, axis=-1) if is_one_frame and content.kind != "shapes" else content.data


def _ndim(content: Content, source: Layer) -> int:
    return content.data[0].shape[1] if content.kind == "shapes" else source.ndim


def colouring(content: Content) -> dict[str, Any]:
    """The layer's attribute that takes a colour for each mark or label."""
    if content.colours is None:
        return {}
    if content.kind == "labels":
        colours: dict[Any, Any] = dict(enumerate(content.colours, 1))
        return {"colormap": DirectLabelColormap(color_dict=colours | {None: "transparent"})}
    is_ring = content.kind == "points" and content.look["border_width"] > 0
    return {
        "edge_color"
        if content.kind in ("vectors", "shapes")
        else "border_color"
        if is_ring
        else "face_color": content.colours
    }


def _names(content: Content) -> dict[str, Any]:
    text = {"string": "{name}", "color": content.look["edge_color"], "anchor": "upper_right", "size": 11}
    if content.inset == "scale":  # over its arrow
        text |= {"anchor": "upper_left", "translation": [-np.ptp(content.data[0][:, 0]), 0]}
    return text


def make(content: Content, found: Result, key: str, source: Layer, frame: int | None, **look: Any) -> Layer:
    """`look` overrides the content's own."""
    name = f"{content.title} · {source.name}"
    options = content.look | colouring(content) | placement(source, frame, _ndim(content, source)) | {"name": name}
    if content.is_map:
        options["multiscale"] = len(content.data) > 1
    elif content.kind != "tracks":
        options |= {"ndim": _ndim(content, source), "features": content.features}
    if content.limits:
        options |= {"contrast_limits": content.limits, "rgb": False}
    if content.kind in ("points", "vectors"):
        options.setdefault("projection_mode", "none")
    if content.kind == "shapes" and content.features is not None and "name" in content.features:
        options["text"] = _names(content)
    options |= look
    if content.limits:
        options["colormap"] = colormap(options["colormap"])
    layer = Layer.create(_data(content, options.get("contrast_limits"), frame is not None), options, content.kind)
    if content.limits:
        layer.colorbar.update({"size": (14, 130), "font_size": 8, "tick_length": 3, "visible": True})
        layer.name_overlay.update({"position": layer.colorbar.position, "font_size": 8, "visible": True})
    layer.metadata[LINK] = Link(found, key, weakref.ref(layer), content, name)
    list_labels(layer, 0)
    _finish(layer, content)
    return layer


def fits(layer: Layer, content: Content, source: Layer) -> bool:
    """napari cannot turn a plain layer into a multiscale one, or change its dimensions."""
    return layer.multiscale == (len(content.data) > 1) if content.is_map else layer.ndim == _ndim(content, source)


def update(layer: Layer, content: Content, found: Result, source: Layer, frame: int | None) -> None:
    link = link_of(layer)
    assert link is not None and link.content is not None
    old, limits = link.content, content.limits
    link.result, link.content, keeps_colours = (
        found,
        content,
        is_recoloured(layer, old) and old.variant == content.variant,
    )
    if content.limits:
        if old.title == content.title and not np.allclose(layer.contrast_limits, old.limits, atol=0):  # type: ignore[arg-type]
            limits = tuple(layer.contrast_limits)  # the user's own
        if layer.colormap.name == old.look["colormap"]:
            layer.colormap = colormap(content.look["colormap"])
    elif isinstance(layer, Vectors) and old.title != content.title:
        layer.length = content.look["length"]
    data = _data(content, limits, frame is not None)
    layer.data = [(outline, content.look["shape_type"]) for outline in data] if isinstance(layer, Shapes) else data
    if not (layer.visible or content.is_map):
        layer.set_view_slice()  # napari leaves that out, and would then colour marks that are gone
    if content.features is not None and not content.is_map:
        layer.features = content.features
    if content.limits:
        layer.contrast_limits = limits
    for name, colours in () if keeps_colours else colouring(content).items():
        setattr(layer, name, colours)
    place(layer, source, frame)
    _finish(layer, content)


def list_labels(layer: Layer, frame: int) -> None:
    """Give a Labels layer its table as features. A movie's are those of one frame."""
    content = getattr(link_of(layer), "content", None)
    if content is not None and content.kind == "labels":
        layer.features = by_label(content.features, frame)


def is_recoloured(layer: Layer, content: Content) -> bool:
    ours = {} if content.is_map else colouring(content)
    return any(not np.allclose(getattr(layer, name)[:50], colours[:50], atol=0.01) for name, colours in ours.items())


def _finish(layer: Layer, content: Content) -> None:
    if content.limits:  # give the contrast slider room beyond the limits
        low, high = layer.contrast_limits
        room = 0 if high - low >= (content.period or np.inf) else 2 * (high - low)
        layer.contrast_limits_range = low - room, high + room
    elif not isinstance(layer, Vectors | Image):
        layer.editable = False  # edits go through the widgets, so that the tables follow; a duplicate is the user's


def look_of(layer: Layer) -> dict[str, Any]:
    """The display settings, as JSON, in the form that a layer's constructor takes."""
    look = {"name": layer.name.removesuffix(STALE), "visible": layer.visible, "opacity": layer.opacity}
    look["blending"], content = str(layer.blending), getattr(link_of(layer), "content", None)
    if isinstance(layer, Image):
        look |= {"contrast_limits": [float(limit) for limit in layer.contrast_limits], "gamma": layer.gamma}
        look |= {"colormap": layer.colormap.name, "interpolation2d": str(layer.interpolation2d)}
    elif isinstance(layer, Vectors):
        look |= {"length": float(layer.length), "edge_width": float(layer.edge_width)}
        look["edge_color"] = layer.edge_color[0].tolist()
    elif isinstance(layer, Points):
        look |= {"size": float(layer.size[0]), "symbol": str(layer.symbol[0])}
        look |= {"border_color": layer.border_color[0].tolist(), "face_color": layer.face_color[0].tolist()}
    ours = colouring(content) if content is not None and not is_recoloured(layer, content) else {}
    return {name: value for name, value in look.items() if name not in ours}
