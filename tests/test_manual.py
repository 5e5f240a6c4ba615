import re
import shlex
from pathlib import Path

import pytest
import tifffile

import napari_crystal_sst as sst
from napari_crystal_sst.cli._main import main

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[name].read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "python")])
def test_python_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks(name, "python")), names)
    assert len(names["found"].grain_table)


def test_command_line_examples_run(image, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("first.tif", "second.tif"):
        tifffile.imwrite(name, image)
    (commands,) = blocks("files.md", "console")
    assert [main(shlex.split(line)[2:]) for line in commands.splitlines()] == [0, 0, 0]


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    links = re.findall(r"\]\((?!http)([^)#]+)", PAGES[name].read_text("utf-8"))
    assert [link for link in links if not (PAGES[name].parent / link).exists()] == []


def test_every_public_name_is_documented():
    page = PAGES["api.md"].read_text("utf-8")
    public = [*sst.__all__, *sst.stages.__all__, *dir(sst.Analysis), *vars(sst.Phases)]
    public += [*vars(sst.VolumeAnalysis), *vars(sst.PointsAnalysis)]
    assert [name for name in public if not name.startswith("_") and not re.search(rf"[`.]{name}\b", page)] == []
