import gsffile
import gwyfile.objects
import numpy as np
import pytest
import tifffile
from files import write_sxm
from truth import HEXAGONAL

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _crystals as make

ATOMS = make.noisy(make.crystal(make.positions((64, 80)), HEXAGONAL, 20), 10).astype(np.float32)
NOISE = np.random.default_rng(0).normal(size=ATOMS.shape).astype(np.float32)


@pytest.mark.parametrize("direction", ["up", "down"])
@pytest.mark.parametrize(("z", "first"), [(0 * ATOMS, "Current"), (NOISE, "Current"), (ATOMS, "Z")])
def test_nanonis_scans_are_upright_with_the_atoms_first(tmp_path, direction, z, first):
    header = (
        f":SCAN_PIXELS:\n 80 64\n:SCAN_RANGE:\n 8E-9 3.2E-9\n:SCAN_DIR:\n{direction}\n:DATA_INFO:\n"
        "\tChannel\tName\tUnit\tDirection\n\t14\tZ\tm\tforward\n\t0\tCurrent\tA\tboth\n\n:SCANIT_END:\n\n\n\x1a\x04"
    )
    stored = np.array([z, ATOMS, ATOMS[:, ::-1]], ">f4")[:, :: -1 if direction == "up" else 1]
    (tmp_path / "a.SXM").write_bytes(header.encode() + stored.tobytes())
    images = {image.name: image for image in sst.read_micrographs(tmp_path / "a.SXM")}
    assert next(iter(images)) == f"a {first} forward"
    for name in ("a Current forward", "a Current backward"):
        np.testing.assert_array_equal(images[name].data, ATOMS)
        assert images[name].pixel_size == pytest.approx((0.05, 0.1))


@pytest.mark.parametrize(("name", "width", "aspect"), [("a.spm", 4, "1.25:1"), ("a.003", 2, "1.25")])
def test_bruker_heights_are_upright_and_in_nm(tmp_path, name, width, aspect):
    counts = (1000 * ATOMS).astype(f"<i{width}")
    lines = ["*File list", "@Sens. Zsens: V 10 nm/V", "*Ciao image list", "Data offset: 1024", "Bytes/pixel: 2"]
    lines += [f"Data length: {counts.nbytes}", "Samps/line: 80", "Number of lines: 64", f"Aspect ratio: {aspect}"]
    lines += ["Scan Size: 0.008 0.008 ~m", "@2:Z scale: V [Sens. Zsens] (0.001 V/LSB) 65.536 V", "*File list end"]
    header = "".join(f"\\{line}\r\n" for line in lines).encode().ljust(1024, b"\0")
    (tmp_path / name).write_bytes(header + counts[::-1].tobytes())
    (image,) = sst.read_micrographs(tmp_path / name)
    np.testing.assert_allclose(image.data, counts / 100, rtol=1e-6)
    assert image.pixel_size == pytest.approx((0.1, 0.1))


def test_gwyddion(tmp_path):
    container = gwyfile.objects.GwyContainer()
    for number, (title, data) in enumerate([("Phase", NOISE), ("Height", ATOMS)]):
        field = gwyfile.objects.GwyDataField(data.astype(float), xreal=8e-9, yreal=3.2e-9, si_unit_xy="m")
        container[f"/{number}/data"], container[f"/{number}/data/title"] = field, title
    container.tofile(str(tmp_path / "a.gwy"))
    gsffile.write_gsf(tmp_path / "a.gsf", ATOMS, {"XReal": 8e-9, "YReal": 3.2e-9, "XYUnits": "m"})
    for name in ("a.gwy", "a.gsf"):
        image = sst.read_micrographs(tmp_path / name)[0]
        np.testing.assert_array_equal(image.data, ATOMS)
        assert image.pixel_size == pytest.approx((0.05, 0.1))
    (tmp_path / "old.gwy").write_bytes(b"GWYO" + bytes(99))
    with pytest.raises(sst.InputError, match="Gwyddion 1"):
        sst.read_micrographs(tmp_path / "old.gwy")


def test_asylum_channels_are_named(data):
    images = sst.read_micrographs(data / "formats/asylum.ibw")
    assert {image.name for image in images} == {
        f"asylum {channel}Retrace" for channel in ("Height", "Amplitude", "Deflection", "Phase")
    }
    assert images[0].pixel_size == pytest.approx((2000 / 255,) * 2)


def write_wsxm(path, kind="double", dtype="<f8"):
    header = (
        "WSxM file copyright UAM\r\nSxM Image file\r\nImage header size: 1\r\n[Control]\r\n    X Amplitude: 80 Å\r\n"
        f"    Y Amplitude: 3,2 nm\r\n[General Info]\r\n    Image Data Type: {kind}\r\n    Number of columns: 80\r\n"
        "    Number of rows: 64\r\n[Header end]\r\n"
    )
    path.write_bytes(header.encode("latin-1") + ATOMS[::-1, ::-1].astype(dtype).tobytes())


def write_jpk(path):
    with tifffile.TiffWriter(path, byteorder=">") as tiff:
        tiff.write(np.zeros((8, 8), "u1"), metadata=None, extratags=[(0x8042, "d", 1, 8e-9), (0x8043, "d", 1, 3.2e-9)])
        for title, data in (("Slope", ATOMS + NOISE / 9), ("Height", ATOMS)):
            tags = [(0x8050, "s", 0, title), (0x8080, "I", 1, 2), (0x8081, "s", 0, "nominal"), (0x8090, "s", 0, "raw")]
            tags += [(0x80C0, "s", 0, "nominal"), (0x80D4, "d", 1, -1e-7), (0x80D5, "d", 1, 5.0)]
            tiff.write(((5 - data[::-1].astype(float)) * 1e7).astype("i4"), metadata=None, extratags=tags)


def write_iso(path, is_multichannel=False):
    lines = dict.fromkeys(range(127), "") | {0: "ISO/TC 201 SPM data transfer format", 16: "REGULAR MAPPING"}
    lines |= {19: "X", 20: "left to right", 22: "bottom to top", 23: 80, 24: 64, 25: "nm", 26: "nm", 27: 8, 28: 3.2}
    lines |= {7: "MAP_MC" if is_multichannel else "MAP_SC", 68: "Z", 93: 2, 94: "Phase", 97: "Z", 127: "end of header"}
    pixels = zip(NOISE.ravel().tolist(), ATOMS[::-1].ravel().tolist(), strict=True)
    body = [f"{phase},{z}" if is_multichannel else z for phase, z in pixels]
    path.write_text("\n".join(map(str, [*lines.values(), *body, "end of experiment"])))


def write_gsf(path):
    header = "Gwyddion Simple Field 1.0\nXRes = 80\nYRes=64\nXReal = 0.008\nYReal = 0,0032\nXYUnits = µm\nNote = a=b\n"
    path.write_bytes(header.encode("latin-1") + bytes(4 - len(header) % 4) + ATOMS.tobytes() + b"\n")


def write_gwy(path):
    field = gwyfile.objects.GwyDataField(ATOMS.astype(float), xreal=8e-9, yreal=3.2e-9, si_unit_xy="m")
    gwyfile.objects.GwyContainer({"/a": "AAAAAAA", "/b": "BBBBBBB", "/3/data": field}).tofile(str(path))
    path.write_bytes(path.read_bytes().replace(b"sAAAAAAA", b"s10.0 \xb5m").replace(b"sBBBBBBB\0", b"C\4\0\0\0abcd"))


WRITERS = {
    "a.stp": write_wsxm,
    "a.f.ch12": lambda path: write_wsxm(path, "simple", "<f4"),
    "a.jpk": write_jpk,
    "a.spm": write_iso,
    "b.spm": lambda path: write_iso(path, is_multichannel=True),
    "a.gsf": write_gsf,
    "a.gwy": write_gwy,
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_topography_is_first_upright_and_calibrated(tmp_path, name):
    WRITERS[name](tmp_path / name)
    image = sst.read_micrographs(tmp_path / name)[0]
    np.testing.assert_allclose(image.data, ATOMS, atol=1e-6)
    assert image.pixel_size == pytest.approx((0.05, 0.1))
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-300])
    with pytest.raises(sst.InputError, match="truncated"):
        sst.read_micrographs(tmp_path / name)


def test_a_slice_of_a_nanonis_grid_is_told_from_half_a_scan(tmp_path):
    write_sxm(tmp_path / "a.sxm", {"Z": ATOMS}, "both", ":ACQ_TIME:\nN/A\n")
    (image,) = sst.read_micrographs(tmp_path / "a.sxm")
    assert (image.data.tolist(), image.pixel_size) == (ATOMS.tolist(), pytest.approx((0.1, 0.1)))
    write_sxm(tmp_path / "a.sxm", {"Z": ATOMS}, "both", ":ACQ_TIME:\n12.5\n")
    with pytest.raises(sst.InputError, match="truncated"):
        sst.read_micrographs(tmp_path / "a.sxm")
