import threading

import pytest
from window import Bench

from napari_crystal_sst.export import _pages
from napari_crystal_sst.plugin import _running


@pytest.fixture
def bench(make_napari_viewer, qtbot):
    bench = Bench(make_napari_viewer(), qtbot)
    yield bench
    bench.wait()


@pytest.fixture
def held(monkeypatch):
    """Holds each run in its worker until the event is set."""
    release, original = threading.Event(), _running.Runner._analyze
    monkeypatch.setattr(_running.Runner, "_analyze", lambda *args: release.wait(30) and original(*args))
    yield release
    release.set()


@pytest.fixture
def figures(monkeypatch):
    """Each page that is drawn."""
    drawn, original = [], _pages.draw_page
    monkeypatch.setattr(_pages, "draw_page", lambda *args: drawn.append(original(*args)) or drawn[-1])
    return drawn
