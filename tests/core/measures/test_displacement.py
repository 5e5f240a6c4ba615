import numpy as np
import pytest
from truth import HEXAGONAL, INNER, LATTICES, kind

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _crystals as make

POINTS = make.positions((320, 400))


def test_displacement_and_rotation_of_a_known_field():
    along_x, along_y = 1.5 * np.sin(POINTS.imag * 2 * np.pi / 320), 0.8 * np.sin(POINTS.real * 2 * np.pi / 200)
    found = sst.analyze(
        make.noisy(make.crystal(POINTS - along_x - 1j * along_y, HEXAGONAL, 20), 10), reference=POINTS.real > -1
    )
    for values, truth in ((found.displacement_x, along_x), (found.displacement_y, along_y)):
        assert (values - truth).std() < 0.1
    curl = np.gradient(along_y, axis=1) + np.gradient(along_x, axis=0)
    assert (found.rotation - np.degrees(curl / 2))[INNER].std() < 0.05


def test_displacement_is_cut_once_from_a_dislocation():
    burgers = make.edges(HEXAGONAL, 30)[0]
    found = sst.analyze(make.crystal(POINTS - make.dislocation(POINTS, 200 - 160j, burgers), HEXAGONAL, 30))
    circle = 160 + 200j + 100 * np.exp(2j * np.pi * np.arange(901) / 900)
    on_circle = (found.displacement_x + 1j * found.displacement_y)[
        np.rint(circle.real).astype(int), np.rint(circle.imag).astype(int)
    ]
    steps = np.diff(on_circle)
    assert steps[abs(steps) < 1].sum() == pytest.approx(burgers, abs=0.2)


def test_rotation_is_against_each_grain_or_against_the_reference():
    image = make.crystal(POINTS, HEXAGONAL, np.where(POINTS.real < 200, 58, 10))
    found = sst.analyze(image)
    assert found.rotation[160, [80, 320]] == pytest.approx([0, 0], abs=0.01)
    assert abs(found.displacement_x[:, np.r_[:170, 230:400]]).max() < 0.1
    against = found.replace(reference=POINTS.real < 150)
    assert against.rotation[160, [80, 320]] == pytest.approx([0, 12], abs=0.01)
    assert abs(against.displacement_y[:, 230:]).max() < 0.1


@pytest.mark.parametrize("lattice", LATTICES, ids=kind)
def test_spacings_follow_the_cells_own_indices(lattice):
    found = sst.analyze(make.crystal(np.where(POINTS.real < 200, POINTS, POINTS.conj()), lattice, 25))
    a, b, gamma = lattice.a, lattice.b, np.radians(lattice.gamma)
    for h, k in ((1, 0), (0, 1), (1, 1), (2, -1)):
        expected = np.sin(gamma) / np.sqrt((h / a) ** 2 + (k / b) ** 2 - 2 * h * k * np.cos(gamma) / (a * b))
        assert found.spacing_map(h, k)[160, [80, 320]] == pytest.approx([expected] * 2, rel=1e-3)
    with pytest.raises(sst.InputError, match="no planes"):
        found.spacing_map(0, 0)


def test_a_stretch_shows_in_one_familys_spacing():
    stretched = np.where(POINTS.real < 200, POINTS.real, 200 + (POINTS.real - 200) / 1.03) + 1j * POINTS.imag
    found = sst.analyze(make.crystal(stretched, sst.Lattice(8, 11.5, 90), 90))
    assert found.spacing_map(1, 0)[160, [80, 320]] == pytest.approx([8, 8.24], rel=1e-3)
    assert found.spacing_map(0, 1)[160, [80, 320]] == pytest.approx([11.5, 11.5], rel=1e-3)
