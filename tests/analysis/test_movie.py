import os
import signal

import dask.array as da
import numpy as np
import pytest
import tifffile
from distributed import Client, LocalCluster
from interrupting import Stop, counted, stop_at
from truth import HEXAGONAL, assert_same, assert_saved

import napari_crystal_sst as sst
from napari_crystal_sst.analysis.runs import _following
from napari_crystal_sst.store import _nodes
from napari_crystal_sst.synthetic import _crystals as make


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
    assert_saved(stored, found)
    stored.export(tmp_path / "out")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out/vol.tif"), stored.vol)
    assert sst.read_micrographs(tmp_path / "out/vol.tif")[0].frame_time == 0.5


def test_an_interrupted_movie_resumes(movie, found, tmp_path, monkeypatch):
    options = {"frame_time": 0.5, "pixel_size": 0.03, "store": tmp_path / "a"}
    monkeypatch.setattr("napari_crystal_sst.analysis.runs._checkpoints._threads", lambda: 1)
    frames, blocks = counted(monkeypatch, _following, "_measure"), counted(monkeypatch, _nodes, "Rounder")
    for share in (0.25, 0.7):  # among the frames, then while writing
        with pytest.raises(Stop):
            sst.analyze(movie, **options, progress=stop_at(share))
        for path in ("a", "a.partial", "a.partial/result"):
            with pytest.raises(sst.InputError, match="unfinished"):
                sst.load(tmp_path / path)
    assert_saved(sst.analyze(movie, **options), found)
    assert (len(frames), len(blocks)) == (7, 8)  # the first frame is measured with the lattice
    assert [path.name for path in tmp_path.iterdir()] == ["a"]


def test_a_cluster_gives_the_same_though_a_worker_is_killed(movie, found):
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        victim, ran = min(client.run(os.getpid).values()), []

        def kill_once(done, message):
            if 0.2 < done < 0.8 and not ran:
                ran.append(sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()))
                os.kill(victim, signal.SIGKILL)

        spread = sst.analyze(movie, frame_time=0.5, pixel_size=0.03, progress=kill_once)
        assert ran == [4]  # the first frame is measured with the lattice, and then two for each worker
        assert victim not in client.run(os.getpid).values()
    assert_same(spread, found)
