import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from solids import BOND, BURGERS, FCC, PLACE, QUATERNION, SHAPE, TURN, degrees_off, grains, loop, recorded

import napari_crystal_sst as sst
from napari_crystal_sst.core.volume._rotations import TO_XYZ
from napari_crystal_sst.core.volume._structures import KINDS
from napari_crystal_sst.synthetic import _volumes as make
from napari_crystal_sst.synthetic._crystals import noisy

SOME = np.mgrid[2:68:4, 2:72:4, 2:76:4].reshape(3, -1).T
INNER = SOME[make.within(SOME, SHAPE, -3 * BOND)]
MIDDLE = np.divide(SHAPE, 2)


@pytest.mark.parametrize("kind", KINDS)
def test_each_structure_is_found_with_its_size_its_grains_and_their_orientations(kind):
    volume, true = grains(kind)
    found = sst.analyze_volume(volume)
    assert (found.lattice.kind, len(found.grain_table), len(found.dislocations), len(found.faults)) == (kind, 2, 0, 0)
    assert found.lattice.spacing == pytest.approx(BOND, rel=0.002)
    assert found.lattice.c / found.lattice.a == pytest.approx(1.62 if kind == "hcp" else 1, rel=0.003)
    same = np.mean(found.grains[*SOME.T] == true.grain_at(SOME) + 1)
    assert max(same, 1 - same) > 0.97
    deep = INNER[true.depth_at(INNER) > 3 * BOND]
    off = degrees_off(found.orientation[*deep.T], true.turns[true.grain_at(deep)], "D6" if kind == "hcp" else "O")
    assert off.max() < 0.15
    assert np.median(found.bd[*deep.T]) == pytest.approx(0.25, abs=0.03)
    assert np.median(found.bd[*SOME[true.depth_at(SOME) < 1].T]) > 0.35


def test_a_boundary_has_its_area_its_normal_and_its_turn():
    axis = np.array([1, 2, 2]) / 3
    one, other = (make.sites(FCC, turn, SHAPE) for turn in (TURN, Rotation.from_rotvec(np.radians(24) * axis) * TURN))
    found = sst.analyze_volume(recorded(np.vstack([one[one[:, 2] < 44], other[other[:, 2] > 46]])))
    (row,) = found.boundary_table.itertuples()
    assert (row.grain_a, row.grain_b, row.is_twin) == (1, 2, False)
    assert row.misorientation == pytest.approx(24, abs=0.05)
    assert [row.axis_x, row.axis_y, row.axis_z] == pytest.approx(axis, abs=0.01)
    assert row.normal_x > 0.99 and row.area == pytest.approx(68 * 72, rel=0.05)
    assert found.grain_table["volume"].to_numpy() == pytest.approx(68 * 72 * np.array([45.5, 30.5]), rel=0.04)
    assert degrees_off(found.grain_table[QUATERNION][:1], TURN) < 0.03


def test_a_bent_crystal_is_one_grain():
    shape = 48, 56, 150
    atoms = make.sites(FCC, TURN, (48, 90, 190)) - (0, 20, 95)
    radius, turn = 500 + atoms[:, 1], atoms[:, 2] / 528
    bent = np.c_[atoms[:, 0], radius * np.cos(turn) - 500, 75 + radius * np.sin(turn)]
    found = sst.analyze_volume(recorded(bent, shape=shape))
    assert len(found.grain_table) == 1 and found.dislocations.empty
    left, right = (Rotation.from_quat(found.orientation[24, 28, col], scalar_first=True) for col in (20, 130))
    assert np.degrees((left.inv() * right).magnitude()) == pytest.approx(np.degrees(110 / 530), abs=0.4)


@pytest.mark.parametrize("name", ["intrinsic", "extrinsic", "I1", "I2", "twin of 4 layers"])
def test_stacking_is_named(name):
    ratio, flipped = make.STACKINGS[name]
    steps = ratio ** np.arange(50)
    steps[flipped] *= -1
    found = sst.analyze_volume(recorded(make.stacked(steps, BOND, TURN, SHAPE)))
    assert found.dislocations.empty
    if "twin" in name:
        assert found.faults.empty and list(found.boundary_table["is_twin"]) == [True, True]
        assert list(found.boundary_table["axis_indices"]) == ["<1 1 1>"] * 2
        return
    (fault,), normal = found.faults.itertuples(), TURN.apply([0, 0, 1])
    assert (fault.kind, len(found.grain_table)) == (name, 1)
    assert abs(normal @ [fault.normal_x, fault.normal_y, fault.normal_z]) > 0.999
    assert abs((found.faults[PLACE].to_numpy() - MIDDLE) @ TO_XYZ @ normal) < BOND
    assert fault.shift_length / BOND == pytest.approx(1 if name == "I1" else 3**-0.5, abs=0.02)


def test_a_loop_is_closed_and_has_its_burgers_vector_in_the_right_sense():
    volume, burgers = loop()
    found = sst.analyze_volume(volume)
    (line,), vertices = found.dislocations.itertuples(), found.dislocation_lines[PLACE].to_numpy()
    assert (line.kind, line.is_loop, sorted(line.burgers_indices[4:-1].replace("-", "").split())) == (
        "perfect",
        True,
        [*"011"],
    )
    assert np.linalg.norm(np.diff(vertices, axis=0), axis=1).max() < BOND
    assert abs(np.linalg.norm(vertices - MIDDLE, axis=1) / BOND - 5.5).max() < 1
    # What lies above the plane has moved by b, which a right-handed circuit gains if the line runs clockwise.
    turning = np.cross(vertices[:-1] - MIDDLE, np.diff(vertices, axis=0)).sum(0) @ TO_XYZ @ TURN.apply([1, 1, 1])
    assert found.dislocations[BURGERS].to_numpy()[0] == pytest.approx(-np.sign(turning) * burgers, abs=0.15)
    assert found.faults.empty


def test_a_partial_bounds_its_fault():
    volume, burgers = loop((1 / 6, 1 / 6, -1 / 3))
    found = sst.analyze_volume(volume)
    assert list(found.faults["kind"]) == ["intrinsic"] and list(found.dislocations["kind"]) == ["partial"]
    assert abs(found.dislocations[BURGERS].to_numpy()[0] @ burgers) == pytest.approx(BOND**2 / 3, rel=0.05)
    assert found.replace(min_confidence=1).dislocation_lines.empty


def test_planted_strain_comes_back_along_x_y_and_z_and_a_reference_zeroes_it():
    stretch = 0.001 * np.array([[8, 3, -4], [3, -6, 5], [-4, 5, 2]])
    atoms = make.sites(FCC, TURN, SHAPE) - MIDDLE
    volume = recorded(atoms + atoms @ TO_XYZ @ stretch @ TO_XYZ + MIDDLE)
    found, mean = sst.analyze_volume(volume), np.trace(stretch) / 3
    for i, j in zip(*np.triu_indices(3), strict=True):
        values = getattr(found, f"strain_{'xyz'[i]}{'xyz'[j]}")[*INNER.T]
        errors = values - (stretch[i, j] - mean * (i == j))
        assert abs(errors).max() < 0.001
        assert 0.3 < np.sqrt(np.mean((errors / found.strain_error[*INNER.T]) ** 2)) < 2
    assert found.lattice.spacing == pytest.approx(BOND * (1 + mean), rel=3e-4)
    assert abs(found.replace(reference=np.ones(SHAPE, bool)).strain_yz[*INNER.T]).max() < 0.001


def test_a_compressed_inclusion_keeps_most_of_its_height_and_its_edge_is_resolved_more_finely():
    atoms = make.sites(FCC, TURN, SHAPE) - MIDDLE
    shrunk = atoms * (1 - 0.015 * np.exp(-0.5 * (atoms**2).sum(1, keepdims=True) / (3 * BOND) ** 2))
    found = sst.analyze_volume(recorded(shrunk + MIDDLE, 15))
    assert found.vol[34, 36, 38] - found.vol[6, 6, 6] == pytest.approx(0.85 * 0.046, rel=0.15)
    assert found.resolution[34, 36, 38] < 0.7 * found.resolution.max()


@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 0, 1)])
def test_flipping_or_swapping_axes_keeps_the_answer(axes):
    volume = np.concatenate([loop()[0], grains()[0]])
    found, other = (sst.analyze_volume(own) for own in (volume, volume.transpose(axes)[::-1]))

    def back(values):
        return values[::-1].transpose(np.argsort(axes))

    assert np.mean(back(other.grains) == found.grains) > 0.999
    assert np.nanquantile(abs(back(other.vol) - found.vol), 0.99) < 3e-4
    assert np.quantile(abs(back(other.bd) - found.bd), 0.99) < 0.01
    assert other.dislocations["length"].to_numpy() == pytest.approx(found.dislocations["length"], rel=0.03)
    assert len(found.dislocations) == 1


def test_confocal_colloids_have_unequal_voxels_and_a_liquid_that_is_blank():
    sample = sst.sample("colloids_3d")
    found = sst.analyze_volume(sample)
    assert (found.voxel_size, found.lattice.kind, len(found.grain_table)) == ((400, 200, 200), "fcc", 3)
    assert found.lattice.spacing == pytest.approx(7, rel=0.003)
    assert (
        np.isnan(found.orientation[:, :28]).all() and (found.bd[:, :28] == 1).all() and not found.grains[:, :28].any()
    )
    assert found.grains[:, 62:].all()
    assert np.nanmedian(found.strain_error[-12:]) > 1.1 * np.nanmedian(found.strain_error[:12])
    assert found.grain_table["plane_nm"].to_numpy() == pytest.approx(400 * found.grain_table["plane"].to_numpy())


def test_a_particle_with_a_missing_wedge_has_five_twins():
    found = sst.analyze_volume(sst.sample("particle_3d"))
    assert len(found.grain_table) == found.boundary_table["is_twin"].sum() == 5
    radius = np.cbrt(found.grain_table["volume"].sum() / (4 / 3 * np.pi))
    assert radius == pytest.approx(48, abs=0.5 * found.lattice.spacing)


@pytest.mark.parametrize("sign", [1, -1])
def test_bright_or_dark_atoms_are_located(sign):
    volume, true = grains()
    atoms, inside = (
        sst.analyze_volume(1e7 + sign * volume.astype(float)).atoms,
        true.atoms[make.within(true.atoms, SHAPE)],
    )
    apart = KDTree(atoms[PLACE]).query(inside)[0]
    assert np.mean(apart < 0.15 * BOND) > 0.98 and len(atoms) == pytest.approx(len(inside), rel=0.02)
    assert (np.sign(atoms["intensity"]) == sign).all() and set(atoms["grain"]) == {1, 2}


def test_atoms_that_are_lost_in_the_noise_are_not_listed():
    found = sst.analyze_volume(recorded(make.sites(FCC, TURN, SHAPE), -18))
    assert found.atoms.empty and "not resolved" in " ".join(found.warnings)
    assert degrees_off(found.grain_table[QUATERNION], TURN).max() < 0.3


def test_masked_and_missing_voxels_are_left_out():
    volume, is_left = recorded(make.sites(FCC, TURN, SHAPE)), np.indices(SHAPE)[2] < 40
    for found in (sst.analyze_volume(volume, mask=is_left), sst.analyze_volume(np.where(is_left, volume, np.nan))):
        assert found.grains[..., :37].all() and not found.grains[..., 43:].any()


def test_a_wrong_voxel_size_and_another_structure_are_warned_of():
    assert "stretched by 5%, mostly along z" in sst.analyze_volume(grains()[0], voxel_shape=(1.05, 1, 1)).warnings[0]
    both = np.concatenate([recorded(make.sites(FCC, TURN, SHAPE)), grains("bcc")[0]])
    assert "better, and are left out" in " ".join(sst.analyze_volume(both).warnings)
    assert not sst.analyze_volume(both, lattice="bcc").grains[:60].any()


def undersampled():
    return recorded(make.sites(FCC, TURN, (140, 72, 76)), shape=(140, 72, 76))[::2], (2, 1, 1)


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        (lambda: [recorded(make.liquid(BOND, SHAPE, np.random.default_rng(0)))], sst.NoLatticeError, "No lattice"),
        (lambda: [noisy(np.tile(sst.sample("toy").data[:72, :72], (60, 1, 1)), 10)], sst.NoLatticeError, "No lattice"),
        (
            lambda: [ndimage.gaussian_filter(noisy(np.eye(60)[None] + np.zeros((60, 1, 1)), -60), 2)],
            sst.NoLatticeError,
            ".",
        ),
        (lambda: [np.ones(SHAPE)], sst.NoLatticeError, "blank"),
        (lambda: [np.full(SHAPE, np.nan)], sst.NoLatticeError, "all NaN"),
        (lambda: [grains()[0][:8]], sst.InputError, "too thin"),
        (lambda: [grains()[0][:14]], sst.InputError, "too thin"),
        (undersampled, sst.InputError, "too few voxels to a bond"),
        (lambda: [np.stack([grains()[0]] * 2)], sst.InputError, "series of volumes"),
        (lambda: [grains()[0][0]], sst.InputError, "one image"),
        (lambda: [grains()[0], (1, 1)], sst.InputError, "voxel_size"),
        (lambda: ["a.tif"], sst.InputError, "not a path"),
    ],
)
def test_what_is_no_crystal_volume_is_refused_with_its_cause(given, error, words):
    with pytest.raises(error, match=words):
        sst.analyze_volume(*given())


def test_the_vacuum_between_a_particle_and_a_face_is_no_crystal():
    labels = sst.analyze_volume(sst.sample("particle_3d")).grains
    assert labels[56, 56, 20] > 0
    assert not any(np.take(labels, [0, -1], axis).any() for axis in range(3))
