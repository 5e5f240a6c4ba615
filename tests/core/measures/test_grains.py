import numpy as np
import pytest
from skimage import measure
from truth import HEXAGONAL, gap

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _crystals as make

POINTS = make.positions((320, 320))


def test_the_grain_table_is_what_the_labels_measure(four_grains):
    image, grain, angles = four_grains
    found = sst.analyze(image, pixel_size=0.1)
    table = found.grain_table
    measured = measure.regionprops_table(
        found.grains, properties=("label", "area", "centroid", "equivalent_diameter_area")
    )
    np.testing.assert_allclose(table[["label", "area", "row", "col", "equivalent_diameter"]].T, list(measured.values()))
    np.testing.assert_allclose(table["area_nm2"], table["area"] / 100)
    true = grain[table["row"].astype(int), table["col"].astype(int)]
    assert (np.r_[-1, true][found.grains] == grain).mean() > 0.97
    assert gap(table["angle"], angles[true], 60).max() < 0.02
    assert table["touches_edge"].all()
    for row in found.boundary_table.itertuples():
        assert row.misorientation == pytest.approx(gap(*angles[true[[row.grain_a - 1, row.grain_b - 1]]], 60), abs=0.3)


def test_a_round_grain_has_its_size_and_its_perimeter():
    found = sst.analyze(make.crystal(POINTS, HEXAGONAL, np.where(abs(POINTS - 160 + 160j) < 80, 30, 5)))
    inner = found.grain_table.iloc[1]
    assert inner["equivalent_diameter"] == pytest.approx(160, rel=0.02)
    assert not inner["touches_edge"]
    assert found.boundary_table["length"][0] == pytest.approx(160 * np.pi, rel=0.04)
    assert found.replace(min_grain_size=400).grains.max() == 1


def test_a_bent_grain_stays_one():
    radius = 900
    around = POINTS - 160 + 1j * (radius + 160)
    unbent = radius * (np.pi / 2 - np.angle(around)) + 1j * abs(around)
    found = sst.analyze(make.noisy(make.crystal(unbent[80:240], HEXAGONAL, 30), 10))
    assert np.ptp(found.angle[80]) > 17
    assert found.grains.min() == found.grains.max() == 1


def test_a_grains_error_is_no_smaller_than_its_scatter():
    clean = make.crystal(POINTS, HEXAGONAL, 20)
    rows = [sst.analyze(make.noisy(clean, 0, seed)).grain_table.iloc[0] for seed in range(12)]
    scatter = np.sqrt(np.mean([(row["angle"] - 20) ** 2 for row in rows]))
    assert scatter < rows[0]["angle_error"] < 6 * scatter
