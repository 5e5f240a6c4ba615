import subprocess
import sys


def test_imports_are_light():
    code = """
import sys, napari_crystal_sst as sst, napari_crystal_sst.plugin._reader, napari_crystal_sst.plugin._samples
assert not {"numba", "numpy", "pandas"} & sys.modules.keys()
sst.analyze, sst.load, sst.read_micrographs, sst.stages
assert not {"napari", "qtpy", "magicgui"} & sys.modules.keys()
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
