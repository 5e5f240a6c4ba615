"""Figures and profiles."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.path import Path
from PIL import Image

import napari_crystal_sst as sst
from napari_crystal_sst.api._outcome import result_of
from napari_crystal_sst.export._pages import draw
from napari_crystal_sst.export._panels import named_page
from napari_crystal_sst.synthetic import _crystals as make
from napari_crystal_sst.views._profile import Line


@pytest.fixture(scope="module")
def found():
    """Stretched by 2 % along x from column 200 on, and measured against the rest."""
    points = make.positions((160, 400))
    stretched = np.where(points.real < 200, points, 200 + (points.real - 200) / 1.02 + 1j * points.imag)
    image = make.noisy(make.crystal(stretched, sst.Lattice(8, 8, 90)), 15)
    return sst.analyze(image, reference=points.real < 150, pixel_size=0.05)


def test_the_overview_has_no_empty_panel_and_one_scale_of_strain(found):
    page = named_page(result_of(found), None)
    assert [panel.title for panel in page.panels] == ["Image", "Angle", "Vol", "εxx", "εyy", "εxy"]
    (limits,) = {panel.contents[0].limits for panel in page.panels[-3:]}
    assert 2 <= limits[1] == -limits[0] < 3


@pytest.mark.parametrize(("columns", "mm"), [(1, 89), (2, 183)])
def test_a_figure_has_a_journals_width(found, tmp_path, columns, mm):
    found.save_figure(tmp_path / "a.png", ["strain_xx"], columns=columns)
    with Image.open(tmp_path / "a.png") as picture:
        assert 25.4 * picture.width / picture.info["dpi"][0] == pytest.approx(mm, abs=0.2)


def test_its_text_is_text(found, tmp_path):
    options = {"crop": np.s_[:, 100:300], "limits": {"strain_xx": (-7, 7)}, "colours": {"strain_xx": "PiYG"}}
    for name in ("a.svg", "a.pdf"):
        found.save_figure(tmp_path / name, ["image", "strain_xx"], **options)
    words = re.findall(r"<text[^>]*>([^<]*)", (tmp_path / "a.svg").read_text("utf-8"))
    assert {"2 nm", "−5", "5"} <= set(words)
    assert any(word.startswith("εxx (%)") for word in words)
    assert b"/FontFile2" in (tmp_path / "a.pdf").read_bytes()


def drawn(found, names, line=None, **look):
    page = named_page(result_of(found), names, {"strain_xx": (-4, 4)}, line=line and Line.of(line))
    panel, *others = page.panels
    if look:
        panel = replace(panel, contents=[replace(panel.contents[0], look=panel.contents[0].look | look)], micrograph={})
    figure = draw(result_of(found), replace(page, panels=[panel, *others]))
    figure.set_dpi(200)
    (canvas := FigureCanvasAgg(figure)).draw()
    return figure, np.asarray(canvas.buffer_rgba())[::-1, :, :3]


def caption(figure):
    return figure.texts[-1].get_text().replace("\n", " ")


def test_a_colour_bar_has_the_colours_that_a_see_through_map_has(found):
    figure, pixels = drawn(found, ["strain_xx"], opacity=0.6)
    picture, bar = figure.axes
    for value, cols in ((0, (20, 140)), (2, (260, 380))):
        (left, top), (right, bottom) = picture.transData.transform([(cols[0], 20), (cols[1], 110)]).astype(int)
        x, y = bar.transData.transform((value, 0.5)).astype(int)
        assert pixels[bottom:top, left:right].mean((0, 1)) == pytest.approx(pixels[y, x], abs=8)


def test_a_profile_is_an_outline_and_a_panel_and_the_scale_bar_keeps_clear(found):
    figure, _ = drawn(found, ["strain_xx", "profile"], (100, 50, 100, 350, 101))
    picture, _, plot = figure.axes
    assert plot.lines[0].get_ydata()[[0, -1]] == pytest.approx([0, 2], abs=0.03) and len(plot.lines) == 1
    reference, band, arrow = (line.get_xydata() for line in picture.lines)
    assert np.ptp(band, axis=0) == pytest.approx((300, 101)) and tuple(arrow[1]) == (350, 100)
    assert max(line.get_linewidth() for line in picture.lines) < 1
    box = picture.artists[0].get_window_extent().transformed(picture.transData.inverted())
    assert not any(Path(outline).intersects_bbox(box) for outline in (reference, band))
    assert "εxx along the black arrow, averaged over 5.05 nm" in caption(figure)


def test_the_caption_is_of_the_panels_that_are_there(found):
    bare, strain = (caption(drawn(found, [name])[0]) for name in ("image", "strain_yy"))
    assert bare.startswith("The micrograph.") and not re.search("train|Vol|esolution|reference", bare)
    assert strain.startswith("Strain along y") and "reference region" in strain and "density" not in strain


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("a.doc", {}, "end a figure's name"),
        ("a.png", {"panels": ["twist"]}, "no panel 'twist'"),
        ("a.png", {"colours": {"vol": "plaid"}}, "no colormap"),
        ("a.png", {"panels": ["profile"]}, "needs a line"),
        ("a.png", {"profile": (1, 2, 3)}, "row, col, row, col"),
        ("a.png", {"columns": 3}, "1 or 2"),
        ("a.png", {"crop": np.s_[500:, :]}, "crop"),
    ],
)
def test_bad_choices_are_refused_and_leave_nothing(found, tmp_path, name, options, words):
    with pytest.raises(sst.InputError, match=words):
        found.save_figure(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_a_profile_across_the_step(found):
    table = found.profile((80, 50), (80, 350), ["strain_xx", "vol"], width=21)
    assert table["distance_nm"].iloc[[0, -1]].tolist() == pytest.approx([0, 15])
    np.testing.assert_allclose(table["strain_xx"], found.strain_xx[70:91, 50:351].mean(0), atol=1e-6)
    np.testing.assert_allclose(table["strain_xx_bar"], found.strain_error[70:91, 50:351].mean(0), atol=1e-6)
    assert table["strain_xx"].iloc[[0, -1]].tolist() == pytest.approx([0, 0.02], abs=3e-4)
    with pytest.raises(sst.InputError, match="no map 'strain'"):
        found.profile((80, 50), (80, 350), "strain")


def test_an_export_holds_the_profile(found, tmp_path):
    found.export(tmp_path / "out", profile=(80, 50, 80, 350, 21))
    written = pd.read_csv(tmp_path / "out" / "profile.csv").filter(regex="^strain_xx( |$)").iloc[:, 0]
    expected = found.profile((80, 50), (80, 350), "strain_xx", width=21)["strain_xx"]
    assert written.tolist() == pytest.approx((100 * expected).tolist(), abs=1e-3)


def test_a_profile_of_angles_about_zero_has_no_jump(found):
    assert np.ptp(found.profile((20, 20), (140, 380), "angle", width=9)["angle"]) < 0.2
