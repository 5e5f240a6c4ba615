"""A declaration is all that a map needs."""

import numpy as np
import pytest
import tifffile
from truth import HEXAGONAL, assert_rounded

import napari_crystal_sst as sst
from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._outputs import FRINGE_SPACING, offered
from napari_crystal_sst.api._analysis import result_of
from napari_crystal_sst.synthetic import _crystals as make


@pytest.mark.parametrize(
    "output", [output for output in offered() if output is not FRINGE_SPACING], ids=lambda output: output.name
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
