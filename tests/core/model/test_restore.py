"""Strain that is there comes back, and the map says how sharp it is."""

import numpy as np
import pytest
from truth import HEXAGONAL, INNER

import napari_crystal_sst as sst
from napari_crystal_sst.core.model._restore import widest_average
from napari_crystal_sst.synthetic import _crystals as make

POINTS = make.positions((384, 384))


def lobes(size, peak=0.02):
    """The displacement along x of lobes so many spacings apart."""
    z = (POINTS - POINTS.mean()) / (width := size * HEXAGONAL.a / 2)
    return peak * np.sqrt(np.e) * width * z.real * z.imag * np.exp(-(abs(z) ** 2) / 2)


def image(shift=0, snr=10, support=0, seed=0):
    crystal, glass = make.crystal(POINTS - shift, HEXAGONAL, 20), make.amorphous(POINTS.shape, HEXAGONAL.a, seed)
    return make.noisy(crystal + support * glass * crystal.std() / glass.std(), snr, seed)


def kept_and_bars(shift, scene, **options):
    planted, found = np.gradient(shift, axis=1), sst.analyze(image(shift, **scene), **options)
    seen = np.nan_to_num(found.strain_xx - sst.analyze(image(**scene), **options).strain_xx)
    bars = (abs(seen - planted) / found.strain_error)[abs(planted) > 0.75 * planted.max()]
    return (seen * planted).sum() / (planted**2).sum(), np.median(bars)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("scene", "size", "least"), [({"snr": 20}, 3, 0.5), ({"support": 0.8}, 6, 0.4)])
def test_a_feature_comes_back_or_lies_within_the_bars(scene, size, least, seed):
    kept, bars = kept_and_bars(lobes(size), scene | {"seed": seed})
    assert least < kept < 1.05
    assert bars < 3


def test_only_white_noise_is_averaged_widely():
    assert widest_average(1) == np.inf > widest_average(3) > widest_average(100) > 1
    white, on_a_support = (sst.analyze(image(support=support)) for support in (0, 0.8))
    assert np.median(white.resolution) > 3 * np.median(on_a_support.resolution[INNER])
    assert white.strain_xx[INNER].std() < 5e-5


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("width", [25, 36])
def test_a_given_resolution_is_that_of_a_gaussian_window(refine, width):
    """A ripple too faint to be noticed keeps what such a window leaves of it."""
    number = 2 * np.pi / 90
    shift, options = 0.002 / number * np.sin(number * POINTS.real), {"resolution": width, "refine": refine}
    found = sst.analyze(image(snr=-5), **options)
    assert np.nanmax(found.resolution) == pytest.approx(width, rel=0.02) == np.nanmedian(found.resolution)
    assert kept_and_bars(shift, {"snr": -5}, **options)[0] == pytest.approx(
        np.exp(-((number * width / 2.355) ** 2) / 2), abs=0.12
    )
    assert (
        0.55 < np.mean([(abs(part) < found.strain_error)[INNER] for part in (found.strain_xx, found.strain_xy)]) < 0.8
    )


def test_the_resolution_in_nm_follows_the_pixel_size_and_decides_nothing(four_grains):
    plain = sst.analyze(four_grains[0], pixel_size=0.05)
    capped = plain.replace(resolution="1,5nm")
    assert (capped.parameters["resolution"], np.nanmax(capped.resolution)) == ("1.5 nm", pytest.approx(30, rel=0.01))
    assert np.nanmax(capped.replace(pixel_size=0.06).resolution) == pytest.approx(25, rel=0.01)
    np.testing.assert_array_equal(capped.grains, plain.grains)
    assert capped.profile((50, 50), (50, 90)).columns[-1] == "resolution"
    with pytest.raises(sst.InputError, match=r"at least 16.3 px, or 0.816 nm"):
        plain.replace(resolution=10)
    with pytest.raises(sst.InputError, match="pixel size is not known"):
        sst.analyze(four_grains[0], resolution="2 nm")


@pytest.mark.parametrize("kind", ["movie", "tiles", "fringes", "phases"])
def test_every_kind_of_run_keeps_to_the_resolution(kind):
    scene, options = {
        "movie": (np.stack([image()] * 2), {}),
        "tiles": (image(), {"tile_size": 200}),
        "fringes": (sst.sample("particles"), {"lattice": "fringes"}),
        "phases": (sst.sample("precipitate"), {}),
    }[kind]

    def widest(**more):
        found = sst.analyze_phases(scene, **more)[0] if kind == "phases" else sst.analyze(scene, **options, **more)
        return np.nanmax(np.asarray(found.resolution))

    assert widest(resolution=30) < 30.1 < widest()
