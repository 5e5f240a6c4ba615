"""Every clear peak is listed, with its own width and height, and nothing else is."""

import numpy as np
import pytest
from scipy.spatial import KDTree

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _columns
from napari_crystal_sst.synthetic import _crystals as make

SHAPE, LATTICE = (300, 300), sst.Lattice(15, 15, 120)
POINTS, SITES = make.positions(SHAPE), _columns.sites(SHAPE, LATTICE, 17)[0]


def drawn(places, sigma, heights=1):
    return _columns.columns(SHAPE, np.array([places, heights * np.ones(len(places))]), sigma)


def atoms_of(image, noise=0.03, seed=0):
    return sst.analyze(image + np.random.default_rng(seed).normal(0, noise, SHAPE)).atoms


def at(atoms, places, reach=1.5):
    """The atom at each of the places that are well inside; and the share of them that have one."""
    inside = (abs(places.real - 150) < 135) & (abs(places.imag + 150) < 135)
    distance, nearest = KDTree(atoms[["row", "col"]]).query(np.c_[-places.imag, places.real][inside])
    return atoms.iloc[nearest], inside, np.mean(distance < reach)


def false_share(atoms, places):
    return np.mean(KDTree(np.c_[-places.imag, places.real]).query(atoms[["row", "col"]])[0] > 2)


@pytest.mark.parametrize("seed", range(2))
def test_particles_in_a_liquid_are_listed_without_a_site(seed):
    random = np.random.default_rng(seed)
    solid = SITES[SITES.real < 170] + random.normal(0, 1.5, (np.sum(SITES.real < 170), 2)) @ [1, 1j]
    places = list(solid)
    for tried in random.uniform((175, -300), (300, 0), (400, 2)) @ [1, 1j]:
        places += [tried] if abs(np.array(places) - tried).min() > 9 else []
    atoms = atoms_of(drawn(np.array(places), 1.8), seed=seed)
    assert at(atoms, np.array(places))[2] > 0.99
    assert false_share(atoms, np.array(places)) < 0.01
    assert (atoms.query("col < 150")["site"] == 0).all()
    loose = atoms.query("col > 225")
    assert (loose[["site", "grain", "domain"]] == [-1, 0, 0]).all(axis=None)


def test_a_faint_rim_is_listed_and_the_vacuum_and_a_crack_are_not():
    places = SITES[(abs(SITES - POINTS.mean()) < 125) & (abs(SITES.imag + 150) > 16)]
    heights = np.interp(abs(places - POINTS.mean()), [60, 125], [1, 0.12])
    atoms = atoms_of(drawn(places, 3, heights))
    assert at(atoms, places, 2)[2] > 0.97
    assert false_share(atoms, places) < 0.01


def test_smaller_particles_have_their_own_width_and_height_and_are_no_vacancies():
    is_small = np.random.default_rng(0).random(len(SITES)) < 0.15
    image = drawn(SITES[~is_small], 3) + drawn(SITES[is_small], 1.6, 0.7)
    found = sst.analyze(image + np.random.default_rng(0).normal(0, 0.03, SHAPE))
    atoms, inside, share = at(found.atoms, SITES)
    assert share == 1
    assert found.defects.empty
    for chosen, truth in ((is_small, [1.6, 0.7]), (~is_small, [3, 1])):
        assert atoms[chosen[inside]][["width", "intensity"]].median().tolist() == pytest.approx(truth, rel=0.05)


def test_atoms_can_be_counted_on_a_hump_and_a_slope_makes_no_dopants():
    heights = np.random.default_rng(0).integers(2, 7, len(SITES)) / 4
    hump = 3 * np.exp(-(abs(POINTS - POINTS.mean()) ** 2) / (2 * 60**2))
    atoms, inside, _ = at(atoms_of(drawn(SITES, 2.6, heights) + hump), SITES)
    assert np.mean(abs(atoms["intensity"] - heights[inside]) < 0.125) > 0.98
    assert not atoms_of(drawn(SITES, 2.6) + 0.05 * POINTS.imag)["odd"].any()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("kind", ["disc", "ring"])
def test_a_disc_or_a_ring_is_one_particle(kind, sign):
    places = _columns.sites(SHAPE, sst.Lattice(22, 22, 120), 17)[0]
    away = KDTree(np.c_[places.real, places.imag]).query(np.stack([POINTS.real, POINTS.imag], -1))[0]
    image = 1 / (1 + np.exp((away - 9.3) / 0.7)) if kind == "disc" else np.exp(-((away - 9) ** 2) / 3)
    atoms = atoms_of(sign * image)
    assert at(atoms, places)[2] > 0.98
    assert false_share(atoms, places) < 0.03
