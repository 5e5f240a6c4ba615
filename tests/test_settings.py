"""The settings of the libraries beneath change no result, and are left as they were."""

import logging
import threading
import warnings

import dask
import matplotlib
import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from PIL import Image
from truth import HEXAGONAL, assert_saved

import napari_crystal_sst as sst
from napari_crystal_sst._hushed import hushed
from napari_crystal_sst.synthetic import _crystals as make

ANGLES = [5, 10, 15, 20, 25]
MOVIE = np.stack([make.noisy(make.crystal(make.positions((96, 96)), HEXAGONAL, angle), 15) for angle in ANGLES])


@pytest.mark.parametrize(
    "settings", [{"delayed_pure": True}, {"tokenize.ensure-deterministic": True}, {"scheduler": "sync"}]
)
def test_dask(settings):
    with dask.config.set(settings):
        found = sst.analyze(MOVIE)
        assert found.grain_table["angle"].tolist() == pytest.approx(ANGLES, abs=0.2)
        assert found.angle[:, 48, 48].compute().tolist() == pytest.approx(ANGLES, abs=0.2)


@pytest.mark.parametrize("settings", [{"default_zarr_format": 2}, {"array.order": "F"}])
def test_zarr(tmp_path, settings):
    found = sst.analyze(MOVIE[:2])
    with zarr.config.set(settings):
        found.save(tmp_path / "a")
        assert_saved(sst.load(tmp_path / "a"), found)
    assert_saved(sst.load(tmp_path / "a"), found)


def test_matplotlib(tmp_path):
    found = sst.analyze(MOVIE[0])
    found.save_figure(tmp_path / "plain.png")
    theirs = {"image.origin": "lower", "savefig.bbox": "tight", "text.usetex": True, "axes.grid": True}
    with matplotlib.rc_context(theirs):
        found.save_figure(tmp_path / "theirs.png")
        assert {name: matplotlib.rcParams[name] for name in theirs} == theirs
    np.testing.assert_array_equal(Image.open(tmp_path / "plain.png"), Image.open(tmp_path / "theirs.png"))


def test_pillows_limit_on_the_size(tmp_path, monkeypatch):
    Image.fromarray(np.eye(64, dtype="u1")).save(tmp_path / "a.png")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert (sst.read_micrographs(tmp_path / "a.png")[0].data.trace(), Image.MAX_IMAGE_PIXELS) == (64, 10)


def test_numpy_raising_on_every_floating_point_error(tmp_path, image):
    plain = sst.analyze(image)
    with np.errstate(all="raise"):
        found = sst.analyze(image)
        pd.testing.assert_frame_equal(found.atoms, plain.atoms)
        found.export(tmp_path / "a")
        found.save(tmp_path / "b")
        sst.correct_scan(image)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a/vol.tif"), plain.vol)


def test_only_the_reading_thread_is_hushed(caplog):
    def speak(words):
        warnings.warn(words, stacklevel=1)
        logging.getLogger("tifffile").warning(words)

    with warnings.catch_warnings(record=True, action="always") as seen:
        before = list(warnings.filters)
        with hushed("tifffile"):
            speak("ours")
            (other := threading.Thread(target=speak, args=["theirs"])).start()
            other.join()
        speak("later")
        assert warnings.filters == before
    assert [str(warning.message) for warning in seen] == caplog.messages == ["theirs", "later"]
