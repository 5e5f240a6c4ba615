import struct

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import tifffile
from files import write_berkeley_emd, write_hspy
from PIL import Image

import napari_crystal_sst as sst
from napari_crystal_sst.formats import _arrays, _instruments, _tiff

PIXELS = np.random.default_rng(0).integers(0, 255, (40, 50), np.uint8)


MOVIE = np.stack([PIXELS, PIXELS[::-1], 255 - PIXELS, PIXELS // 2, PIXELS // 3])


def only(path):
    (image,) = sst.read_micrographs(path)
    return image


def write_mrc(path, shape, cell, data=PIXELS):
    header = struct.pack("<10i3f", *shape[::-1], 6, 0, 0, 0, *shape[::-1], *(cell * n for n in shape[::-1]))
    path.write_bytes(header.ljust(1024, b"\0") + data.astype("<u2").tobytes())


def write_mat_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["phi"] = PIXELS.T
        file["phi"].attrs["MATLAB_class"] = np.bytes_("uint8")


WRITERS = {
    "7.3.mat": write_mat_73,
    "a.png": lambda path: Image.fromarray(PIXELS).save(path),
    "rgb.png": lambda path: Image.fromarray(PIXELS).convert("RGB").save(path),
    "16 bit.png": lambda path: Image.fromarray(PIXELS.astype(np.uint16)).save(path),
    "a.gif": lambda path: Image.fromarray(PIXELS).save(path),
    "Пример [1] 結晶.TIF": lambda path: tifffile.imwrite(path, PIXELS),
    "lzw.tiff": lambda path: tifffile.imwrite(path, PIXELS, compression="lzw"),
    "palette.tif": lambda path: tifffile.imwrite(
        path, 255 - PIXELS, photometric="palette", colormap=np.tile(257 * np.arange(255, -1, -1, np.uint16), (3, 1))
    ),
    "a.npy": lambda path: np.save(path, PIXELS.astype(">f8")[None]),
    "a.mat": lambda path: scipy.io.savemat(path, {"phi": PIXELS, "note": "text", "step": 3}),
    "a.hspy": lambda path: write_hspy(path, PIXELS, [(1, ""), (1, "")]),
    "a.mrc": lambda path: write_mrc(path, (1, 40, 50), 1),
    "pandas.csv": lambda path: pd.DataFrame(PIXELS).to_csv(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_pixels_come_back_with_no_calibration(tmp_path, name):
    WRITERS[name](tmp_path / name)
    image = only(tmp_path / name)
    np.testing.assert_array_equal(image.data, PIXELS)
    assert (image.name, image.pixel_size) == ((tmp_path / name).stem, None)


@pytest.mark.parametrize("name", [name for name in WRITERS if not name.endswith(".csv")])
@pytest.mark.parametrize("kept", [0, 0.02, 0.6])
def test_a_truncated_file_is_refused(tmp_path, name, kept):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(sst.InputError, match=r"empty|truncated|no image") as caught:
        sst.read_micrographs(path)
    assert str(caught.value).startswith(name)


CALIBRATED = {
    "a.emd": lambda path: write_berkeley_emd(path, MOVIE, [(0.5, "[s]"), (0.04, "[n_m]"), (0.02, "[n_m]")]),
    "imagej.tif": lambda path: tifffile.imwrite(
        path, MOVIE, imagej=True, resolution=(50, 25), metadata={"unit": "nm", "axes": "TYX", "finterval": 0.5}
    ),
    "ome.ome.tif": lambda path: tifffile.imwrite(
        path, MOVIE, metadata={"axes": "TYX", "PhysicalSizeX": 2e-5, "PhysicalSizeY": 4e-5, "TimeIncrement": 0.5}
    ),
    "a.hspy": lambda path: write_hspy(path, MOVIE, [(500, "ms"), (0.4, "Å"), (20, "pm")]),
}


@pytest.mark.parametrize("name", CALIBRATED)
@pytest.mark.parametrize("lazy", [False, True])
def test_calibrated_movies(tmp_path, monkeypatch, name, lazy):
    for module in (_tiff, _instruments) * lazy:
        monkeypatch.setattr(module, "LAZY_BYTES", 0)
    CALIBRATED[name](tmp_path / name)
    image = only(tmp_path / name)
    assert hasattr(image.data, "dask") == lazy
    np.testing.assert_array_equal(image.data, MOVIE)
    assert (*image.pixel_size, image.frame_time) == pytest.approx((0.04, 0.02, 0.5))


def test_large_compressed_tiffs_and_arrays_are_lazy(tmp_path, monkeypatch):
    for module in (_tiff, _arrays):
        monkeypatch.setattr(module, "LAZY_BYTES", 0)
    tifffile.imwrite(tmp_path / "a.tif", MOVIE, compression="zlib", tile=(16, 16))
    np.save(tmp_path / "a.npy", MOVIE)
    for name in ("a.tif", "a.npy"):
        np.testing.assert_array_equal(only(tmp_path / name).data[1:3, 5:].compute(), MOVIE[1:3, 5:])


@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_tiffs_palette_gives_its_values_whatever_its_size(tmp_path, monkeypatch, colour, lazy):
    if lazy:
        monkeypatch.setattr(_tiff, "LAZY_BYTES", 0)
    falling = 257 * np.arange(255, -1, -1, np.uint16)
    palette = np.array([falling, falling[::-1] if colour else falling, falling])
    tifffile.imwrite(tmp_path / "a.tif", 255 - PIXELS, photometric="palette", colormap=palette)
    data = only(tmp_path / "a.tif").data
    assert hasattr(data, "dask") == lazy
    np.testing.assert_array_equal(data, 255 - PIXELS if colour else PIXELS)


def test_an_mrc_is_calibrated_in_angstroms(tmp_path):
    write_mrc(tmp_path / "a.mrc", (1, 40, 50), 0.25)
    assert only(tmp_path / "a.mrc").pixel_size == pytest.approx((0.025, 0.025))


def test_each_image_of_a_file_is_read(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"before": PIXELS, "series": np.moveaxis(MOVIE, 0, -1)})
    tifffile.imwrite(tmp_path / "b.tif", MOVIE[:2], imagej=True, metadata={"axes": "CYX"})
    images = sst.read_micrographs(tmp_path / "a.mat") + sst.read_micrographs(tmp_path / "b.tif")
    assert [image.name for image in images] == ["a before", "a series", "b 1", "b 2"]
    for image, expected in zip(images, (PIXELS, MOVIE, *MOVIE[:2]), strict=True):
        np.testing.assert_array_equal(image.data, expected)


@pytest.mark.parametrize(
    ("separator", "decimal", "encoding", "title"),
    [
        (",", ".", "utf-8-sig", ""),
        (", ", ".", "utf-8", "# Height\n"),
        (";", ",", "cp1252", "Höhe in µm; Messung 3\n\n"),
        ("\t", ",", "utf-16", "Channel: Z\nWidth: 10 nm\n"),
        ("  ", ",", "utf-16-le", "50 40\n"),
        (" ", ".", "ascii", ""),
    ],
)
def test_text_matrices(tmp_path, separator, decimal, encoding, title):
    values = PIXELS / 4 - 20
    body = "\r\n".join(separator.join(f"{v:.2f}".replace(".", decimal) for v in row) for row in values)
    (tmp_path / "a.txt").write_bytes(f"{title}{body}\r\n\r\n".encode(encoding))
    np.testing.assert_array_equal(only(tmp_path / "a.txt").data, values)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


def huge_npy(path):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (60_000, 60_000)})


def huge_hspy(path):
    write_hspy(path, PIXELS, [(1, ""), (1, "")])
    with h5py.File(path, "a") as file:
        del file["Experiments/HAADF/data"]
        file.create_dataset("Experiments/HAADF/data", (60_000, 60_000), "f4", chunks=(4096, 4096))


def huge_tiff(path):
    tifffile.imwrite(path, PIXELS, metadata=None)
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        for tag in ("ImageWidth", "ImageLength"):
            tiff.pages[0].tags[tag].overwrite(60_000)


BAD = {
    "pickle.npy": (lambda path: np.save(path, np.array([Trap()])), "pickled"),
    "complex.npy": (lambda path: np.save(path, PIXELS + 1j), "complex"),
    "list.npy": (lambda path: np.save(path, PIXELS[0]), "spectrum"),
    "huge.npy": (huge_npy, "header claims"),
    "huge.hspy": (huge_hspy, "header claims"),
    "huge.tif": (huge_tiff, "header claims"),
    "huge.mrc": (lambda path: write_mrc(path, (900, 4000, 4000), 1), "header claims"),
    "over.mrc": (lambda path: write_mrc(path, (1, 90_000, 90_000), 1), "over the limit"),
    "diffraction.hspy": (lambda path: write_hspy(path, PIXELS, [(1, "1 / nm"), (1, "nm^-1")]), "diffraction pattern"),
    "eels.hspy": (lambda path: write_hspy(path, MOVIE, [(1, "eV"), (1, "nm"), (1, "nm")]), "spectrum"),
    "spectrum.csv": (lambda path: np.savetxt(path, PIXELS[:, :2], delimiter=","), "spectrum"),
    "ragged.txt": (lambda path: path.write_text("1 5 3 4 5 6\n" * 9 + "1 2"), "Line 10"),
    "word.txt": (lambda path: path.write_text("1 5 3 4 5 6\n" * 2 + "1 2 x 4 5 6\n" + "1 5 3 4 5 6\n" * 5), "Line 3"),
    "first.txt": (lambda path: path.write_text("x 5 3 4 5 6\n" + "1 5 3 4 5 6\n" * 8), "Line 1 "),
    "thousands.txt": (lambda path: path.write_text("1,234;987;950;1,020;800;700\n" * 9), "thousands"),
    "alone.emi": (lambda path: path.write_bytes(b"settings"), r"alone_1\.ser"),
    "junk.dm3": (lambda path: path.write_bytes(b"junk" * 99), "cannot be read"),
    "notes.docx": (lambda path: path.write_bytes(b"junk"), "kind of file"),
    "absent.tif": (lambda path: None, "no such file"),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_files_are_refused_with_their_cause(tmp_path, name):
    write, words = BAD[name]
    write(tmp_path / name)
    with pytest.raises(sst.InputError, match=f"^{name}: .*{words}"):
        sst.read_micrographs(tmp_path / name)
