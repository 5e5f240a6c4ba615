import numpy as np
import pandas as pd
import pytest
import tifffile

import napari_crystal_sst as sst
from napari_crystal_sst.export._csv import write_csv


@pytest.fixture(scope="module")
def found(image):
    mask = np.ones(image.shape, bool)
    mask[:60, :60] = False
    return sst.analyze(image, pixel_size=(0.025, 0.025), mask=mask, axes_angle=10, lattice=(8, 8, 120))


@pytest.mark.parametrize(("figure", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_exports(found, tmp_path, figure, start):
    found.export(tmp_path / "out", figure=figure)
    assert (tmp_path / f"out/overview.{figure}").read_bytes().startswith(start)
    with tifffile.TiffFile(tmp_path / "out/strain_xx.tif") as tiff:
        assert tiff.is_imagej
        np.testing.assert_array_equal(tiff.asarray(), found.strain_xx, strict=True)
    assert sst.read_micrographs(tmp_path / "out/angle.tif")[0].pixel_size == pytest.approx((0.025, 0.025))
    grains = pd.read_csv(tmp_path / "out/grains.csv")
    np.testing.assert_allclose(grains["area_nm2 [nm^2]"], found.grain_table["area_nm2"])
    assert {"angle [deg]", "strain_xx [fraction]", "angle_error [deg]"} <= set(grains)


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    names = ["=SUM(A1)", "+1", "-x", "@a", "0013786", "1-2", "Ga₂O₃", "plain"]
    write_csv(pd.DataFrame({"file": names, "vol": -0.5}), tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv", encoding="utf-8-sig")
    assert table["file"].tolist() == [f"'{name}" for name in names[:6]] + names[6:]
    assert (table["vol [fraction]"] == -0.5).all()
