from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
from interrupting import Stop, counted, stop_at
from scipy.spatial import KDTree
from truth import HEXAGONAL, assert_saved, gap

import napari_crystal_sst as sst
from napari_crystal_sst import _lazy
from napari_crystal_sst.analysis.results._outputs import ANGLE
from napari_crystal_sst.analysis.runs._tiling import Tiling
from napari_crystal_sst.api._outcome import result_of
from napari_crystal_sst.synthetic import _crystals as make


@pytest.mark.parametrize("options", [{}, {"pixel_size": (1.04, 1)}], ids=["square", "oblong"])
def test_tiles_leave_no_seams(phase_field, options):
    image = make.noisy(phase_field, 10)
    whole, tiled = sst.analyze(image, **options), sst.analyze(image, tile_size=128, **options)
    assert np.nanquantile(gap(tiled.angle, whole.angle, 60) / whole.angle_error, 0.95) < 0.6
    assert np.nanquantile(abs(tiled.strain_xx - whole.strain_xx) / whole.strain_error, 0.95) < 0.6
    assert np.nanstd(tiled.residual) == pytest.approx(np.nanstd(whole.residual), rel=0.01)
    assert (tiled.grains == whole.grains).mean() > 0.98
    assert len(whole.defects) > 10
    assert len(tiled.defects) == pytest.approx(len(whole.defects), abs=2)
    distances, _ = KDTree(tiled.defects[["row", "col"]]).query(whole.defects[["row", "col"]])
    assert np.quantile(distances, 0.8) < 1


def test_a_seam_is_no_rougher_than_the_rest_of_a_map():
    points = make.positions((520, 520))
    image = make.noisy(make.crystal(points + 0.8 * np.sin(points.real / 60), HEXAGONAL, 20), 0)
    whole, tiled = sst.analyze(image), sst.analyze(image, tile_size=256)
    for name in ("strain_xx", "displacement_x"):
        steps = [np.sqrt((np.diff(getattr(found, name)) ** 2).mean(0)) for found in (whole, tiled)]
        assert steps[1][240:280].max() < 1.25 * steps[0][240:280].max()
    assert abs(tiled.displacement_x - whole.displacement_x).max() < 0.1


def test_a_large_image_is_lazy_and_has_a_pyramid(tmp_path):
    lattice = sst.Lattice(36, 36, 90)
    tile = np.interp(make.crystal(make.positions((360, 360)), lattice), (0, 1), (0, 255)).astype(np.uint8)
    found = sst.analyze(da.from_array(np.tile(tile, (7, 21)), 1000), store=tmp_path / "a")
    assert [level.shape for level in result_of(found).pyramid(ANGLE)] == [(2520, 7560), (1260, 3780), (630, 1890)]
    assert gap(_lazy.read(result_of(found).pyramid(ANGLE)[2][50:-50, 50:-50]), 0, 90).max() < 0.01
    assert found.grain_table["area"].tolist() == [2520 * 7560]
    assert _lazy.read(result_of(found).image_level(2)).mean() == pytest.approx(tile.mean(), abs=1.5)


def test_a_resumed_run_notices_that_pixels_have_changed(phase_field, tmp_path, monkeypatch):
    with pytest.raises(Stop):
        sst.analyze(phase_field, tile_size=256, store=tmp_path / "a", progress=stop_at(0.9))
    tiles = counted(monkeypatch, Tiling, "fields")
    resumed = sst.analyze(phase_field[::-1], tile_size=256, store=tmp_path / "a")
    assert len(tiles) == 4
    assert_saved(resumed, sst.analyze(phase_field[::-1], tile_size=256))


def test_analyses_can_run_in_several_threads(image):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda x: sst.analyze(x).angle, [image] * 4))
    assert all(np.array_equal(result, results[0]) for result in results)
