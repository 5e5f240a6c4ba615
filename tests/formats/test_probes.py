import gsffile
import gwyfile.objects
import numpy as np
import pytest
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


@pytest.mark.parametrize(("name", "width"), [("a.spm", 4), ("a.003", 2)])
def test_bruker_heights_are_upright_and_in_nm(tmp_path, name, width):
    counts = (1000 * ATOMS).astype(f"<i{width}")
    lines = ["*File list", "@Sens. Zsens: V 10 nm/V", "*Ciao image list", "Data offset: 1024", "Bytes/pixel: 2"]
    lines += [f"Data length: {counts.nbytes}", "Samps/line: 80", "Number of lines: 64", "Aspect ratio: 1.25:1"]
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
