import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg
from truth import HEXAGONAL, INNER, LATTICES, MAPS, SQUARE, depth, gap, kind

import napari_crystal_sst as sst
from napari_crystal_sst import stages
from napari_crystal_sst.synthetic import _crystals as make

POINTS = make.positions((320, 400))
LEFT = np.broadcast_to(np.arange(400) < 150, POINTS.shape)


def deformed(lattice, matrix, angle=10):
    """The right half of the crystal is carried by x → matrix x, with y up."""
    x, y = np.tensordot(np.linalg.inv(matrix), [POINTS.real, POINTS.imag], 1)
    return make.crystal(np.where(POINTS.real < 200, POINTS, x + 1j * y), lattice, angle)


def turn(degrees):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[c, -s], [s, c]])


@pytest.mark.parametrize("algorithm", [1, 2])
def test_maps_of_a_polycrystal(four_grains, algorithm):
    image, grain, angles = four_grains
    found, inside = sst.analyze(image, algorithm=algorithm), depth(grain)
    assert all(getattr(found, name).shape == image.shape for name in MAPS)
    assert all(getattr(found, name).dtype == np.float32 for name in MAPS[:-1])
    assert gap(found.angle, angles[grain], 60)[inside > 32].max() < 0.15
    assert 0 < found.bd.min() <= found.bd.max() <= 1
    assert found.bd[INNER][inside[INNER] < 2].min() > found.bd[inside > 32].max()
    rim = np.ones(image.shape, bool)
    rim[8:-8, 8:-8] = False
    assert np.median(found.bd[rim]) < 0.3


@pytest.mark.parametrize("lattice", LATTICES, ids=kind)
def test_a_perfect_lattice_has_no_strain(lattice):
    found = sst.analyze(make.crystal(POINTS, lattice, 17))
    for name in ("vol", "strain_xx", "strain_yy", "strain_xy"):
        assert abs(getattr(found, name)[INNER]).max() < 2e-4
    assert found.defects.empty
    assert not found.warnings


@pytest.mark.parametrize("lattice", LATTICES, ids=kind)
@pytest.mark.parametrize(
    ("matrix", "expected"),
    [
        ([[1.02, 0], [0, 1]], (0.02, 0, 0, 1 / 1.02 - 1)),
        ([[1, 0], [0, 0.98]], (0, -0.02, 0, 1 / 0.98 - 1)),
        ([[1, 0.02], [0, 1]], (0, 0, 0.01, 0)),
        (turn(3), (0, 0, 0, 0)),
    ],
    ids=["stretch", "squeeze", "shear", "rotation"],
)
def test_signs_and_factors_of_strain(lattice, matrix, expected):
    found = sst.analyze(deformed(lattice, matrix), reference=LEFT, lattice=lattice)
    measured = [
        getattr(found, name)[100:220, 280:340].mean() for name in ("strain_xx", "strain_yy", "strain_xy", "vol")
    ]
    assert measured == pytest.approx(expected, abs=3e-4)


@given(st.lists(st.floats(-0.02, 0.02), min_size=3, max_size=3), st.floats(-4, 4))
def test_the_gradient_inverts_any_small_deformation(strain, degrees):
    xx, yy, xy = strain
    matrix = np.array([[1 + xx, xy], [xy, 1 + yy]]) @ turn(degrees)
    found = sst.analyze(deformed(HEXAGONAL, matrix), reference=LEFT)
    np.testing.assert_allclose(np.linalg.inv(found.deformation_gradient[160, 310]), matrix @ turn(10), atol=3e-4)
    assert found.angle[160, 310] == pytest.approx(10 + degrees, abs=0.03)
    assert found.strain_xy[160, 310] == pytest.approx(linalg.polar(matrix, "left")[1][0, 1], abs=2e-4)


def test_turned_axes_follow_an_interface():
    stretch = turn(30) @ np.diag([1.02, 1]) @ turn(-30)
    found = sst.analyze(deformed(SQUARE, stretch), reference=LEFT, axes_angle=30)
    measured = [values[160, 310] for values in (found.strain_xx, found.strain_yy, found.strain_xy)]
    assert measured == pytest.approx([0.02, 0, 0], abs=3e-4)


def test_shear_does_not_pass_for_rotation_when_one_wave_is_brighter():
    sheared = POINTS + 0.02j * POINTS.conj()
    waves = np.exp(1j * np.radians([10, 70, 130])) / 8
    image = sum(a * np.cos(2 * np.pi * (sheared * k.conjugate()).real) for a, k in zip((3, 1, 1), waves, strict=True))
    assert abs(sst.analyze(image).angle[INNER] - 10).max() < 0.05


def test_non_square_pixels_give_true_angles_and_lengths():
    points = make.positions((240, 400))
    found = sst.analyze(make.crystal(points.real + 1.5j * points.imag, HEXAGONAL, 20), pixel_size=(0.03, 0.02))
    assert (found.lattice.kind, found.lattice.a) == ("hexagonal", pytest.approx(9, rel=1e-3))
    assert found.angle.shape == points.shape
    assert abs(found.angle[INNER] - 20).max() < 0.02
    assert found.grain_table["area_nm2"][0] == pytest.approx(240 * 400 * 0.03 * 0.02)


@pytest.mark.parametrize("lattice", [HEXAGONAL, SQUARE], ids=kind)
@pytest.mark.parametrize("snr", [20, 10, 0, -10])
def test_error_bars_cover_two_thirds(lattice, snr):
    found = sst.analyze(make.noisy(make.crystal(make.positions((900, 900)), lattice, 20), snr))
    assert 0.55 < (abs(found.angle - 20) < found.angle_error)[INNER].mean() < 0.8
    for strain in (found.strain_xx, found.strain_yy, found.strain_xy):
        assert 0.55 < (abs(strain) < found.strain_error)[INNER].mean() < 0.8


def test_error_bars_follow_the_local_contrast():
    clean = make.crystal(POINTS, HEXAGONAL, 20)
    found = sst.analyze(make.noisy((clean - clean.mean()) * np.where(POINTS.real < 200, 1, 0.5), 10))
    assert found.angle_error[160, 300] / found.angle_error[160, 100] == pytest.approx(2, rel=0.1)


def test_error_bars_are_wide_on_a_boundary(four_grains):
    image, grain, _ = four_grains
    error, inside = sst.analyze(image).strain_error[INNER], depth(grain)[INNER]
    assert np.median(error[inside < 3]) > 10 * np.median(error[inside > 40])


def test_shot_noise():
    counts = np.random.default_rng(0).poisson(0.5 * make.crystal(POINTS, HEXAGONAL, 20).clip(0))
    found = sst.analyze(counts)
    assert abs(found.angle[INNER] - 20).max() < 0.6
    assert found.defects.empty


def test_scan_line_jitter_is_pointed_out():
    jitter = np.random.default_rng(0).normal(0, 0.5, (len(POINTS), 1))
    found = sst.analyze(make.noisy(make.crystal(POINTS + jitter, HEXAGONAL, 20), 20))
    assert found.grains.max() == 1
    assert found.defects.empty
    assert any("scan line" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("shape", "spacing", "snr", "words"),
    [
        ((90, 300), 10, 20, "periods are in view"),
        ((200, 200), 3.4, 20, "sampling limit"),
        ((500, 500), 8, -17, "noise is heavy"),
    ],
)
def test_doubtful_results_say_so(shape, spacing, snr, words):
    image = make.noisy(make.crystal(make.positions(shape), sst.Lattice(spacing, spacing, 120), 20), snr)
    assert words in sst.analyze(image).summary()


@pytest.mark.parametrize("surround", ["vacuum", "glass"])
def test_there_are_no_results_outside_a_particle(surround):
    radius = abs(POINTS - 200 + 160j)
    outside = make.amorphous(POINTS.shape, 9) if surround == "glass" else 0
    found = sst.analyze(make.noisy(np.where(radius < 100, make.crystal(POINTS, HEXAGONAL, 20), outside), 20))
    none = found.grains == 0
    assert none[radius > 125].all()
    assert not none[radius < 90].any()
    assert (found.bd[none] == 1).all()
    for values in (found.angle, found.vol, found.strain_xx, found.strain_error):
        np.testing.assert_array_equal(np.isnan(values), none)
    assert found.defects.empty


def test_a_mask_hides_what_lies_outside_it(four_grains):
    image, grain, angles = four_grains
    found = sst.analyze(np.where(grain == 0, image, 50 * image[::-1]), mask=grain == 0)
    assert np.isnan(found.angle[grain != 0]).all()
    assert gap(found.angle, angles[0], 60)[(grain == 0) & (depth(grain) > 8)].max() < 0.4


def test_the_window_follows_the_noise_or_the_user(image):
    assert sst.analyze(make.noisy(image, 0)).window > 1.4 * sst.analyze(image).window
    assert sst.analyze(image, window=2.5).window == 2.5
    periods = np.sqrt(image.size) / (8 * 0.75**0.5)
    assert sst.analyze(image, window=(0.6, 0.7, 1)).window == pytest.approx(3 * periods**0.35 / (2 * np.pi), rel=0.01)


def test_replace_reuses_the_transform_and_agrees_with_a_fresh_run(image):
    first = sst.analyze(image)
    second = first.replace(algorithm=1, misorientation=20)
    assert second._local is first._local
    assert not np.array_equal(first.bd, second.bd)
    np.testing.assert_array_equal(second.grains, sst.analyze(image, algorithm=1, misorientation=20).grains)
    np.testing.assert_array_equal(first.replace(window=2).angle, sst.analyze(image, window=2).angle)


def test_stages_on_the_papers_toy():
    toy = sst.sample("toy")
    band = stages.frequency_band(stages.radial_spectrum(toy))
    assert band.r1 < 120 / 1024 == pytest.approx(band.wave_number, rel=0.01)
    assert band.r2 > 120 / 1024
    assert stages.find_lattice(toy).plane_spacing == pytest.approx(1024 / 120, rel=0.005)

    found = sst.analyze(toy)
    waves = stages.synchrosqueeze(found)
    x, y = waves.vectors[:, len(waves.rows) // 2, len(waves.cols) // 4].T
    assert np.hypot(x, y) == pytest.approx([120 / 1024] * 3, rel=1e-4)
    assert np.sort(np.degrees(np.arctan2(y, x)) % 180) == pytest.approx([15, 75, 135], abs=0.01)

    for col, angle in ((256, 15), (768, 52.5)):
        polar = stages.polar_energy(found, 512, col)
        assert polar.energy[:, gap(polar.angle, angle, 60) < 3].sum() > 0.95
    stacked, each = stages.rotation_and_boundaries(found, algorithm=1), stages.rotation_and_boundaries(found)
    assert (stacked.te1[512, 256], stacked.te2[512, 256]) == pytest.approx((1, 0), abs=0.02)
    assert stacked.te2[:, 512].mean() > 0.05
    assert stacked.wave_angle is None
    assert each.wave_angle[:, 512, 768] == pytest.approx([52.5] * 3, abs=0.01)
    assert stages.deformation(found).gradient.shape == (1024, 1024, 2, 2)
    assert stages.find_grains(found).max() == 2
    assert stages.find_defects(found).empty


def test_algorithm_2_sees_a_kink_that_algorithm_1_misses():
    kinked = make.crystal(POINTS + 0.07 * abs(POINTS.imag + 160), HEXAGONAL)
    rise = [np.ptp(sst.analyze(kinked, algorithm=algorithm).bd[48:-48, 200]) for algorithm in (1, 2)]
    assert rise[1] > max(0.03, 5 * rise[0])
