"""Between napari's layers and the library's inputs: images, calibration and regions."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image, Labels, Layer, Points
from PIL import Image as Picture
from PIL import ImageDraw
from scipy import ndimage
from scipy.spatial import KDTree

from napari_crystal_sst._cloud import CLOUD, PointCloud
from napari_crystal_sst._errors import InputError
from napari_crystal_sst._lazy import levels, read
from napari_crystal_sst._micrograph import HISTORY, Micrograph, as_micrograph, grey_shape, is_colour
from napari_crystal_sst.analysis.inputs._geometry import is_large
from napari_crystal_sst.plugin.layers._results import mark_opened
from napari_crystal_sst.views._points import look_of

_TYPED = "typed pixel size"
#: napari's names for those that files have.
_UNITS = {"Å": "angstrom"} | {unit: unit for unit in ("pm", "nm", "µm", "mm", "m")}


def full_data(layer: Layer) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def frame_in_view(viewer: Any, layer: Layer) -> int:
    if layer.ndim != 3:
        return 0
    return int(np.clip(round(layer.world_to_data(viewer.dims.point)[0]), 0, len(full_data(layer)) - 1))


def voxel_in_view(viewer: Any, layer: Layer) -> tuple[int, ...]:
    """Where the sliders stand, for the hidden ones too."""
    at = np.rint(layer.world_to_data(viewer.dims.point)).clip(0, np.array(full_data(layer).shape[:3]) - 1)
    return tuple(at.astype(int).tolist())


def image_layer(image: Micrograph) -> tuple[Any, dict[str, Any]]:
    """The data and the arguments of the Image layer that shows a micrograph."""
    data, shape = image.data, grey_shape(image.data.shape)
    scale = [*[image.frame_time or 1] * (len(shape) - 2), *(image.pixel_size or (1, 1))]
    units = [*["s" if image.frame_time else "pixel"] * (len(shape) - 2), *["nm" if image.pixel_size else "pixel"] * 2]
    axes = ["time" if image.frame_time else "frame", "y", "x"][-len(shape) :]
    if image.plane_spacing and len(shape) == 3:
        scale[0], units[0], axes[0] = image.plane_spacing, "nm", "z"
    options = {"name": image.name, "scale": scale, "units": units, "axis_labels": axes, "rgb": is_colour(data.shape)}
    if image.history.sentences:
        options["metadata"] = {HISTORY: image.history}
    if not hasattr(data, "dask") and not data.dtype.isnative:
        data = data.astype(data.dtype.newbyteorder("="))
    if not options["rgb"]:
        # Hot pixels would leave the atoms black.
        middle = tuple(slice(max(0, n // 2 - 512), n // 2 + 512) for n in shape[-2:])
        values = read(data[tuple(n // 2 * bool(image.plane_spacing) for n in shape[:-2])][middle]).astype(float)
        values = values[np.isfinite(values)]
        if values.size and np.ptp(limits := np.quantile(values, [0.001, 0.999])) > 0:
            options["contrast_limits"] = limits.tolist()
    if is_large(shape):
        data, binned = da.asarray(data), (len(shape) - 2, len(shape) - 1)
        shrunk = (
            da.coarsen(np.mean, data, dict.fromkeys(binned, 2**n), trim_excess=True) for n in range(1, levels(shape))
        )
        return [data, *(level.astype(data.dtype) for level in shrunk)], options | {"multiscale": True}
    return data, options


def points_layer(cloud: PointCloud) -> tuple[Any, dict[str, Any]]:
    """The data and the arguments of the Points layer that shows a list of places."""
    places, width = cloud.places, cloud.places.shape[1]
    apart = KDTree(places).query(places[:: 1 + len(places) // 500], [2])[0] if len(places) > 1 else 1
    options = look_of(places, float(np.median(apart)) or 1) | {
        "name": cloud.name,
        "face_color": "#c8ccd2",
        "ndim": width,
    }
    options |= {"units": [_UNITS.get(cloud.unit, "pixel")] * width, "axis_labels": ("z", "y", "x")[-width:]}
    return places, options | {"features": cloud.columns, "metadata": {CLOUD: replace(cloud, places=None, columns=None)}}


def calibrate(
    source: Image, size: tuple[float, ...] | None, followers: Sequence[Layer] = (), axes: int = 2
) -> np.ndarray:
    """Give a layer's last axes a size in nm, or none, and keep what was drawn on it in place. Returns the factor."""
    source.metadata[_TYPED] = size
    ratio = np.divide(size or 1, np.abs(source.scale[-axes:]))
    for layer in (*followers, source):
        own = ratio[-layer.ndim :]
        layer.scale = [*layer.scale[:-axes], *(layer.scale[-axes:] * own)]
        layer.translate = [*layer.translate[:-axes], *(layer.translate[-axes:] * own)]
        layer.units = [*layer.units[:-axes], *["nm" if size else "pixel"] * len(own)]
    return ratio


def typed_size(layer: Image, size: tuple[float, ...] | None) -> tuple[float, ...] | None:
    """The layer's pixel or voxel size if the user gave it, and not its file."""
    typed = layer.metadata.get(_TYPED) or ()
    return size if size and len(size) == len(typed) and np.allclose(size, typed, rtol=1e-9, atol=0) else None


def add_layers(viewer: Any, layers: Sequence[Layer]) -> None:
    """The first is an image, which gets a scale bar if it is calibrated."""
    for layer in layers:
        mark_opened(layer)
        viewer.add_layer(layer)
    if as_micrograph(layers[0]).pixel_size:
        show_scale_bar(viewer)
    show_in_depth(viewer, layers[0])
    viewer.fit_to_view(layers=layers[:1])


def show_in_depth(viewer: Any, layer: Layer) -> None:
    """A slice of points shows next to none of them."""
    if isinstance(layer, Points) and layer.ndim == 3 and len(layer.data) and np.ptp(layer.data[:, 0]):
        viewer.dims.ndisplay = 3


def show_scale_bar(viewer: Any) -> None:
    if viewer is not None:
        viewer.canvas.overlays.scale_bar.visible = True


def to_pixels(points: np.ndarray, layer: Layer, source: Layer) -> np.ndarray:
    """(row, col) in the source's data of points given in another layer's."""
    world = np.array([layer.data_to_world(point)[-2:] for point in points])
    world *= [
        (1 * layer.units[i]).to(source.units[i]).magnitude if layer.units[i].is_compatible_with(source.units[i]) else 1
        for i in (-2, -1)
    ]
    return np.array([source.world_to_data([0] * (source.ndim - 2) + list(point))[-2:] for point in world])


def region(layer: Layer, source: Image, frame: int) -> Callable[[], np.ndarray]:
    """A call that gives the source's pixels under a Labels or a Shapes layer. It is safe in any thread."""
    shape = grey_shape(full_data(source).shape)[-2:]
    if isinstance(layer, Labels):
        labels = full_data(layer)
        labels = labels[min(frame, len(labels) - 1)] if labels.ndim == 3 else labels
        corners = np.array([[0, 0], [1, 0], [0, 1]], float)
        origin, *ends = to_pixels(np.c_[np.zeros((3, layer.ndim - 2)), corners], layer, source)
        matrix = np.linalg.inv((ends - origin).T)
        if labels.shape == shape and np.allclose(matrix, np.eye(2)) and np.allclose(origin, 0, atol=0.1):
            return lambda: read(labels) > 0
        return lambda: ndimage.affine_transform(
            read(labels) > 0, matrix, -matrix @ origin, shape, order=0, mode="grid-constant"
        )
    shapes = zip(layer.data, layer.shape_type, strict=True)
    outlines = [
        _outline(to_pixels(points, layer, source), kind) for points, kind in shapes if kind not in ("line", "path")
    ]
    if not outlines:
        raise InputError(
            f"The layer '{layer.name}' has no area drawn in it: draw a rectangle, an ellipse or a polygon."
        )
    return lambda: _fill(outlines, shape)


def solid_region(layer: Layer, source: Image) -> Callable[[], np.ndarray]:
    """The same for a volume. What was drawn in one plane holds for all."""
    shape = grey_shape(full_data(source).shape)
    if not isinstance(layer, Labels) or layer.ndim < 3:
        flat = region(layer, source, 0)
        return lambda: np.broadcast_to(flat(), shape)
    if (labels := full_data(layer)).shape != shape:
        raise InputError(
            f"The layer '{layer.name}' has shape {labels.shape}, and the volume {shape}: make them the same."
        )
    return lambda: read(labels) > 0


def last_line(layer: Layer, source: Layer) -> tuple[int, np.ndarray] | None:
    """The index of the last line in a Shapes layer, and its two ends in the source's pixels."""
    lines = [index for index, kind in enumerate(layer.shape_type) if kind in ("line", "path")]
    ends = to_pixels(layer.data[lines[-1]][[0, -1]], layer, source) if lines else np.zeros((2, 2))
    return (lines[-1], ends) if np.hypot(*(ends[1] - ends[0])) >= 1 else None


def _outline(points: np.ndarray, kind: str) -> np.ndarray:
    if kind != "ellipse":
        return points
    turn = np.linspace(0, 2 * np.pi, 180)[:, None]
    return points.mean(0) + (np.cos(turn) * (points[1] - points[0]) + np.sin(turn) * (points[2] - points[1])) / 2


def _fill(outlines: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    picture = Picture.new("1", (shape[1], shape[0]))
    for outline in outlines:
        ImageDraw.Draw(picture).polygon([(round(col), round(row)) for row, col in outline], fill=1)
    return np.array(picture)
