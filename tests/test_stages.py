import numpy as np
import pytest
from truth import gap

import napari_crystal_sst as sst
from napari_crystal_sst import stages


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
    assert (stages.find_defects(found)["confidence"] < 0.9).all()  # at 22.5°, a boundary is barely a wall of cores
