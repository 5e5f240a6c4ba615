import numpy as np
import pytest

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _columns
from napari_crystal_sst.synthetic import _crystals as make

SHAPE = 360, 400
POINTS = make.positions(SHAPE)


def shifted_above(lattice, motif, shift, tilt):
    """The columns on the left of a line through the middle, at `tilt` degrees, are shifted."""
    found = _columns.sites(SHAPE, lattice, 8, motif)
    found[0] += shift * (((found[0] - 200 + 178j) * np.exp(-1j * np.radians(tilt))).imag > 0)
    return make.noisy(_columns.columns(SHAPE, found, 1.8), 10)


def assert_one_fault(found, kind, lattice, shift, tilt):
    (fault,) = found.faults.itertuples()
    assert (fault.kind, fault.grain, found.grains.max()) == (kind, 1, 1)
    a, b = make.edges(lattice, 8)
    assert (
        min(abs(fault.shift_x + 1j * fault.shift_y - shift + i * a + j * b) for i in (-1, 0, 1) for j in (-1, 0, 1))
        < 0.3
    )
    lines = found.fault_lines
    assert (
        np.quantile(
            abs((((lines["col"] - 1j * lines["row"]).to_numpy() - 200 + 178j) * np.exp(-1j * np.radians(tilt))).imag),
            0.9,
        )
        < lattice.a
    )
    assert 340 < fault.length < 520
    assert found.defects.empty
    assert np.quantile(abs(found.strain_xy), 0.95) < 0.002


@pytest.mark.parametrize("tilt", [8, 38, 75])
@pytest.mark.parametrize("fraction", [(1 / 3, 1 / 3), (0.5, 0), (-0.25, 0.1)])
def test_a_stacking_fault_keeps_its_grain_whole_and_has_its_shift(fraction, tilt):
    lattice = sst.Lattice(11, 11, 90)
    shift = fraction @ make.edges(lattice, 8)
    assert_one_fault(
        sst.analyze(shifted_above(lattice, [(0, 0, 1)], shift, tilt)), "stacking fault", lattice, shift, tilt
    )


def test_the_two_rows_along_a_fault_are_no_sheared_crystal():
    found = sst.analyze(sst.sample("faults"))
    assert np.nanmax(abs(found.strain_xy[150:270])) < 0.01
    assert found.faults["length"].tolist() == pytest.approx([512 / np.cos(np.radians(8))], rel=0.02)


def test_a_fault_is_deleted_by_hand_and_stays_so(tmp_path):
    found = sst.analyze(sst.sample("faults"))
    found.delete_fault(210, 256).save(tmp_path / "a.sst.zarr")
    again = sst.load(tmp_path / "a.sst.zarr")
    assert (len(found.faults), len(again.faults), len(again.fault_lines)) == (1, 0, 0)
    assert again.replace(min_strength=0.1).faults.empty
    with pytest.raises(sst.InputError, match="fault"):
        found.delete_fault(450, 100)


@pytest.mark.parametrize("fainter", [0.3, 0.7])
def test_an_antiphase_boundary_is_found_though_the_columns_stay_in_place(fainter):
    lattice = sst.Lattice(15, 15, 90)
    shift = make.edges(lattice, 8).sum() / 2
    one, other = (make.crystal(POINTS - u, lattice, 8, [(0, 0, 1), (0.5, 0.5, fainter)], 0.12) for u in (0, shift))
    found = sst.analyze(
        make.noisy(np.where(((POINTS - 200 + 178j) * np.exp(-1j * np.radians(20))).imag > 0, other, one), 10)
    )
    assert found.lattice.a == pytest.approx(15, rel=0.003)
    assert_one_fault(found, "antiphase boundary", lattice, shift, 20)


def test_boundaries_twins_and_layers_are_no_faults(image, phase_field):
    twin = make.crystal(POINTS.real + 1j * abs(POINTS.imag + 180), sst.Lattice(10, 10, 109.5), 35)
    for other in (image, phase_field, make.noisy(twin, 10), sst.sample("layer").data):
        assert sst.analyze(other).faults.empty


def test_faults_and_voids_in_tiles_and_movies():
    image = sst.sample("faults").data
    whole, tiled, movie = sst.analyze(image), sst.analyze(image, tile_size=256), sst.analyze(np.stack([image] * 2))
    assert "3 vacancies (3 in 1 void), 1 planar fault" in whole.summary()
    assert tiled.faults["shift_length"].tolist() == pytest.approx([6], abs=0.2)
    assert tiled.defects["void_sites"].tolist() == [3, 3, 3]
    assert movie.faults["frame"].tolist() == [0, 1]
