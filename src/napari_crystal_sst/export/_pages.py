"""The figure of any kind of result."""

from matplotlib.figure import Figure

from napari_crystal_sst.analysis.results._planar import planar
from napari_crystal_sst.analysis.results._points import PointsResult
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._volume import VolumeResult
from napari_crystal_sst.export._figure import Page
from napari_crystal_sst.export._grid import draw_page
from napari_crystal_sst.export._slices import draw_slices


def draw(found: Result, page: Page) -> Figure:
    return (
        draw_slices(found, page) if isinstance(found, VolumeResult | PointsResult) else draw_page(planar(found), page)
    )
