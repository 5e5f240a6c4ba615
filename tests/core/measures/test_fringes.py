import re
from itertools import product

import numpy as np
import pytest
from truth import assert_saved, gap

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _columns
from napari_crystal_sst.synthetic import _crystals as make

POINTS = make.positions((320, 384))
PARTICLES = [(90 - 90j, 55, 20, 6.5), (280 - 100j, 45, 100, 7.5), (190 - 235j, 60, 160, 6.5)]


def wave(angle, spacing):
    return 2 * np.pi * (POINTS * np.exp(-1j * np.radians(angle))).real / spacing


@pytest.fixture(scope="module")
def particles():
    fringes = ((abs(POINTS - at) < radius) * 2 * np.cos(wave(*planes)) for at, radius, *planes in PARTICLES)
    return sum(fringes, _columns.smooth_field(POINTS.shape, 1))


@pytest.mark.parametrize("tile_size", [None, 160])
def test_particles_have_their_sizes_angles_and_spacings(particles, tile_size):
    found = sst.analyze(particles, lattice="fringes", tile_size=tile_size)
    grains = found.grain_table.sort_values("angle")
    _, radii, angles, spacings = np.array(PARTICLES).real.T
    assert grains["equivalent_diameter"].to_numpy() == pytest.approx(2 * radii, rel=0.04)
    assert grains["angle"].to_numpy() == pytest.approx(angles, abs=0.2)
    assert grains["spacing"].to_numpy() == pytest.approx(spacings, rel=0.004)
    assert found.spacing_map(1, 0)[100, 280] == found.fringe_spacing[100, 280] == pytest.approx(7.5, rel=0.01)
    assert np.isnan([found.strain_xx, found.strain_xy, found.vol, found.displacement_x]).all()
    assert found.defects.empty


def many_particles(spacings, speckle):
    """Twelve, of two sizes. Also each one's row, column and spacing."""
    image, truth = speckle * _columns.smooth_field(POINTS.shape, 1.2), []
    for index, (row, col) in enumerate(product((53, 160, 267), (48, 144, 240, 336))):
        spacing, radius = spacings[index % len(spacings)], 42 if index % 4 else 26
        image += (abs(POINTS - (col - 1j * row)) < radius) * np.cos(wave(47 * index, spacing))
        truth.append((row, col, spacing))
    return image, *map(np.array, zip(*truth, strict=True))


def test_small_particles_and_those_at_the_ends_of_the_band():
    image, rows, cols, spacings = many_particles([8, 6.9, 4.9], 0.7)
    found = sst.analyze(image, lattice="fringes")
    assert np.sqrt(np.mean((found.fringe_spacing[rows, cols] / spacings - 1) ** 2)) < 0.007
    assert not found.warnings


def test_fringes_beyond_the_band_are_warned_of_with_one_that_holds_them():
    image, rows, cols, spacings = many_particles([5, 5, 10], 0.4)
    found = sst.analyze(image, lattice="fringes")
    assert np.isnan(found.angle[rows, cols]).tolist() == (spacings == 10).tolist()
    [warning] = found.warnings
    band = tuple(map(float, re.search(r"band of (\S+) to (\S+)", warning).groups()))
    others = sst.analyze(image, lattice="fringes", band=band)
    assert others.grain_table["spacing"].tolist() == pytest.approx([10] * 4, rel=0.02)


def test_scan_lines_are_told_from_planes_along_them():
    rows = np.random.default_rng(0).normal(size=(len(POINTS), 1))
    for stripes, is_warned in ((rows, True), (np.cos(wave(90, 8)), False)):
        found = sst.analyze(stripes + _columns.smooth_field(POINTS.shape, 1) / 2, lattice="fringes")
        assert any("scan's own lines" in warning for warning in found.warnings) == is_warned


def test_the_default_refuses_fringes_and_names_the_option(particles):
    with pytest.raises(sst.NoLatticeError, match="lattice='fringes'"):
        sst.analyze(particles)


@pytest.mark.parametrize(
    "image", [make.amorphous((256, 256), 8), make.crystal(POINTS, sst.Lattice(9, 9, 90))], ids=["glass", "lattice"]
)
def test_what_has_no_single_family_is_refused(image):
    with pytest.raises(sst.NoLatticeError, match="fringes"):
        sst.analyze(make.noisy(image, 10), lattice="fringes")


def test_where_a_fringe_ends():
    phase = wave(0, 8) + np.angle(POINTS - (100 - 150j)) - np.angle(POINTS - (270 - 110j))
    found = sst.analyze(make.noisy(np.cos(phase), 3), lattice="fringes")
    ends = found.defects.sort_values("col")
    assert ends[["row", "col"]].to_numpy() == pytest.approx(np.array([[150, 100], [110, 270]]), abs=6)
    assert ends["burgers_x"].tolist() == pytest.approx([-8, 8], abs=0.3)
    assert found.bd[150, 100] > found.bd[250, 200] + 0.2
    assert "2 fringe ends" in found.summary()


@pytest.mark.parametrize("refine", [True, False])
def test_error_bars(refine):
    found = sst.analyze(make.noisy(np.cos(wave(28, 8)), 2), lattice="fringes", refine=refine)
    assert 0.55 < np.mean(gap(found.angle, 28, 180) < found.angle_error) < 0.85


def test_fringes_are_saved_and_exported_and_run_on_movies(particles, tmp_path):
    found = sst.analyze(particles, lattice="fringes")
    found.save(tmp_path / "a")
    found.export(tmp_path / "b")
    assert_saved(sst.load(tmp_path / "a"), found)
    np.testing.assert_allclose(sst.load(tmp_path / "a").fringe_spacing, found.fringe_spacing, atol=1e-3)
    assert (tmp_path / "b/fringe_spacing.tif").exists()
    assert found.atoms.empty
    movie = sst.analyze(np.stack([particles, 0 * particles, particles[::-1]]), lattice="fringes")
    assert movie.frame_table["grains"].tolist() == [3, 0, 3]


@pytest.mark.parametrize("seed", range(6))
def test_grains_of_fringes_that_meet_are_no_lattice(seed):
    random, across = np.random.default_rng(seed), 2 + seed % 3
    grain = make.voronoi(POINTS, make.scattered(POINTS.shape, across, random))
    image = make.noisy(np.cos(wave(random.uniform(0, 180, across**2)[grain], random.uniform(6, 11))), 10, seed)
    for analyze in (sst.analyze, sst.analyze_phases):
        with pytest.raises(sst.NoLatticeError, match="lattice='fringes'"):
            analyze(image)


def test_a_faint_second_family_still_makes_a_lattice():
    found = sst.analyze(make.noisy(np.cos(wave(20, 8)) + 0.1 * np.cos(wave(110, 8)), 8))
    assert found.lattice.kind == "square"
    assert np.isfinite(found.strain_xx).all()
