"""Lattice rotation, strain, grains and dislocations from atomic-resolution images.

The names here and in `stages` are the whole public API. They are imported on first use, so that napari starts at once.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from napari_crystal_sst._cloud import PointCloud
from napari_crystal_sst._errors import InputError, NoLatticeError
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst._version import __version__

if TYPE_CHECKING:
    from napari_crystal_sst import stages
    from napari_crystal_sst.analysis.results._unit_cell import UnitCell
    from napari_crystal_sst.api._analysis import Analysis
    from napari_crystal_sst.api._analyze import analysis_of, analyze, load
    from napari_crystal_sst.api._phases import Phases, analyze_phases
    from napari_crystal_sst.api._points import PointsAnalysis, analyze_points
    from napari_crystal_sst.api._scan import CorrectedMicrograph, correct_scan
    from napari_crystal_sst.api._volume import VolumeAnalysis, analyze_volume
    from napari_crystal_sst.core.lattice._bravais import Lattice
    from napari_crystal_sst.core.volume._structures import VolumeLattice
    from napari_crystal_sst.formats._read import read_micrographs
    from napari_crystal_sst.formats.points._read import read_points
    from napari_crystal_sst.synthetic._samples import sample

__all__ = [
    "Analysis",
    "CorrectedMicrograph",
    "InputError",
    "Lattice",
    "Micrograph",
    "NoLatticeError",
    "Phases",
    "PointCloud",
    "PointsAnalysis",
    "UnitCell",
    "VolumeAnalysis",
    "VolumeLattice",
    "__version__",
    "analysis_of",
    "analyze",
    "analyze_phases",
    "analyze_points",
    "analyze_volume",
    "correct_scan",
    "load",
    "read_micrographs",
    "read_points",
    "sample",
    "stages",
]

_HOMES = {
    "analysis_of": "api._analyze",
    "analyze": "api._analyze",
    "Analysis": "api._analysis",
    "analyze_phases": "api._phases",
    "Phases": "api._phases",
    "analyze_volume": "api._volume",
    "VolumeAnalysis": "api._volume",
    "VolumeLattice": "core.volume._structures",
    "analyze_points": "api._points",
    "PointsAnalysis": "api._points",
    "read_points": "formats.points._read",
    "correct_scan": "api._scan",
    "CorrectedMicrograph": "api._scan",
    "Lattice": "core.lattice._bravais",
    "UnitCell": "analysis.results._unit_cell",
    "load": "api._analyze",
    "read_micrographs": "formats._read",
    "sample": "synthetic._samples",
}


def __getattr__(name: str) -> Any:
    if name == "stages":
        return _import_module(f"{__name__}.stages")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
