import threading

import pytest
from window import Bench

from napari_crystal_sst.plugin import _session


@pytest.fixture
def bench(make_napari_viewer, qtbot):
    bench = Bench(make_napari_viewer(), qtbot)
    yield bench
    bench.wait()


@pytest.fixture
def held(monkeypatch):
    """Holds each run in its worker until the event is set."""
    release, original = threading.Event(), _session.Session._analyze
    monkeypatch.setattr(_session.Session, "_analyze", lambda *args: release.wait(30) and original(*args))
    yield release
    release.set()
