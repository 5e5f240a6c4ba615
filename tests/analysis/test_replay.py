"""What `parameters` carries to another image, and what it leaves behind."""

import json
import pickle

import pytest

import napari_crystal_sst as sst


@pytest.fixture(scope="module")
def edited(image):
    return sst.analyze(sst.Micrograph(image, "a", (0.02, 0.02)), misorientation=4).add_defect(80, 80)


@pytest.mark.parametrize("carry", [dict, lambda given: pickle.loads(pickle.dumps(given))])
def test_the_same_pixels_get_all_of_it(edited, carry):
    again = sst.analyze(edited.image.copy(), **carry(edited.parameters))
    assert (again.pixel_size, again.edits, again.summary()) == (edited.pixel_size, edited.edits, edited.summary())
    assert json.dumps(again.parameters) == json.dumps(edited.parameters)


@pytest.mark.parametrize("own", [None, (0.05, 0.05)])
def test_another_image_gets_neither_the_calibration_nor_the_edits(edited, own):
    with pytest.warns(UserWarning, match="edits by hand|another file's"):
        other = sst.analyze(sst.Micrograph(edited.image[::-1], "b", own), **edited.parameters)
    assert (other.pixel_size, other.edits, other.parameters["misorientation"]) == (own, (), 4)


def test_a_typed_calibration_serves_the_images_that_have_none(image):
    given = sst.analyze(image, pixel_size=0.02).parameters
    assert sst.analyze(image[::-1], **given).pixel_size == (0.02, 0.02)
    with pytest.warns(UserWarning, match="keeps its own"):
        assert sst.analyze(sst.Micrograph(image[::-1], "b", (0.05, 0.05)), **given).pixel_size == (0.05, 0.05)


def test_a_correction_that_is_left_out_is_said():
    shaky = sst.sample("scanned")
    with pytest.warns(UserWarning, match="corrected scan"):
        sst.analyze(shaky, **sst.analyze(sst.correct_scan(shaky)).parameters)
