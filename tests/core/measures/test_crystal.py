import numpy as np
import pytest
from truth import HEXAGONAL

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _columns
from napari_crystal_sst.synthetic import _crystals as make

POINTS = make.positions((320, 400))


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


@pytest.mark.parametrize("snr", [20, 0])
def test_pores_and_cracks_have_no_values_and_no_strain_beside_them(snr):
    def depth_in_vacuum(points):
        crack = np.minimum(14 - abs((points * np.exp(0.2j)).imag + 60), 220 - points.real)
        return np.maximum(crack, 30 - abs(points - 280 + 230j))

    found = _columns.sites(POINTS.shape, HEXAGONAL, 20)
    found = sst.analyze(make.noisy(_columns.columns(POINTS.shape, found[:, depth_in_vacuum(found[0]) < 0], 1.6), snr))
    assert np.isfinite(found.angle[depth_in_vacuum(POINTS) > 9]).mean() < 0.01
    assert np.isnan(found.angle[depth_in_vacuum(POINTS) < -9]).mean() < 0.001
    assert np.nanquantile(abs(found.strain_xx), 0.999) < 0.002
    assert found.defects.empty
    assert found.grains.max() == 1
