import numpy as np
import pytest
from truth import HEXAGONAL

import napari_crystal_sst as sst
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
