"""Videos in and out."""

import pickle
import sys

import av
import numpy as np
import pytest

import napari_crystal_sst as sst
from napari_crystal_sst.cli._main import main

#: Each frame has its own grey.
FRAMES = (np.linspace(20, 230, 70)[:, None, None] + np.zeros((48, 64))).astype(np.uint8)


def written(path, codec, frames=FRAMES, rate=25):
    with av.open(str(path), "w") as video:
        stream = video.add_stream(codec, rate, {"g": "12"})
        stream.height, stream.width = frames.shape[1:3]
        stream.pix_fmt = {"mjpeg": "yuvj420p", "ffv1": "gray"}.get(codec, "yuv420p")
        for frame in frames:
            video.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "gray" if frame.ndim == 2 else "rgb24")))
        video.mux(stream.encode())
    return path


def read(path):
    with pytest.warns(UserWarning, match="playback"):
        return sst.read_micrographs(path)[0]


@pytest.mark.parametrize(
    ("name", "codec"),
    [("a.mp4", "libx264"), ("a.mp4", "mpeg4"), ("a.avi", "mjpeg"), ("a.avi", "libx264"), ("a.AVI", "ffv1")],
)
def test_any_frame_is_read_in_any_order_with_the_frame_time(tmp_path, name, codec):
    movie = read(written(tmp_path / name, codec))
    assert (movie.data.shape, movie.frame_time) == (FRAMES.shape, 0.04)
    with av.open(str(tmp_path / name)) as video:
        played = np.array([frame.to_ndarray(format="gray") for frame in video.decode(video=0)])
    assert abs(played.astype(int) - FRAMES).mean() < 2
    for index in (50, 3, 4, 69, 13, 0):
        assert np.array_equal(movie.data[index], played[index])
    assert np.array_equal(pickle.loads(pickle.dumps(movie.data)), played)


def test_colours_are_kept(tmp_path):
    frames = np.stack([FRAMES, FRAMES // 2, 0 * FRAMES], -1)
    assert read(written(tmp_path / "a.mp4", "libx264", frames)).data.shape == frames.shape


def test_a_cut_file_and_a_missing_library_are_named(tmp_path, monkeypatch):
    (tmp_path / "cut.mp4").write_bytes(written(tmp_path / "a.mp4", "libx264").read_bytes()[:900])
    with pytest.raises(sst.InputError, match=r"cut\.mp4.*truncated"):
        sst.read_micrographs(tmp_path / "cut.mp4")
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(sst.InputError, match=r"napari-crystal-sst\[video\]"):
        sst.read_micrographs(tmp_path / "a.mp4")


@pytest.mark.parametrize("name", ["view.mp4", "view.avi"])
def test_the_view_is_written_with_a_running_clock(tmp_path, name):
    still = sst.sample("small_angle").data[:200, :200]
    found = sst.analyze(np.array([still] * 3), frame_time=2)
    found.save_video(tmp_path / name, rate=5)
    video = read(tmp_path / name)
    assert (len(video.data), video.frame_time) == (3, 0.2)
    rows, cols = np.nonzero(abs(np.diff(video.data[:2].compute().astype(int), axis=0)[0]).max(-1) > 80)
    assert rows.max() < 40 < 1150 < cols.min()  # nothing else changes
    with pytest.raises(sst.InputError, match="exists"):
        found.save_video(tmp_path / name)
    with pytest.raises(sst.InputError, match="One image"):
        sst.analyze(still).save_video(tmp_path / "one.mp4")


def test_the_command_registers_a_video_and_writes_one(tmp_path):
    image = sst.sample("vacancies").data
    image = np.interp(image, (image.min(), image.max()), (0, 255)).astype(np.uint8)
    written(tmp_path / "in.avi", "ffv1", np.array([image[k : 256 + k, :256] for k in (0, 2, 4)]))
    assert main(["analyze", str(tmp_path / "in.avi"), "-o", str(tmp_path), "--video", "--no-average", "-q"]) == 0
    assert len(read(tmp_path / "in/movie.mp4").data) == 3
    found = sst.load(tmp_path / "in.sst.zarr")
    assert found.frame_table["time"].tolist() == [0, 0.04, 0.08]
    assert abs(found.frame_table["drift_row"]).max() < 0.2
    assert (tmp_path / "in/tracks.csv").is_file()
