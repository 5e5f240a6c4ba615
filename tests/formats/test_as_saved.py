"""Ordinary files, as other programs and other countries write them."""

import os
import pickle
import sys

import h5py
import matplotlib
import numpy as np
import pandas as pd
import pytest
import tifffile
from files import write_hspy
from PIL import Image
from truth import HEXAGONAL

import napari_crystal_sst as sst
from napari_crystal_sst.formats import _pictures, _tiff
from napari_crystal_sst.synthetic import _crystals as make

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ATOMS = make.noisy(make.crystal(make.positions((40, 48)), HEXAGONAL, 20), 15)
BYTES = np.uint8(255 * (ATOMS - ATOMS.min()) / np.ptp(ATOMS))


def only(path):
    (image,) = sst.read_micrographs(path)
    return image


@pytest.mark.parametrize("ending", ["tif", "png", "bmp"])
@pytest.mark.parametrize("table", ["RdBu_r", "jet", "hsv", "afmhot"])
def test_false_colours_are_taken_off(tmp_path, ending, table):
    picture = Image.fromarray(BYTES)
    picture.putpalette(matplotlib.colormaps[table](np.arange(256), bytes=True)[:, :3].tobytes())
    picture.save(tmp_path / f"a.{ending}")
    np.testing.assert_array_equal(only(tmp_path / f"a.{ending}").data, BYTES)


@pytest.mark.parametrize("ending", ["tif", "png"])
def test_a_photographs_palette_is_looked_up(tmp_path, ending):
    picture = Image.fromarray(np.dstack([BYTES, BYTES[::-1], BYTES[:, ::-1]])).quantize()
    picture.save(tmp_path / f"a.{ending}")
    np.testing.assert_array_equal(only(tmp_path / f"a.{ending}").data, picture.convert("RGB"))


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "f4"])
def test_white_may_be_zero(tmp_path, dtype):
    tifffile.imwrite(tmp_path / "a.tif", (255 - BYTES).astype(dtype), photometric="miniswhite")
    assert np.ptp(only(tmp_path / "a.tif").data.astype(float) - BYTES) == 0


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        ("msec", 1e-3),
        ("Milliseconds", 1e-3),
        ("\\u00B5s", 1e-6),
        ("sec.", 1),
        ("mins", 60),
        ("hours", 3600),
        ("days", 86400),
    ],
)
@pytest.mark.parametrize("length", ["micron", "micrometers"])
def test_imagejs_units(tmp_path, unit, factor, length):
    about = {"axes": "TYX", "finterval": 4, "tunit": unit, "unit": length}
    tifffile.imwrite(tmp_path / "a.tif", np.stack([BYTES] * 6), imagej=True, resolution=(50, 50), metadata=about)
    image = only(tmp_path / "a.tif")
    assert (image.frame_time, *image.pixel_size) == pytest.approx((4 * factor, 20, 20))


@pytest.mark.parametrize("is_thumbnail", [False, True])
def test_a_calibration_on_a_later_page(tmp_path, is_thumbnail):
    fei = (34682, "s", 0, "[Scan]\r\nPixelWidth=2e-11\r\nPixelHeight=3e-11\r\n")
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(BYTES[::4, ::4] if is_thumbnail else BYTES, subfiletype=int(is_thumbnail), metadata=None)
        tiff.write(BYTES, metadata=None, extratags=[fei])
    assert only(tmp_path / "a.tif").pixel_size == pytest.approx((0.03, 0.02))


@pytest.mark.parametrize("shape", [(1, 1, 40, 48), (40, 48, 1), (1, 40, 48, 1), (5, 1, 40, 48), (1, 5, 1, 40, 48, 1)])
def test_axes_of_length_one(tmp_path, shape):
    data = np.resize(ATOMS, shape).astype("f4")
    tifffile.imwrite(tmp_path / "a.tif", data)
    np.testing.assert_array_equal(only(tmp_path / "a.tif").data, data.squeeze())
    assert np.squeeze(sst.analyze(data).image).shape == data.squeeze().shape


@pytest.mark.parametrize("lazy_bytes", [0, 2**28])
def test_an_ome_tiff_in_several_files(tmp_path, monkeypatch, lazy_bytes):
    monkeypatch.setattr(_tiff, "LAZY_BYTES", lazy_bytes)
    movie, part = np.stack([BYTES // 2 + k for k in range(3)]), '<UUID FileName="t{0}.ome.tif">urn:uuid:{0}</UUID>'
    planes = "".join(f'<TiffData FirstT="{k}" PlaneCount="1">{part.format(k)}</TiffData>' for k in range(3))
    for k, frame in enumerate(movie):
        xml = (
            f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{k}">'
            '<Image><Pixels DimensionOrder="XYZCT" Type="uint8" SizeX="48" SizeY="40" SizeZ="1" SizeC="1" SizeT="3">'
            f'<Channel SamplesPerPixel="1"/>{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(tmp_path / f"t{k}.ome.tif", frame, description=xml, metadata=None, ome=False)
    for path in (tmp_path / "t1.ome.tif", tmp_path):
        np.testing.assert_array_equal(np.asarray(only(path).data), movie)
    (tmp_path / "t2.ome.tif").unlink()
    with pytest.raises(sst.InputError, match=r"t2\.ome\.tif, which is missing"):
        only(tmp_path / "t0.ome.tif")


def test_hdf5_is_known_by_what_it_holds(tmp_path):
    write_hspy(tmp_path / "a.hdf5", ATOMS, [(0.2, "Å")] * 2)
    assert only(tmp_path / "a.hdf5").pixel_size == pytest.approx((0.02, 0.02))
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["scan/image"], file["scan/positions"] = ATOMS[None], np.zeros((9, 2))
    np.testing.assert_array_equal(only(tmp_path / "b.h5").data, ATOMS)


@pytest.mark.parametrize("lazy_bytes", [0, 2**28])
def test_an_animation_that_turns_to_colour(tmp_path, monkeypatch, lazy_bytes):
    monkeypatch.setattr(_pictures, "LAZY_BYTES", lazy_bytes)
    movie = np.zeros((6, 40, 48, 3), np.uint8)
    for k in range(6):
        movie[k, :, k] = (200, 0, 0) if k > 3 else 90
    Image.fromarray(movie[0]).save(tmp_path / "a.gif", save_all=True, append_images=map(Image.fromarray, movie[1:]))
    data = only(tmp_path / "a.gif").data
    assert hasattr(data, "dask") == (lazy_bytes == 0)
    np.testing.assert_array_equal(np.asarray(pickle.loads(pickle.dumps(data))[::-1]), movie[::-1])


@pytest.mark.parametrize(
    ("title", "encoding"),
    [
        ("Kanal: Z\nBreite: 4,800 nm\nHöhe: 2,000 nm", "cp1252"),
        ("Canal : Z\nLargeur : 48 Å\nHauteur : 20 Å", "utf-8"),
        ("Канал: Z\nШирина: 4,8 нм\nВысота: 2 нм", "utf-8"),
        ("チャンネル: Z\n幅: 4.8 nm\n高さ: 2 nm\n単位: m", "shift-jis"),
    ],
)
def test_titles_in_other_languages(tmp_path, title, encoding):
    np.savetxt(tmp_path / "a.txt", ATOMS, header=title, encoding=encoding)
    assert only(tmp_path / "a.txt").pixel_size == pytest.approx((0.05, 0.1))


@pytest.mark.parametrize("angle", range(0, 60, 5))
def test_no_edge_of_a_tilted_surface_is_taken_for_coordinates(tmp_path, angle):
    surface = make.noisy(make.crystal(make.positions((40, 48)), HEXAGONAL, angle), 25)
    np.savetxt(tmp_path / "a.txt", surface + 1.3 * np.ptp(surface) * np.add.outer(np.arange(40), np.arange(48)), "%.5g")
    assert only(tmp_path / "a.txt").data.shape == (40, 48)


@pytest.mark.parametrize("order", ["rows", "columns", "shuffled", "y up"])
@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ",", "index": False}, {"sep": " ", "index": False}])
def test_a_table_of_x_y_and_z(tmp_path, order, options):
    y, x = np.mgrid[:40, :48].reshape(2, -1)
    table = pd.DataFrame({"Z": ATOMS.ravel(), "Y[Å]": (-0.5 if order == "y up" else 0.5) * y, "X[Å]": x + 7.0})
    table = table.sort_values("X[Å]", kind="stable") if order == "columns" else table
    table = (table.sample(frac=1, random_state=0) if order == "shuffled" else table).reset_index(drop=True)
    table.to_csv(tmp_path / "a.csv", **options)
    image = only(tmp_path / "a.csv")
    np.testing.assert_allclose(image.data, ATOMS, atol=1e-6)
    assert image.pixel_size == pytest.approx((0.05, 0.1))


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")
def test_a_name_that_is_not_utf_8(tmp_path):
    np.save(path := tmp_path / os.fsdecode(b"5 \xb5m.npy"), ATOMS)
    assert only(path).name == "5 µm"
