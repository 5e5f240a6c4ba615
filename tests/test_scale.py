import os
import signal
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
import tifffile
from distributed import Client, LocalCluster
from truth import HEXAGONAL, assert_same, gap

import napari_crystal_sst as sst
from napari_crystal_sst import _lazy
from napari_crystal_sst.analysis._movie import Series
from napari_crystal_sst.analysis._tiles import Tiling
from napari_crystal_sst.io import _pixels
from napari_crystal_sst.synthetic import _crystals as make


class Stop(Exception):
    pass


def stop_at(share):
    def progress(done, message):
        if done >= share:
            raise Stop

    return progress


@pytest.fixture(scope="module")
def movie():
    """A round grain shrinks past the size of its neighbour, two dislocations pass each other, and frame 3 is blank."""
    points, burgers, frames = make.positions((300, 384)), make.edges(HEXAGONAL, 30)[0], []
    for frame in range(8):
        slip = make.dislocation(points, 270 - 90j + (frame - 4) * burgers, burgers)
        slip += make.dislocation(points, 270 - 160j - (frame - 4) * burgers, -burgers)
        first, second = abs(points - 90 + 90j) < 58 - 3 * frame, abs(points - 90 + 225j) < 46
        inside = make.crystal(points, HEXAGONAL, np.where(first, 5, 52))
        frames.append(
            make.noisy(np.where(first | second, inside, make.crystal(points - slip, HEXAGONAL, 30)), 15, frame)
        )
    frames[3][:] = 0
    return np.array(frames)


@pytest.fixture(scope="module")
def found(movie):
    return sst.analyze(movie, frame_time=0.5, pixel_size=0.03)


def test_a_movies_frames_compare_with_each_other(movie, found):
    assert found.angle.shape == found.grains.shape == movie.shape
    np.testing.assert_allclose(found.angle[0], sst.analyze(movie[0]).angle, atol=1e-3)
    swollen = make.crystal(make.positions((200, 200)) / np.array([1, 1.01])[:, None, None], HEXAGONAL)
    assert np.asarray(sst.analyze(swollen).strain_xx[:, 100, 100]) == pytest.approx([0, 0.01], abs=2e-4)


def test_grains_keep_their_labels_across_a_blank_frame(found):
    labels = np.asarray(found.grains[:, 90, 90])
    assert labels.tolist() == [2, 2, 2, 0, 2, 2, 2, 2]
    shrinking = found.grain_table.query("label == 2")
    assert shrinking["equivalent_diameter"].to_numpy() == pytest.approx(116 - 6 * shrinking["frame"], abs=6)
    assert shrinking["time"].tolist() == [0, 0.5, 1, 2, 2.5, 3, 3.5]
    assert "No crystal is seen in frame 3." in found.warnings
    assert (np.asarray(found.bd[3]) == 1).all()


def test_dislocations_are_tracked_by_their_burgers_vectors(found):
    tracks = found.defects.query("kind == 'dislocation' and col > 200").groupby("track")
    assert tracks.size().tolist() == [7, 7]
    assert (tracks[["burgers_x", "burgers_y"]].std() < 0.3).all(axis=None)


def test_a_movie_that_starts_blank_or_is_all_blank(movie):
    assert sst.analyze(movie[3:5]).frame_table["grains"].tolist() == [0, 3]
    with pytest.raises(sst.NoLatticeError, match="No frame"):
        sst.analyze(movie[[3, 3]])


def test_a_dask_movie_is_stored_and_exported(movie, found, tmp_path):
    stored = sst.analyze(da.from_array(movie, (2, 100, 100)), frame_time=0.5, pixel_size=0.03, store=tmp_path / "a")
    assert_same(stored, found)
    stored.export(tmp_path / "out")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out/vol.tif"), found.vol)
    assert sst.read_micrographs(tmp_path / "out/vol.tif")[0].frame_time == 0.5


@pytest.mark.parametrize("options", [{}, {"pixel_size": (1.04, 1)}], ids=["square", "oblong"])
def test_tiles_leave_no_seams(phase_field, options):
    image = make.noisy(phase_field, 10)
    whole, tiled = sst.analyze(image, **options), sst.analyze(image, tile_size=128, **options)
    assert np.quantile(gap(tiled.angle, whole.angle, 60) / whole.angle_error, 0.995) < 0.5
    assert np.quantile(abs(tiled.strain_xx - whole.strain_xx) / whole.strain_error, 0.995) < 0.5
    assert (tiled.grains == whole.grains).mean() > 0.995
    assert len(whole.defects) > 10
    columns = ["row", "col", "burgers_x", "burgers_y"]
    np.testing.assert_allclose(*(x.defects.sort_values("row")[columns] for x in (tiled, whole)), atol=0.5)


def test_a_large_image_is_lazy_and_has_a_pyramid(tmp_path):
    lattice = sst.Lattice(36, 36, 90)
    tile = np.interp(make.crystal(make.positions((360, 360)), lattice), (0, 1), (0, 255)).astype(np.uint8)
    found = sst.analyze(da.from_array(np.tile(tile, (7, 21)), 1000), store=tmp_path / "a")
    assert [level.shape for level in found._pyramid("angle")] == [(2520, 7560), (1260, 3780), (630, 1890)]
    assert gap(_lazy.read(found._pyramid("angle")[2][50:-50, 50:-50]), 0, 90).max() < 0.01
    assert found.grain_table["area"].tolist() == [2520 * 7560]
    assert _lazy.read(found._image_level(2)).mean() == pytest.approx(tile.mean(), abs=1.5)


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: calls.append(args) or original(*args))
    return calls


def test_an_interrupted_movie_resumes(movie, found, tmp_path, monkeypatch):
    options = {"frame_time": 0.5, "pixel_size": 0.03, "store": tmp_path / "a"}
    monkeypatch.setattr("napari_crystal_sst.analysis._work._threads", lambda: 1)
    frames, blocks = counted(monkeypatch, Series, "measure"), counted(monkeypatch, _pixels, "_copy")
    for share in (0.25, 0.8):  # among the frames, then while writing
        with pytest.raises(Stop):
            sst.analyze(movie, **options, progress=stop_at(share))
        for path in ("a", "a.partial", "a.partial/result"):
            with pytest.raises(sst.InputError, match="unfinished"):
                sst.load(tmp_path / path)
    assert_same(sst.analyze(movie, **options), found)
    assert (len(frames), len(blocks)) == (8, 8 * 10)
    assert [path.name for path in tmp_path.iterdir()] == ["a"]


def test_a_resumed_run_notices_that_pixels_have_changed(phase_field, tmp_path, monkeypatch):
    with pytest.raises(Stop):
        sst.analyze(phase_field, tile_size=256, store=tmp_path / "a", progress=stop_at(0.9))
    tiles = counted(monkeypatch, Tiling, "fields")
    resumed = sst.analyze(phase_field[::-1], tile_size=256, store=tmp_path / "a")
    assert len(tiles) == 4
    assert_same(resumed, sst.analyze(phase_field[::-1], tile_size=256))


def test_a_cluster_gives_the_same_though_a_worker_is_killed(movie, found):
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        victim, ran = min(client.run(os.getpid).values()), []

        def kill_once(done, message):
            if 0 < done < 1 and not ran:
                ran.append(sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()))
                os.kill(victim, signal.SIGKILL)

        spread = sst.analyze(movie, frame_time=0.5, pixel_size=0.03, progress=kill_once)
        assert ran == [4]
        assert victim not in client.run(os.getpid).values()
    assert_same(spread, found)


def test_analyses_can_run_in_several_threads(image):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda x: sst.analyze(x).angle, [image] * 4))
    assert all(np.array_equal(result, results[0]) for result in results)
