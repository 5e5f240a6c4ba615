import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _columns
from napari_crystal_sst.synthetic import _crystals as make

SHAPE, SQUARE, HEXAGONAL = (320, 320), sst.Lattice(13, 13, 90), sst.Lattice(11, 11, 120)
POINTS, INNER = make.positions(SHAPE), np.s_[40:-40, 40:-40]
MIDDLE = POINTS.mean()


def plain(points):
    return make.crystal(points, SQUARE, 12)


def layered(points, tilt=0):
    """Stretched by 3 % between the rows 120 and 200."""
    normal = 1j * np.exp(1j * np.radians(tilt))
    depth = ((points - MIDDLE) / normal).real + 40
    return plain(points - normal * 0.03 / 1.03 * np.clip(depth, 0, 80))


def scanned(scene, seed=0, turn=0, offset=0, snr=10, **errors):
    probe = POINTS - MIDDLE + _columns.scan_errors(SHAPE, seed=seed, **errors)
    return make.noisy(scene(MIDDLE + offset + probe * np.exp(-1j * np.radians(turn))), snr, seed)


def false_strain(image):
    found = sst.analyze(image)
    return max(np.nanstd(strain[INNER]) for strain in (found.strain_xx, found.strain_yy, found.strain_xy))


def layer_height(image, across="strain_yy"):
    strain = getattr(sst.analyze(image), across)
    strain = (strain if across == "strain_yy" else strain.T)[:, 40:-40]
    return np.nanmean(strain[140:180]) - np.nanmean(strain[np.r_[30:95, 225:290]])


@pytest.mark.parametrize("seed", range(3))
def test_one_image_gives_up_its_shifts(seed):
    image, errors = scanned(plain, seed), _columns.scan_errors(SHAPE, seed=seed)
    corrected = sst.correct_scan(sst.Micrograph(image, "a", (0.02, 0.02)))
    assert (corrected.data.shape, corrected.pixel_size) == (SHAPE, (0.02, 0.02))
    assert false_strain(corrected) < 0.0005 < 0.01 < false_strain(image)
    missed = corrected.shifts["shift_x"] + 1j * corrected.shifts["shift_y"] - errors[:, -1]
    missed -= np.polyval(np.polyfit(np.arange(320), missed, 1), np.arange(320))  # steady drift cannot be told
    assert np.median(abs(missed)) < 0.15
    assert corrected.flyback["shift_x"][0] == pytest.approx(2, abs=0.6)
    assert "constant along the rows" in corrected.summary()


def test_grains_a_dislocation_and_vacuum_survive():
    def scene(points):
        core, angle = 90 - 150j, np.where(points.real + 0.3 * points.imag < 140, 5, 33)
        slip = make.dislocation(points, core, make.edges(HEXAGONAL, 5)[0]) * (angle == 5)
        return make.crystal(points - slip, HEXAGONAL, angle) * (abs(points - (320 - 20j)) > 90)

    found = sst.analyze(sst.correct_scan(scanned(scene)))
    truth = sst.analyze(make.noisy(scene(POINTS), 10))
    assert found.grains.max() == 2
    assert found.defects.query("kind == 'dislocation' and not on_boundary")[["row", "col"]].to_numpy() == pytest.approx(
        np.array([[150, 90]]), abs=8
    )
    assert np.isnan(found.angle[20, 300])
    assert np.nanmedian(abs(found.strain_yy - truth.strain_yy)) < 0.002


@pytest.mark.parametrize("name", ["polycrystal", "vacancies", "small_angle"])
def test_an_image_with_no_scan_error_is_all_but_unchanged(name):
    image = sst.sample(name).data
    assert (sst.correct_scan(image).data - image).std() < 0.1 * image.std()


@pytest.mark.parametrize("lattice", [SQUARE, HEXAGONAL])
def test_planes_along_the_rows_outlive_the_levelling(lattice):
    clean = make.crystal(POINTS, lattice, 90)
    offset, tilt = 2 * clean.std() * np.random.default_rng(0).normal(size=(2, 320, 1))
    corrected = sst.correct_scan(make.noisy(clean, 15) + offset + tilt * np.linspace(-1, 1, 320))
    assert sst.analyze(corrected).lattice.a == pytest.approx(lattice.a, rel=0.005)
    assert np.corrcoef(corrected.data[INNER].ravel(), clean[INNER].ravel())[0, 1] > 0.93
    assert np.corrcoef(corrected.shifts["tilt"], tilt[:, 0])[0, 1] > 0.97


def test_a_reference_keeps_a_layer_that_would_go_with_the_scan():
    image = scanned(lambda points: layered(points, 90))
    assert abs(layer_height(sst.correct_scan(image), "strain_xx")) < 0.002
    assert layer_height(sst.correct_scan(image, POINTS.real < 100), "strain_xx") == pytest.approx(0.03, rel=0.1)


def test_an_interface_that_shows_is_left_with_a_warning():
    image = scanned(lambda points: layered(points) * np.where(abs(points.imag + 160) < 40, 0.6, 1), drift=0)
    corrected = sst.correct_scan(image)
    assert "as at an interface" in corrected.warnings[0]
    assert layer_height(corrected) == pytest.approx(0.03, rel=0.15)


@pytest.mark.parametrize("turn", [90, -90, 60])
def test_a_turned_pair_keeps_real_strain(turn):
    frames = [scanned(layered, 1), scanned(layered, 2, turn, offset=3 - 2j)]
    corrected = sst.correct_scan(frames, turns=(0, turn))
    assert layer_height(corrected) == pytest.approx(0.03, rel=0.1)
    assert np.nanstd(sst.analyze(corrected).strain_xy[INNER]) < 0.002


def doped(points):
    return plain(points) + 2 * make.atoms(points, make.scattered((300, 300), 4, np.random.default_rng(0)), SQUARE)


@pytest.mark.parametrize("drift", [np.arange(6) * (3 + 2j), np.array([0, 17, 9 - 21j, -15j, 25 + 9j, 30])])
def test_a_noisy_series_does_not_slip_and_names_what_does_not_fit(drift):
    frames = [scanned(doped, seed, offset=offset, snr=-3, drift=0.5) for seed, offset in enumerate(drift)]
    frames[3] = make.noisy(make.crystal(POINTS, HEXAGONAL, 40), -3)
    corrected = sst.correct_scan(np.array(frames))
    assert corrected.left_out == (3,)
    assert "frame 3" in corrected.warnings[0]
    means = corrected.shifts.groupby("frame").mean()
    assert (means["shift_x"] + 1j * means["shift_y"]).to_numpy() == pytest.approx(np.delete(drift, 3), abs=0.4)
    found = sst.analyze(corrected)
    assert 0.5 < np.mean(abs(found.strain_yy - np.nanmean(found.strain_yy))[INNER] < found.strain_error[INNER]) < 0.95


def test_a_series_with_no_lattice_is_registered_in_flat_memory():
    glass = make.amorphous((200, 200), 9)

    def peak(count):
        frames = da.stack([make.noisy(ndimage.shift(glass, (0, -2.5 * k))[20:148, 20:148], 0, k) for k in range(count)])
        tracemalloc.start()
        corrected, most = sst.correct_scan(frames), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert corrected.shifts.groupby("frame")["shift_x"].mean().diff()[1:].tolist() == pytest.approx(
            [2.5] * (count - 1), abs=0.3
        )
        return most

    peak(2)  # the kernels are loaded
    assert peak(14) < peak(4) + 5 * glass[:128, :128].nbytes


@pytest.mark.parametrize(("restore", "a"), [(True, 11), ("hexagonal", 11), ((10.5, 10.5, 120), 10.5)])
def test_steady_drift_is_undone(restore, a):
    image = make.noisy(make.crystal(POINTS + (0.06 + 0.05j) * POINTS.imag, HEXAGONAL, 20), 10)
    lattice = sst.analyze(sst.correct_scan(image, restore=restore), lattice="oblique").lattice
    assert (lattice.a, lattice.b, max(lattice.gamma, 180 - lattice.gamma)) == pytest.approx((a, a, 120), rel=0.002)


def test_an_analysis_records_the_correction(tmp_path):
    corrected = sst.correct_scan(scanned(plain))
    sst.analyze(corrected).save(tmp_path / "a")
    found = sst.load(tmp_path / "a").replace(axes_angle=5)
    assert corrected.summary() in found.summary()
    assert not any("scan" in warning for warning in found.warnings)
    found.export(tmp_path / "all")
    corrected.export(tmp_path / "alone")
    for folder in ("all", "alone"):
        np.testing.assert_allclose(pd.read_csv(tmp_path / folder / "scan_shifts.csv"), corrected.shifts, atol=1e-6)
        np.testing.assert_array_equal(sst.read_micrographs(tmp_path / folder / "corrected.tif")[0].data, corrected.data)


NOISE = np.random.default_rng(0).normal(size=(2, 128, 128))


@pytest.mark.parametrize(
    ("image", "options", "words"),
    [
        (NOISE[0], {}, "give a series"),
        (NOISE, {}, "do not match"),
        (NOISE, {"turns": (0, 90, 180)}, "each of the 2 frames"),
        (NOISE[0], {"restore": "cubic"}, "restore is 'cubic'"),
        (plain(POINTS), {"restore": (40, 40, 90)}, "no drift explains"),
        (plain(POINTS), {"reference": abs(POINTS) < 9}, "too little good crystal"),
        (da.zeros((5000, 5000)), {}, "mosaic"),
    ],
)
def test_what_cannot_be_corrected_is_refused(image, options, words):
    with pytest.raises(sst.InputError, match=words):
        sst.correct_scan(image, **options)


def test_real_scans(data):
    def first(name):
        return sst.read_micrographs(data / name)[0]

    assert sst.analyze(sst.correct_scan(first("formats/nanonis.sxm"))).lattice.kind == "hexagonal"
    assert "across the rows" in sst.correct_scan(first("micrographs/oxide_interface_survey.dm3")).warnings[0]
    assert false_strain(sst.correct_scan(first("micrographs/16_STOimage_1.ser"))) < 0.004
