import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from truth import gap

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _crystals as make


@pytest.fixture(scope="module")
def clean(image):
    pixels = np.interp(image, (image.min(), image.max()), (10, 200)).astype(np.uint8)
    return pixels, sst.analyze(pixels)


def spoiled(pixels, value, share):
    return np.where(np.random.default_rng(0).random(pixels.shape) < share, value, pixels)


FORMS = {
    "big-endian": lambda x: (x.astype(np.uint16) * 300).astype(">u2"),
    "int8": lambda x: (x.astype(int) - 128).astype(np.int8),
    "float16": lambda x: x.astype(np.float16),
    "tiny": lambda x: x * 1e-60,
    "offset": lambda x: x.astype(np.int64) + 10**12,
    "inverted": lambda x: 255 - x,
    "rgb": lambda x: np.dstack([x, x // 2, x]),
    "rgba": lambda x: np.dstack([x, x, x, np.full_like(x, 255)]),
    "hot pixels": lambda x: spoiled(x.astype(float), 6e4, 5e-4),
    "nan": lambda x: spoiled(x, np.nan, 2e-3),
    "inf": lambda x: spoiled(x, np.inf, 2e-3),
    "masked array": lambda x: np.ma.masked_equal(spoiled(x, 255, 2e-3), 255),
    "dask": lambda x: da.from_array(x, 100),
    "list": lambda x: x.tolist(),
    "shaded": lambda x: x + np.linspace(0, 3000, x.shape[1]),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_form_gives_the_clean_result(clean, form):
    pixels, expected = clean
    given = FORMS[form](pixels)
    before = np.array(given)
    found = sst.analyze(given)
    assert np.quantile(gap(found.angle, expected.angle, 60), 0.75) < 0.02
    assert found.grains.max() == 4
    assert (found.defects["kind"] == "vacancy").sum() == 0
    np.testing.assert_array_equal(np.array(given), before)


def test_a_data_bar_is_left_out(clean):
    pixels, expected = clean
    bar = np.zeros((40, pixels.shape[1]), np.uint8)
    bar[10:24] = 255 * (np.random.default_rng(0).random((14, pixels.shape[1] // 2)) < 0.3).repeat(2, 1)
    found = sst.analyze(np.vstack([pixels, bar]))
    assert np.isnan(found.angle[len(pixels) :]).all()
    assert np.nanquantile(gap(found.angle[: len(pixels)], expected.angle, 60), 0.9) < 0.02


@pytest.mark.parametrize("ink", [0, 255])
def test_a_scale_bar_gets_no_result(clean, ink):
    pixels = clean[0].copy()
    pixels[290:295, 20:110] = ink
    found = sst.analyze(pixels)
    assert np.isnan(found.angle[290:295, 20:110]).all()
    assert np.isfinite(found.angle[:240]).all()


def test_holes_and_padding_get_no_result(clean):
    pixels = ndimage.rotate(clean[0] + 1000.0, 15)
    pixels[100:150, 200:260] = np.nan
    found = sst.analyze(pixels)
    assert np.isnan(found.angle[100:150, 200:260]).all()
    assert np.isnan(found.angle[pixels == 0]).mean() > 0.97
    assert found.grains.max() == 4


def test_empty_channels_at_a_low_dose_are_not_padding():
    rate = make.crystal(make.positions((900, 900)) + 25, sst.Lattice(50, 90, 90), atom=0.12).clip(0)
    counts = np.random.default_rng(0).poisson(0.5 * rate * (rate > 0.05))
    assert not counts[:24, :24].any()
    assert np.isfinite(sst.analyze(counts).angle).all()
