"""Memory grows in step with the data."""

import tracemalloc

import numpy as np
import pandas as pd

import napari_crystal_sst as sst
from napari_crystal_sst.analysis.runs._tracking import link_defects


def peak_of(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_long_strip():
    y, x = np.ogrid[:64, :20_000]
    strip = np.cos(0.7 * x, dtype="f4") + np.cos(0.7 * y, dtype="f4")
    assert sst.analyze(strip[:, :200]).defects.empty  # the kernels are loaded
    defects, peak = peak_of(lambda: sst.analyze(strip).defects)
    assert defects.empty
    assert peak < 30 * strip.nbytes


def test_linking_many_defects():
    rng = np.random.default_rng(0)
    first = 60.0 * np.indices((140, 140)).reshape(2, -1).T
    row, col = np.r_[first, first + rng.normal(0, 3, first.shape)].T
    table = pd.DataFrame(
        {"frame": np.repeat([0, 1], len(first)), "row": row, "col": col, "burgers_x": 8, "burgers_y": 0}
    )
    track, peak = peak_of(lambda: link_defects(table, np.c_[row, col], 8))
    np.testing.assert_array_equal(*track.reshape(2, -1))
    assert peak < 100e6
