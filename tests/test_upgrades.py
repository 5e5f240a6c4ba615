"""New code must neither run old kernels, nor lose what was saved."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import napari_crystal_sst as sst
from napari_crystal_sst.analysis.results import _colours, _outputs
from napari_crystal_sst.analysis.results._outputs import Map, Stage, Table
from napari_crystal_sst.api._outcome import result_of


def test_a_kernel_is_compiled_anew_when_a_helper_in_another_file_changes(tmp_path):
    package = tmp_path / "napari_crystal_sst"
    shutil.copytree(Path(sst.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    start = "from napari_crystal_sst.core._parallel import helper, kernel\n"
    (package / "far.py").write_text(f"{start}@helper\ndef one():\n    return 1\n")
    (package / "between.py").write_text("from napari_crystal_sst.far import (\n    one,\n)\n")
    (package / "near.py").write_text(
        f"{start}from napari_crystal_sst.between import one\n@kernel\ndef f(): return one()"
    )

    def answer_and_cache_hits():
        program = "from napari_crystal_sst.near import f; print(f(), len(f.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", program], cwd=tmp_path, text=True).split()

    assert [answer_and_cache_hits(), answer_and_cache_hits()] == [["1", "0"], ["1", "1"]]
    (package / "far.py").write_text(f"{start}@helper\ndef one():\n    return 2\n")
    assert answer_and_cache_hits() == ["2", "0"]


@pytest.mark.parametrize("analyze", [sst.analyze, sst.analyze_phases])
def test_what_was_saved_opens_once_more_outputs_are_declared(image, tmp_path, monkeypatch, analyze):
    found = analyze(image)
    found.save(tmp_path / "old")
    for name in ("new", "rows"):  # so that they are taken out again
        monkeypatch.setitem(_outputs.OUTPUTS, name, None)
    new = Map("new", "New", "", _colours.SIGNED, Stage.DEFORMATION, lambda on: on.linear(on.frame.vol), "")
    Table("rows", "rows", lambda of: pd.DataFrame({"a": [1]}), "")

    old = sst.load(tmp_path / "old")
    assert old.summary() == found.summary()
    old.export(tmp_path / "exported")
    old.save(tmp_path / "again")
    assert {"new.tif", "rows.csv", "vol.tif"} & {path.name for path in (tmp_path / "exported").iterdir()} == {"vol.tif"}
    with pytest.raises(sst.InputError, match="had no new"):
        result_of(sst.load(tmp_path / "again")).map(new)
    analyze(image).save(tmp_path / "fresh")
    fresh = result_of(sst.load(tmp_path / "fresh"))
    np.testing.assert_allclose(fresh.map(new), result_of(found).map(_outputs.VOL), rtol=0.01, atol=1e-9)
