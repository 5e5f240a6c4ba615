"""Files that lie differently hold the same pixels."""

import struct

import h5py
import imagecodecs
import numpy as np
import pandas as pd
import pytest
import scipy.io
import tifffile
from files import write_berkeley_emd, write_hspy
from PIL import Image, ImageOps
from rsciio import emd

import napari_crystal_sst as sst
from napari_crystal_sst.formats import _read, _tiff

MOVIE = np.random.default_rng(0).integers(0, 255, (12, 40, 50), np.uint8)
PIXELS, TINTED = MOVIE[0], np.dstack([MOVIE[0], MOVIE[0] // 2, MOVIE[0] // 3])
NM, FOCUS, TIME = (0.02, "nm"), (5, "nm"), (1, "s")
pytestmark = pytest.mark.filterwarnings("ignore:.*are taken:UserWarning", "ignore::DeprecationWarning")


def assert_reads(path, *expected):
    images = sst.read_micrographs(path)
    for image, pixels in zip(images, expected, strict=True):
        np.testing.assert_array_equal(np.asarray(image.data), pixels, strict=False)
        assert image.data.shape == pixels.shape
    return images[0]


def frame_by_frame(path):
    for frame in MOVIE:
        tifffile.imwrite(path, frame, append=True)


def by_hyperspy(path):
    axes = [{"name": "", "units": "nm", "scale": 1, "offset": 0, "navigate": i == 0} for i in range(3)]
    metadata = {"General": {"title": "a"}, "Signal": {"signal_type": ""}}
    emd.file_writer(str(path), {"data": MOVIE, "axes": axes, "metadata": metadata, "original_metadata": {}})


def struct_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["scan/z"] = MOVIE.transpose(0, 2, 1)
        file["scan/z"].attrs["MATLAB_class"] = np.bytes_("uint8")


def cells(path):
    cell = np.empty(len(MOVIE), object)
    cell[:] = list(MOVIE)
    scipy.io.savemat(path, {"frames": cell})


LAST = np.moveaxis(MOVIE, 0, -1)
LAYOUTS = {
    "appended.tif": (frame_by_frame, MOVIE),
    "channels.tif": (lambda path: tifffile.imwrite(path, MOVIE, imagej=True), MOVIE),
    "three.tif": (lambda path: tifffile.imwrite(path, MOVIE[:3]), MOVIE[:3]),
    "four.tif": (lambda path: tifffile.imwrite(path, MOVIE[:4].astype("f4")), MOVIE[:4]),
    "planar.tif": (lambda path: tifffile.imwrite(path, np.moveaxis(TINTED, -1, 0), photometric="rgb"), TINTED),
    "cmyk.tif": (lambda path: Image.fromarray(TINTED).convert("CMYK").save(path), TINTED),
    "really png.tif": (lambda path: Image.fromarray(PIXELS).save(path, "PNG"), PIXELS),
    "deep.png": (lambda path: path.write_bytes(imagecodecs.png_encode(TINTED + np.uint16(900))), TINTED + 900.0),
    "three.mat": (lambda path: scipy.io.savemat(path, {"a": LAST[..., :3] * 1.0}), MOVIE[:3]),
    "four.mat": (lambda path: scipy.io.savemat(path, {"a": LAST[..., :4]}), MOVIE[:4]),
    "colour.mat": (lambda path: scipy.io.savemat(path, {"a": TINTED}), TINTED),
    "montage.mat": (lambda path: scipy.io.savemat(path, {"a": LAST[:, :, None, :3]}), MOVIE[:3]),
    "struct.mat": (lambda path: scipy.io.savemat(path, {"a": {"b": {"z": PIXELS}, "step": 2}}), PIXELS),
    "struct 7.3.mat": (struct_73, MOVIE),
    "cells.mat": (cells, MOVIE),
    "frame.emd": (lambda path: write_berkeley_emd(path, PIXELS, [NM, NM]), PIXELS),
    "named.emd": (lambda path: write_berkeley_emd(path, MOVIE.T, [NM, NM, TIME], "xyt"), MOVIE),
    "focal.emd": (lambda path: write_berkeley_emd(path, MOVIE, [FOCUS, NM, NM]), MOVIE),
    "last.emd": (lambda path: write_berkeley_emd(path, LAST, [NM, NM, FOCUS]), MOVIE),
    "hyperspy.emd": (by_hyperspy, MOVIE),
    "focal.hspy": (lambda path: write_hspy(path, MOVIE, [FOCUS, (1, ""), (1, "")]), MOVIE),
    "transposed.hspy": (lambda path: write_hspy(path, LAST, [NM, NM, TIME], navigated=(0, 1)), MOVIE),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_pixels_are_found(tmp_path, name):
    write, expected = LAYOUTS[name]
    write(tmp_path / name)
    assert_reads(tmp_path / name, expected)


def test_an_assumption_is_said(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", MOVIE, imagej=True)
    with pytest.warns(UserWarning, match="a.tif: Its 12 planes are taken for frames"):
        assert sst.read_micrographs(tmp_path / "a.tif")[0].assumptions


def test_a_spectrum_image_in_wavelengths_is_no_movie(tmp_path):
    write_hspy(tmp_path / "a.hspy", LAST, [NM, NM, FOCUS], navigated=(0, 1))
    with pytest.raises(sst.InputError, match="spectrum image"):
        sst.read_micrographs(tmp_path / "a.hspy")


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_tiff_is_turned_as_its_tag_says(tmp_path, orientation):
    tifffile.imwrite(tmp_path / "a.tif", PIXELS, extratags=[(274, "H", 1, orientation)])
    picture = Image.fromarray(PIXELS)
    picture.getexif()[274] = orientation
    assert_reads(tmp_path / "a.tif", np.asarray(ImageOps.exif_transpose(picture)))


@pytest.mark.parametrize("factor", [0, 0.5, 8])
@pytest.mark.parametrize("rows", [7, 40])
@pytest.mark.parametrize("lazy_bytes", [0, 10**9])
def test_wrong_byte_counts_are_ignored(tmp_path, monkeypatch, factor, rows, lazy_bytes):
    monkeypatch.setattr(_tiff, "LAZY_BYTES", lazy_bytes)
    tifffile.imwrite(tmp_path / "a.tif", PIXELS.astype("u2"), rowsperstrip=rows, metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        tag = tiff.pages[0].tags["StripByteCounts"]
        tag.overwrite([int(factor * count) for count in tag.value], dtype=4)
    assert_reads(tmp_path / "a.tif", PIXELS)


def test_a_zeiss_tiff_is_calibrated(tmp_path):
    settings = "0\r\n0\r\n0\r\n2.0e-09\r\nAP_WD\r\nWD = 5 mm\r\n"  # for a width of 1024 pixels
    tifffile.imwrite(tmp_path / "a.tif", PIXELS, metadata=None, extratags=[(34118, "B", None, settings.encode())])
    assert assert_reads(tmp_path / "a.tif", PIXELS).pixel_size == pytest.approx((2 * 1024 / 50,) * 2)


SMOOTH = np.add.outer(np.linspace(-50, 50, 40), np.linspace(-60, 60, 50))


@pytest.mark.parametrize(
    ("data", "order", "mode", "version"),
    [
        (MOVIE.astype("i2") - 99, ">", 1, 0),
        (MOVIE.astype("f4"), ">", 2, 20140),
        (MOVIE.view("i1"), "<", 0, 20140),
        (SMOOTH.astype("i1"), ">", 0, 0),
        ((SMOOTH + 128).astype("u1"), "<", 0, 0),
    ],
)
@pytest.mark.parametrize(("angstroms", "size"), [(0.25, (0.025, 0.025)), (-3, None)])
def test_mrc_stacks(tmp_path, data, order, mode, version, angstroms, size):
    shape = (*data.shape[::-1], 1)[:3]
    header = bytearray(1024)
    struct.pack_into(f"{order}10i3f", header, 0, *shape, mode, 0, 0, 0, *shape, *(angstroms * n for n in shape))
    struct.pack_into(f"{order}i", header, 108, version)
    (tmp_path / "a.mrcs").write_bytes(header + data.astype(data.dtype.newbyteorder(order)).tobytes())
    assert assert_reads(tmp_path / "a.mrcs", data).pixel_size == (size and pytest.approx(size))


@pytest.mark.parametrize("lazy_bytes", [0, 10**9])
def test_a_folder_of_numbered_frames_has_a_movie_for_each_channel(tmp_path, monkeypatch, lazy_bytes):
    monkeypatch.setattr(_read, "LAZY_BYTES", lazy_bytes)
    for index, frame in enumerate(MOVIE):
        tifffile.imwrite(tmp_path / f"shot {index} ch1.tif", frame)
        tifffile.imwrite(tmp_path / f"shot {index} ch2.TIF", 255 - frame)
    (tmp_path / "notes 1.txt").write_text("Aligned at noon")
    assert_reads(tmp_path, MOVIE, 255 - MOVIE)
    tifffile.imwrite(tmp_path / "shot 5 ch1.tif", PIXELS[:30])
    with pytest.raises(sst.InputError, match=r"shot 5 ch1\.tif differs"):
        np.asarray(sst.read_micrographs(tmp_path)[0].data)


def test_text_with_channels_and_their_calibration(tmp_path):
    with (tmp_path / "a.asc").open("w", encoding="utf-8") as file:
        for name, frame in zip(("Z", "Current"), MOVIE, strict=False):
            np.savetxt(file, frame, header=f"Channel: {name}\nWidth: 1.0 µm\nHeight: 400 nm")
    assert assert_reads(tmp_path / "a.asc", *MOVIE[:2]).pixel_size == pytest.approx((10, 20))
    assert [image.name for image in sst.read_micrographs(tmp_path / "a.asc")] == ["a Z", "a Current"]


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("corner", [None, "", "y/x"])
def test_text_with_empty_cells_and_coordinates(tmp_path, separator, corner):
    values = PIXELS * 1e-10
    values[20] = values[-1] = values[3, -5:] = values[9, :2] = np.nan
    table = pd.DataFrame(values, np.linspace(4, 0, 40).round(2), np.linspace(-1, 1, 50).round(2))
    table.to_csv(
        tmp_path / "a.dat", sep=separator, index=corner is not None, header=corner is not None, index_label=corner
    )
    assert_reads(tmp_path / "a.dat", values)


def test_a_tilted_surface_keeps_its_first_row(tmp_path):
    np.savetxt(tmp_path / "a.txt", SMOOTH)
    assert_reads(tmp_path / "a.txt", SMOOTH)
