"""A movie's frames start from the one before: they hold still, follow the drift, and show what happens when it does."""

import json

import numpy as np
import pytest
import zarr
from truth import HEXAGONAL, assert_saved

import napari_crystal_sst as sst
from napari_crystal_sst.analysis.runs import _following
from napari_crystal_sst.synthetic import _columns
from napari_crystal_sst.synthetic import _crystals as make

SHAPE, SQUARE = (300, 300), sst.Lattice(12, 12, 90)
POINTS = make.positions(SHAPE)
SITES = _columns.sites((420, 420), SQUARE, 10)
VACANT = [abs(SITES[0] - place).argmin() for place in (120 - 110j, 200 - 140j, 150 - 220j, 240 - 230j)]
#: (down, right): a steady drift, and a jump of several cells.
DRIFT = np.array([(-1.3 * k - 31 * (k > 3), -2.4 * k - 46.5 * (k > 3)) for k in range(8)])


def noisy(frames, snr=15):
    return np.array([make.noisy(frame, snr, seed) for seed, frame in enumerate(frames)])


def with_vacancies(vacant, drift=(0, 0)):
    columns = np.delete(SITES, vacant, 1)
    return _columns.columns(SHAPE, np.array([columns[0] + complex(drift[1], -drift[0]), columns[1]]), 2.2)


def with_cores(*cores):
    """Each is a place, and the sign of a Burgers vector along x."""
    turns = sum((sign * np.angle(POINTS - place) for place, sign in cores), 0 * POINTS.real)
    return make.crystal(POINTS - SQUARE.a * turns / (2 * np.pi), SQUARE)


@pytest.fixture(scope="module")
def drifting():
    movie = noisy([with_vacancies(VACANT, drift) for drift in DRIFT])
    return sst.analyze(movie, atoms=True, pixel_size=0.02, frame_time=0.5)


def test_a_still_scene_keeps_its_grains_and_defects_and_is_not_analysed_again(phase_field, monkeypatch):
    monkeypatch.setattr(_following, "_measure", None)
    found = sst.analyze(noisy([phase_field[:400, :400]] * 5))
    assert (np.asarray(found.grains) == np.asarray(found.grains[0])).all()
    assert len(found.tracks) > 2
    assert (found.tracks["lifetime"] == 5).all()
    assert found.tracks["speed"].max() < 0.01


def test_the_drift_is_followed_through_a_jump_and_tracks_stand_still_on_the_specimen(drifting):
    assert drifting.frame_table[["drift_row", "drift_col"]].to_numpy() == pytest.approx(DRIFT, abs=0.1)
    assert not any("drift" in warning for warning in drifting.warnings)
    assert drifting.tracks["lifetime"].tolist() == [8] * 4
    assert drifting.tracks["path_length"].max() < 1
    last = drifting.defects.query("frame == 7").sort_values("col")
    assert last["col"].to_numpy() == pytest.approx(np.sort(SITES[0, VACANT].real) + DRIFT[7, 1], abs=0.5)
    atoms = drifting.atoms
    places = (atoms[["row", "col"]] - DRIFT[atoms["frame"]]).groupby(atoms["track"])
    assert (places.max() - places.min()).max().max() < 1.5
    assert (places.size() == 8).sum() > 300


def test_the_model_moves_with_the_specimen_and_covers_what_comes_into_view(drifting):
    residual = np.asarray(drifting.residual)
    assert np.isfinite(residual).mean() > 0.995
    assert np.nanstd(residual, axis=(1, 2)) == pytest.approx(np.nanstd(residual[0]), rel=0.1)


def test_a_bare_lattice_is_said_to_leave_the_drift_open():
    found = sst.analyze(noisy([with_vacancies([], (0, k)) for k in range(3)]))
    assert found.frame_table["drift_col"].tolist() == pytest.approx([0, 1, 2], abs=0.05)
    assert any("whole cells off" in warning for warning in found.warnings)


@pytest.mark.parametrize("snr", [20, 3])
def test_a_vacancy_shows_in_the_frame_in_which_it_appears(snr):
    found = sst.analyze(noisy([with_vacancies(VACANT[: 1 + (k >= 3)]) for k in range(5)], snr))
    assert found.frame_table["vacancies"].tolist() == [1, 1, 1, 2, 2]


def test_two_dislocations_glide_together_and_annihilate():
    pairs = [with_cores((60 + 9 * k - 150j, 1), (240 - 9 * k - 150j, -1)) for k in range(7)]
    found = sst.analyze(noisy([*pairs, with_cores()]), pixel_size=0.02, frame_time=0.5)
    assert found.frame_table["dislocations"].tolist() == [2] * 7 + [0]
    tracks = found.tracks.sort_values("col")
    assert tracks["speed"].tolist() == pytest.approx([9, 9], abs=0.4)
    assert (tracks["glide"] * np.sign(tracks["burgers_x"])).tolist() == pytest.approx([9, -9], abs=0.4)
    assert abs(tracks["climb"]).max() < 0.4
    assert tracks["speed_nm_s"].tolist() == pytest.approx([0.36, 0.36], abs=0.02)
    assert tracks["lifetime_s"].tolist() == [3.5, 3.5]


def test_strain_that_creeps_in_is_measured_in_every_frame():
    strains = 0.0005 * np.arange(5)
    found = sst.analyze(noisy([make.crystal((POINTS - POINTS.mean()) / (1 + x), HEXAGONAL) for x in strains]))
    assert np.asarray(found.strain_xx[:, 150, 150]) == pytest.approx(strains, abs=1e-4)


def test_a_mask_stays_where_it_is_while_the_specimen_drifts():
    mask = abs(POINTS - POINTS.mean()) > 40
    found = sst.analyze(noisy([with_vacancies(VACANT[3:], drift) for drift in DRIFT[2:6]]), mask=mask)
    blank = np.isnan(found.angle[-1].compute())
    assert blank[abs(POINTS - POINTS.mean()) < 25].all()
    assert blank[abs(POINTS - POINTS.mean()) > 60].mean() < 0.01


def test_registered_frames_lie_on_the_first(drifting):
    done = sst.correct_scan(sst.Micrograph(drifting.image, "drifting", frame_time=0.5), average=False)
    assert (done.data.shape, done.frame_time) == (drifting.shape, 0.5)
    first, last = done.data[[0, -1], 80:280, 80:280]
    assert np.corrcoef(first.ravel(), last.ravel())[0, 1] > 0.95
    assert abs(first - last).max() < 0.6  # a vacancy that had moved would give 1
    with pytest.raises(sst.InputError, match="one image"):
        sst.correct_scan(drifting.image[0], average=False)


def test_one_image_has_no_tracks():
    with pytest.raises(sst.InputError, match="analyse a movie"):
        _ = sst.analyze(with_cores()).tracks


def test_a_movie_is_saved_at_its_nodes_which_other_readers_place_correctly(drifting, tmp_path):
    drifting.save(tmp_path / "a")
    again = sst.load(tmp_path / "a")
    assert_saved(again, drifting)
    again.save(tmp_path / "b")
    assert np.array_equal(sst.load(tmp_path / "b").model, again.model, equal_nan=True)
    about = json.loads((tmp_path / "a/zarr.json").read_text())["attributes"]["ome"]
    step = round(about["multiscales"][0]["datasets"][0]["coordinateTransformations"][0]["scale"][-1] / 0.02)
    channel = [entry["label"] for entry in about["omero"]["channels"]].index("displacement_x")
    painted = np.asarray(drifting.displacement_x[5, ::step, ::step])
    saved = zarr.open_array(tmp_path / "a/0", mode="r")[5, channel, : len(painted), : len(painted)]
    assert step > 8
    assert np.nanquantile(abs(saved - painted), 0.99) < 0.01
    assert (
        zarr.open_array(tmp_path / "a/tables/tracks/speed", mode="r")[:].tolist() == drifting.tracks["speed"].tolist()
    )
