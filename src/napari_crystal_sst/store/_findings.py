"""A result's findings as JSON, and back."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from napari_crystal_sst.analysis.inputs._options import Options
from napari_crystal_sst.analysis.results._doubts import Doubt, Topic
from napari_crystal_sst.analysis.results._planar import Findings, ModelFindings
from napari_crystal_sst.analysis.results._unit_cell import UnitCell, cells_by_name
from napari_crystal_sst.core.lattice._bravais import Lattice
from napari_crystal_sst.core.lattice._spectrum import Band


def findings_to_json(found: Findings) -> dict[str, Any]:
    """All but the cells' pictures, which are saved as arrays."""
    fit = None if found.fit is None else asdict(found.fit)
    if fit is not None:
        for cell in (fit["unit_cell"], *fit["motif_cells"]):
            del cell["picture"]
    return {
        "lattice": asdict(found.lattice),
        "distortion": found.distortion,
        "window": found.window,
        "band": found.band._asdict(),
        "doubts": [asdict(doubt) for doubt in found.doubts],
        "fit": fit,
        "lapsed": found.lapsed,
    }


def doubts_from_json(saved: list[dict[str, str]]) -> tuple[Doubt, ...]:
    return tuple(Doubt(Topic(doubt["topic"]), doubt["sentence"], doubt["remedy"]) for doubt in saved)


def findings_from_json(saved: dict[str, Any], picture: Callable[[str], np.ndarray]) -> Findings:
    doubts = doubts_from_json(saved["doubts"])
    lapsed = Options(edits=saved["lapsed"]).edits
    lattice, band, fit = Lattice(**saved["lattice"]), Band(**saved["band"]), saved["fit"]
    if fit is not None:
        finer, all_axes = fit["superstructure"], cells_by_name(fit["unit_cell"], fit.get("motif_cells", ()))
        cell, *of_motifs = (
            UnitCell(picture(name), tuple(axes["a"]), tuple(axes["b"]), tuple(axes["origin"]), axes["zoom"])
            for name, axes in all_axes.items()
        )
        fit = ModelFindings(fit["explained"], tuple(fit["resolution"]), finer and Lattice(**finer), cell, (*of_motifs,))
    return Findings(lattice, tuple(saved["distortion"]), saved["window"], band, doubts, fit, lapsed)
