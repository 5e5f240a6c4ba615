"""Corrections by hand, and the filter of defects."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import HEXAGONAL, LATTICES, kind

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _crystals as make

CORE = 120, 130


def dislocated(lattice, angle):
    points, burgers = make.positions((240, 260)), make.edges(lattice, angle)[0]
    slip = make.dislocation(points, CORE[1] - 1j * CORE[0], burgers)
    return make.noisy(make.crystal(points - slip, lattice, angle), 10)


@pytest.fixture(scope="module")
def cored():
    return sst.analyze(dislocated(HEXAGONAL, 20), pixel_size=0.03)


@pytest.fixture(scope="module")
def grained(image):
    return sst.analyze(image)


def middle(found, label):
    return tuple(found.grain_table.set_index("label").loc[label, ["row", "col"]])


@pytest.mark.parametrize("lattice", LATTICES, ids=kind)
def test_an_added_dislocation_has_its_burgers_vector_measured(lattice):
    found = sst.analyze(dislocated(lattice, 37))
    added = found.delete_defect(*CORE).add_defect(CORE[0] + 3, CORE[1] - 2).defects
    assert (added["kind"].tolist(), added["edited"].tolist()) == (["dislocation"], [True])
    vector = ["burgers_x", "burgers_y"]
    np.testing.assert_allclose(added[vector], found.defects[vector], atol=0.3)


def test_tables_and_summary_follow_and_undo_restores(cored):
    edited = cored.delete_defect(*CORE).add_defect(60, 60)
    assert edited.defects["kind"].tolist() == ["vacancy"]
    for table in (edited.grain_table, edited.frame_table):
        assert table[["dislocations", "vacancies"]].sum().tolist() == [0, 1]
    assert all(words in edited.summary() for words in ("1 deleted defect", "1 added defect"))
    assert len(cored.defects) == 1
    pd.testing.assert_frame_equal(edited.undo().undo().defects, cored.defects)


def test_edits_outlive_a_rerun_a_save_and_a_replay(cored, tmp_path):
    edited = cored.delete_defect(*CORE)
    assert edited.replace(window=2.5).defects.empty
    edited.save(tmp_path / "a")
    reopened = sst.load(tmp_path / "a")
    assert (reopened.summary(), reopened.edits) == (edited.summary(), edited.edits)
    assert len(reopened.undo().defects) == 1
    edited.export(tmp_path / "b")
    edits = json.loads((tmp_path / "b/parameters.json").read_text())["parameters"]["edits"]
    assert sst.analyze(cored.image, edits=edits).defects.empty


def test_an_edit_that_no_longer_applies_is_named(cored):
    mask = np.zeros(cored.shape, bool)
    mask[:, :90] = True
    summary = cored.delete_defect(*CORE).replace(mask=mask).summary()
    assert "1 deleted defect" not in summary
    assert "can no longer be made" in summary


def test_atoms_are_deleted_and_fitted_again(cored):
    atom = cored.atoms.iloc[200]
    fewer = cored.delete_atom(atom["row"] + 1, atom["col"])
    assert len(fewer.atoms) == len(cored.atoms) - 1
    again = fewer.add_atom(atom["row"] + 1, atom["col"] - 1).atoms.query("edited")
    np.testing.assert_allclose(again[["row", "col"]], [atom[["row", "col"]].astype(float)], atol=0.15)


def test_merged_grains_are_one_everywhere(grained):
    pair = grained.boundary_table.iloc[0]
    places = [middle(grained, pair[name]) for name in ("grain_a", "grain_b")]
    merged = grained.merge_grains(*places)
    assert len({merged.grains[round(row), round(col)] for row, col in places}) == 1
    assert merged.grain_table["edited"].tolist() == [True, False, False]
    lost = grained.boundary_table["length"].sum() - merged.boundary_table["length"].sum()
    assert lost == pytest.approx(pair["length"], rel=0.1)


@given(st.floats(0, np.pi))
def test_a_split_parts_a_grain_along_its_line_and_a_merger_heals_it(grained, angle):
    at, along = np.array(middle(grained, 1)), 20 * np.array([np.sin(angle), np.cos(angle)])
    split, sides = grained.split_grain(at - along, at + along), at + np.outer([1, -1], [along[1], -along[0]])
    assert len(set(split.grains[*sides.round().astype(int).T])) == 2
    assert (len(split.grain_table), split.grain_table["edited"].sum()) == (5, 2)
    np.testing.assert_array_equal(split.merge_grains(*sides).grains, grained.grains)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda found: found.delete_defect(30, 30), "No defect is listed"),
        (lambda found: found.add_defect(*found.defects.iloc[0][["row", "col"]]), "one is listed there"),
        (lambda found: found.add_defect(-50, 900), "No defect can be added"),
        (lambda found: found.delete_atom(900, 900), "No atom is listed"),
        (lambda found: found.merge_grains((30, 30), (60, 60)), "not in two grains"),
        (lambda found: found.split_grain((30, 30), (30, 30)), "cuts no grain"),
        (lambda found: found.delete_defect(np.nan, 3), "edits"),
        (lambda found: found.undo(), "no edit"),
    ],
)
def test_an_edit_that_cannot_be_made_is_refused(cored, edit, words):
    with pytest.raises(sst.InputError, match=words):
        edit(cored)


def test_tiles_take_edits_and_movies_refuse_them(cored):
    tiled = sst.analyze(cored.image, tile_size=200).delete_defect(*CORE).add_defect(*CORE)
    assert tiled.defects["burgers_length"].tolist() == pytest.approx([9], abs=0.2)
    with pytest.raises(sst.InputError, match="movie"):
        sst.analyze(np.stack([cored.image] * 2), edits=tiled.edits)


def test_the_filter_acts_on_every_table(phase_field):
    found = sst.analyze(phase_field)
    least = found.defects["strength"].median()
    strong = found.replace(defect_place="boundaries", min_strength=least)
    expected = found.defects.query("on_boundary and strength >= @least").reset_index(drop=True)
    pd.testing.assert_frame_equal(strong.defects, expected)
    assert strong.frame_table["dislocations"].item() == strong.grain_table["dislocations"].sum() == len(expected)
    assert f"{(expected['confidence'] >= 0.9).sum()} dislocations" in strong.summary()
