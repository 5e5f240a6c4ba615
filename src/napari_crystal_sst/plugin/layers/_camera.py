"""What the canvas shows. The camera's axes are those on view, in their order there, which Transpose changes."""

from typing import Any

import numpy as np
from napari.layers import Layer


def _on_view(viewer: Any, world: np.ndarray) -> np.ndarray:
    """Of places along a layer's axes, the parts along the camera's."""
    return np.pad(world, ((0, 0), (viewer.dims.ndim - world.shape[1], 0)))[:, list(viewer.dims.displayed)]


def in_view(viewer: Any, source: Layer) -> tuple[slice, slice]:
    """The source's rows and columns that the canvas shows."""
    camera, corners = viewer.scene.camera, np.tile(np.array(viewer.dims.point, float), (4, 1))
    half = np.array(viewer.canvas.size) / camera.zoom / 2
    corners[:, list(viewer.dims.displayed[-2:])] = camera.center[-2:] + half * [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    pixels = np.array([source.world_to_data(corner)[-2:] for corner in corners])
    (top, left), (bottom, right) = np.rint([pixels.min(0), pixels.max(0) + 1]).clip(0).astype(int).tolist()
    return slice(top, bottom), slice(left, right)


def bring_into_view(viewer: Any, layer: Layer) -> None:
    """napari's `fit_to_view` fails on an image while a movie is open."""
    corners, camera = _on_view(viewer, layer.extent.world), viewer.scene.camera
    camera.center = tuple(corners.mean(0))
    camera.zoom = 0.95 * np.min(np.array(viewer.canvas.size) / np.maximum(np.ptp(corners[:, -2:], axis=0), 1e-30))


def go_to(viewer: Any, layer: Layer, places: np.ndarray, least_zoom: float) -> None:
    """Step to the frame or the plane of some of a layer's places, and pan to them unless they are in view.

    `least_zoom` is in the screen's pixels to one of the layer's.
    """
    camera, dims = viewer.scene.camera, viewer.dims
    world = np.array([layer.data_to_world(place) for place in (places.min(0), places.max(0))])
    middle = layer.data_to_world(np.quantile(places, 0.5, 0, method="nearest"))
    for axis in (axis for axis in dims.not_displayed if axis >= dims.ndim - layer.ndim):
        dims.set_point(axis, middle[axis - dims.ndim])
    if dims.ndisplay == 2:
        camera.zoom = max(camera.zoom, least_zoom / abs(layer.scale[-1]))
        corners = _on_view(viewer, world)
        if (abs(corners - camera.center[-2:]) > 0.55 * np.array(viewer.canvas.size) / camera.zoom).any():
            camera.center = tuple(corners.mean(0))


def rescale(viewer: Any, center: tuple[float, ...], zoom: float, ratio: np.ndarray) -> None:
    """Go back to a view from before the last axes grew by a ratio."""
    along = _on_view(viewer, ratio[None] - 1)[0] + 1
    viewer.scene.camera.center, viewer.scene.camera.zoom = tuple(center[-len(along) :] * along), zoom / ratio[-2:].max()
