import numpy as np
import pytest
from truth import HEXAGONAL, INNER, SQUARE

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _columns
from napari_crystal_sst.synthetic import _crystals as make

POINTS = make.positions((400, 400))
STRAINS = ("strain_xx", "strain_yy", "strain_xy")


def both(image, **options):
    return sst.analyze(image, **options), sst.analyze(image, refine=False, **options)


def test_a_layer_is_sharper_and_its_surroundings_quieter():
    displacement, depth = _columns.layer(POINTS, 0.03, 90)
    inside, flat = (depth > 0) & (depth < 90), abs(depth - 45) > 80
    refined, paper = (
        x.strain_yy - np.median(x.strain_yy[flat])
        for x in both(make.noisy(make.crystal(POINTS - displacement, SQUARE), 0))
    )
    blur = [abs((values - 0.03 * inside).mean(1)).sum() / 0.03 * 2 / 9 for values in (refined, paper)]  # in spacings
    assert blur[0] < min(4.5, 0.6 * blur[1])
    assert refined[flat].std() < 0.4 * paper[flat].std()
    assert refined[abs(depth - 45) < 20].mean() == pytest.approx(0.03, rel=0.06)


def test_a_smooth_field_gets_no_terraces():
    phase = POINTS.real / 30
    refined, paper = both(make.noisy(make.crystal(POINTS - 0.45 * np.sin(phase), HEXAGONAL, 20), 5))
    errors = [(found.strain_xx - 0.015 * np.cos(phase))[INNER].std() for found in (refined, paper)]
    assert errors[0] < min(0.0012, errors[1])
    assert abs(np.diff(refined.strain_xx[INNER])).max() < 2 * 0.015 / 30


def elastic_vol(core, burgers, poisson):
    def slope(way):
        change = make.dislocation(POINTS + way, core, burgers, poisson) - make.dislocation(
            POINTS - way, core, burgers, poisson
        )
        return (change - burgers * np.rint((change / burgers).real)) / (2 * abs(way))

    along_x, along_y = slope(0.01), slope(0.01j)
    return (1 - along_x.real) * (1 - along_y.imag) - along_x.imag * along_y.real - 1


@pytest.mark.parametrize(
    ("snr", "poisson", "slack", "far"),
    [(99, 0.3, 0.05, 1e-4), (99, 0.15, 0.1, 2e-4), (-10, 0.3, 0.15, 1e-3), (-10, 0.2, 0.25, 1.2e-3)],
)
def test_a_dislocations_dipole_keeps_its_peak_and_its_far_field_is_quiet(snr, poisson, slack, far):
    core, burgers = 203.3 - 197.6j, make.edges(HEXAGONAL, 25)[0]
    image = make.crystal(POINTS - make.dislocation(POINTS, core, burgers, poisson), HEXAGONAL, 25)
    vols = np.array([sst.analyze(make.noisy(image, snr, seed)).vol for seed in range(4 if snr < 0 else 1)])
    truth, radius = elastic_vol(core, burgers, poisson), abs(POINTS - core) / 9
    near = (radius > 1.5) & (radius < 3)
    assert (vols.mean(0) * truth)[near].sum() / (truth**2)[near].sum() == pytest.approx(1, abs=slack)
    assert (vols - truth)[:, (radius > 8) & (radius < 18)].std() < far


@pytest.mark.parametrize("snr", [99, -10])
def test_the_curl_of_the_gradient_is_the_burgers_vector_at_the_core_and_nothing_elsewhere(snr):
    core, burgers = 203.3 - 197.6j, make.edges(HEXAGONAL, 25)[0]
    image = make.crystal(POINTS - make.dislocation(POINTS, core, burgers), HEXAGONAL, 25)
    gradient = sst.analyze(make.noisy(image, snr)).deformation_gradient

    def circuit(row, col, half):
        top, bottom, left, right = row - half, row + half, col - half, col + half
        along_x = gradient[bottom, left:right, :, 0].sum(0) - gradient[top, left:right, :, 0].sum(0)
        along_y = gradient[top:bottom, right, :, 1].sum(0) - gradient[top:bottom, left, :, 1].sum(0)
        return -complex(*(along_x + along_y)) * np.exp(1j * np.radians(25))

    assert max(abs(circuit(198, 203, half) - burgers) for half in (30, 60, 150)) < 0.1 * 9
    assert max(abs(circuit(row, col, 40)) for row, col in ((100, 100), (300, 200), (198, 290))) < 0.05 * 9


@pytest.mark.parametrize(
    "other", [lambda x: x * np.exp(0.4j), lambda x: x + 3, lambda x: x * 1.02], ids=["boundary", "fault", "crack"]
)
def test_nothing_is_averaged_across_a_break(other):
    is_right = POINTS.real > 200
    image = make.crystal(np.where(is_right, other(POINTS), POINTS), HEXAGONAL, 20)
    if abs(other(1)) == 1.02:
        image *= abs(POINTS.real - 200) > 16
    found = sst.analyze(make.noisy(image, 5))
    for name in STRAINS:
        profile = np.nanmedian(getattr(found, name)[:, np.r_[60, 178, 222, 340]], axis=0)
        assert (profile[1], profile[2]) == pytest.approx((profile[0], profile[3]), abs=0.001)


def test_a_window_of_the_users_is_not_refined_unless_they_ask(image):
    plain = sst.analyze(image, window=2)
    np.testing.assert_array_equal(plain.vol, sst.analyze(image, window=2, refine=False).vol)
    assert "refined" not in plain.summary()
    refined = plain.replace(refine=True)
    assert "refined" in refined.summary()
    assert np.median(abs(refined.vol)) < 0.6 * np.median(abs(plain.vol))
    np.testing.assert_array_equal(refined.bd, plain.bd)


def test_fresh_noise_moves_the_refined_maps_less_than_the_papers():
    displacement, _ = _columns.layer(POINTS, 0.03, 90)
    movie = np.array([make.noisy(make.crystal(POINTS - displacement, SQUARE), 0, seed) for seed in range(4)])
    refined, paper = np.std([[found.strain_yy for found in both(frame)] for frame in movie], axis=0)
    assert refined.mean() < 0.7 * paper.mean()
    assert np.median(refined) < 0.4 * np.median(paper)
