"""A declaration is all that a map needs."""

import numpy as np
import pytest
import tifffile
from mypy import api
from truth import HEXAGONAL, assert_rounded

import napari_crystal_sst as sst
from napari_crystal_sst.analysis.inputs._options import DEFAULTS
from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._outputs import Of, offered, tables_of
from napari_crystal_sst.api._outcome import result_of
from napari_crystal_sst.synthetic import _crystals as make


@pytest.mark.parametrize(
    "output", [output for output in offered() if output.of is Of.FRAME], ids=lambda output: output.name
)
def test_a_declared_map_is_an_attribute_is_saved_and_is_exported(written, output):
    found, folder = written
    values = getattr(found, output.name)
    assert (values.shape, values.dtype) == (found.shape, output.dtype)
    assert getattr(sst.Analysis, output.name).__doc__ == output.doc
    assert_rounded(output.name, getattr(sst.load(folder / "saved"), output.name), found)
    np.testing.assert_array_equal(tifffile.imread(folder / f"exported/{output.name}.tif"), values)


@pytest.fixture(scope="module")
def written(image, tmp_path_factory):
    found, folder = sst.analyze(image), tmp_path_factory.mktemp("outputs")
    found.save(folder / "saved")
    found.export(folder / "exported")
    return found, folder


def test_warnings_keep_their_topics_when_saved(tmp_path):
    found = sst.analyze(make.noisy(make.crystal(make.positions((90, 300)), HEXAGONAL, 20), -5))
    found.save(tmp_path / "a")
    for result in (result_of(found), result_of(sst.load(tmp_path / "a"))):
        assert [doubt.topic for doubt in result.findings.doubts][:2] == [Topic.FIELD, Topic.NOISE]


def test_each_declaration_has_its_attribute_or_its_argument():
    said = {
        getattr(face, name).__doc__ for face in (sst.Analysis, sst.Phases, sst.VolumeAnalysis) for name in dir(face)
    }
    assert {output.doc for output in (*offered(), *tables_of(Of.FRAME, Of.ATOMS, Of.PHASES))} <= said
    assert {name: sst.analyze.__kwdefaults__[name] for name in DEFAULTS} == DEFAULTS
    assert all(f"\n    {name}\n" in sst.analyze.__doc__ for name in DEFAULTS)


def test_type_checkers_see_the_outputs(tmp_path):
    program = (
        "import napari_crystal_sst as s\nf = s.analyze(0)\nf.angle.shape\nf.angel\nf.grains.compute()\nx: int = f.vol"
    )
    report = api.run(["--config-file=", "--cache-dir", str(tmp_path), "--follow-imports=silent", "-c", program])[0]
    assert [line.split(":")[1] for line in report.splitlines() if ": error" in line] == ["4", "6"]


def test_a_profile_may_leave_the_image_but_not_by_far(written):
    found, _ = written
    table = found.profile((100, -5000), (100, 5000), "vol", width=3)
    assert table["vol"].notna().sum() == found.shape[1]
    with pytest.raises(sst.InputError, match="far outside"):
        found.profile((0, 0), (1e9, 1e9))
