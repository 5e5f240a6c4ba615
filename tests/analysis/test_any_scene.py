"""Random patchworks of crystals, stacks, fringes, glass and vacuum give sound results, or a clear refusal."""

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _crystals as make
from napari_crystal_sst.synthetic._columns import smooth_field

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SHAPES = (1, 120), (1, 90), (1.35, 90), (1.3, 103)


def patchwork(seed):
    random = np.random.default_rng(seed)
    points = make.positions(tuple(random.integers(100, 300, 2)))

    def crystal():
        (ratio, gamma), a = SHAPES[random.integers(len(SHAPES))], random.uniform(5, 14)
        return make.crystal(points, sst.Lattice(a, ratio * a, gamma), random.uniform(0, 360))

    def part():
        fringes = 0.4 * np.cos((points * np.exp(7j * random.random())).real / random.uniform(0.8, 2.5))
        glass = 0.3 * smooth_field(points.shape, 1.5, seed)
        return (crystal(), crystal(), crystal() + crystal(), fringes, fringes, glass, 0 * glass)[random.integers(7)]

    image = part()
    for patch in range(random.integers(1, 4)):
        image = np.where(smooth_field(points.shape, 40, seed + patch + 1) > random.uniform(0, 1), part(), image)
    return make.noisy(image, random.uniform(-5, 25), seed)


def unless_refused(analyze, image, **options):
    """Hypothesis draws another scene in place of a refused one, and fails if too many are."""
    try:
        return analyze(image, **options)
    except sst.NoLatticeError:
        reject()


@pytest.mark.parametrize("lattice", ["auto", "fringes"])
@settings(max_examples=7)
@given(st.integers(0, 10**6))
def test_one_analysis(lattice, seed):
    image = patchwork(seed)
    found = unless_refused(sst.analyze, image, lattice=lattice)
    assert np.isfinite(found.angle[found.grains > 0]).all()
    assert all("nan" not in warning for warning in found.warnings)
    places = found.atoms[["row", "col"]].to_numpy(float)
    assert ((places > -1) & (places < image.shape)).all()


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_every_phase(seed):
    phases = unless_refused(sst.analyze_phases, patchwork(seed))
    beside = phases.table[~phases.table["sheet"]]
    assert beside["share"].sum() <= 1 + 1e-6
    assert phases.labels.max() <= len(phases)
    assert all("nan" not in warning for warning in phases.warnings)


def test_fringes_warn_of_a_lattice_beside_them():
    points = make.positions((256, 384))
    image = np.where(points.real < 250, 0.4 * np.cos(points.imag), make.crystal(points, sst.Lattice(14, 14, 90), 30))
    found = sst.analyze(make.noisy(image, 10), lattice="fringes")
    assert any("Another phase (square" in warning for warning in found.warnings)
