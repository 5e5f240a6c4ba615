import numpy as np
import pandas as pd
import pytest

import napari_crystal_sst as sst
from napari_crystal_sst.cli._main import main


@pytest.fixture(scope="module")
def found(phase_field):
    return sst.analyze(phase_field, pixel_size=0.03)


def test_the_summary_counts_the_doubtful_apart(found):
    sure = (found.defects["confidence"] >= 0.9).sum()
    assert 0 < sure < len(found.defects)
    assert found.defects["confidence"].between(0.5, 1).all()
    assert f"{sure} dislocations, and {len(found.defects) - sure} doubtful" in found.summary()


def test_confidence_comes_after_the_released_columns(found):
    for table in (found.defects, found.faults, found.boundary_table):
        assert table.columns[-1] == "confidence"


def test_the_filter_is_counted_and_saved_with_what_it_hides(found, tmp_path):
    sure = found.replace(min_confidence=0.9)
    assert len(sure.defects) == sure.frame_table["dislocations"][0] == (found.defects["confidence"] >= 0.9).sum()
    assert "doubtful" not in sure.summary()
    sure.save(tmp_path / "a")
    saved = sst.load(tmp_path / "a")
    assert saved.defects["confidence"].tolist() == sure.defects["confidence"].tolist()
    assert len(saved.replace(min_confidence=0).defects) == len(found.defects)


def test_the_filter_hides_a_fault_with_its_lines():
    found = sst.analyze(sst.sample("faults"))
    hidden = found.replace(min_confidence=1)
    assert (len(found.faults), len(hidden.faults), len(hidden.fault_lines)) == (1, 0, 0)


def test_the_flag_filters_the_exported_table(found, tmp_path):
    np.save(tmp_path / "a.npy", found.image)
    assert main(["analyze", str(tmp_path / "a.npy"), "-o", str(tmp_path / "out"), "--min-confidence", "0.9"]) == 0
    assert len(pd.read_csv(tmp_path / "out/a/defects.csv")) == (found.defects["confidence"] >= 0.9).sum()


def test_one_added_by_hand_is_measured_like_any_other(found):
    core = found.defects.query("confidence > 0.95").iloc[0]
    again = found.delete_defect(core.row, core.col).add_defect(core.row + 2, core.col - 2).add_defect(60, 60)
    real, invented = (row for _, row in again.defects.query("edited").iterrows())
    assert real[["row", "col"]].tolist() == pytest.approx([core.row + 2, core.col - 2])
    assert real["confidence"] == pytest.approx(core["confidence"], abs=0.02)
    assert invented["confidence"] < 0.1


def test_a_confidence_out_of_range_is_refused(found):
    with pytest.raises(sst.InputError, match="min_confidence"):
        found.replace(min_confidence=90)
