"""The table of a frame's atoms: each fitted column, and what its neighbours say of it."""

from typing import Any

import numpy as np
import pandas as pd

from napari_crystal_sst.analysis.steps._columns import calibrated, with_picometres
from napari_crystal_sst.analysis.steps._whole_frame import Frame
from napari_crystal_sst.core._grid import within
from napari_crystal_sst.core.atoms import _neighbours
from napari_crystal_sst.core.atoms._gaussians import widened
from napari_crystal_sst.core.atoms._motif import Motif
from napari_crystal_sst.core.atoms._starts import Layout
from napari_crystal_sst.core.lattice._bravais import dual

#: That of a column outside the crystal.
NO_SITE = -1
#: A column is listed if it is placed to this many σ, or to the second if the model does not predict it.
_BARELY_PLACED, _FIRMLY_PLACED = 0.75, 0.25
#: Or to this, if it predicts it only by carrying the lattice on past the crystal's rim.
_PLACED_OUTSIDE = 0.4
#: A site is occupied where its columns are, on average, this many times the noise. A fit to noise alone gives 1.
_OCCUPIED = 3


def atom_table(
    frame: Frame, motif: Motif, layout: Layout, columns: np.ndarray, is_listed: np.ndarray
) -> tuple[pd.DataFrame, int]:
    """In the order of the sites, and of the rows within each. Also how many are left out as parts of fringes."""
    (of_place, of_height), lattice = motif.crowding(), frame.plan.cell
    is_placed = columns["position_error"] * of_place[columns["site"]] < _BARELY_PLACED * columns["sigma"]
    is_seen = is_placed & (columns["usual"] > _OCCUPIED * columns["height_error"])
    columns = columns.compress(is_listed[columns["site"]] & (is_seen | columns["is_added"]))
    columns = columns.take(np.lexsort((columns["row"], columns["site"])))
    points, sites = columns["col"] - 1j * columns["row"], np.flatnonzero(is_listed).tolist()
    axes = zip(("row", "col"), frame.crystal.shape, strict=True)
    nodes = np.array([np.rint(columns[axis] / frame.plan.step).clip(0, n - 1) for axis, n in axes], np.intp)

    (noise, order), shift = np.ones((2, len(points))), np.zeros(len(points), complex)
    count, (is_odd, is_blurred) = np.zeros(len(points), np.int64), np.zeros((2, len(points)), bool)
    for site in sites:
        own, first = columns["site"] == site, points[columns["site"] == sites[0]]
        near = _neighbours.nearest(points[own], None, lattice)
        noise[own] = _neighbours.local_noise((columns["stretch"] / columns["stretch_error"])[own], near)
        count[own], order[own] = _neighbours.bonds(points[own], near, _neighbours.Coordination.of(lattice))
        height_error = columns["height_error"][own] * of_height[site] * noise[own]
        is_odd[own] = _neighbours.are_odd(columns["height"][own], height_error, near)
        if site == sites[0]:  # a fainter site may rightly lie on another's flank
            is_blurred[own] = _neighbours.are_fringes(columns["curvature"][own], columns["lean"][own], near)
        else:
            near = _neighbours.nearest(points[own], first, lattice)
        ways = _in_image(frame, layout, _neighbours.shell(motif, site, sites[0]), nodes[:, own])
        shift[own] = _neighbours.shifts(points[own], ways, first, near, 0.3 * lattice.a)

    longest, shortest = (widened(columns["sigma"], columns["swelling"] + s * abs(columns["stretch"])) for s in (1, -1))
    error = columns["position_error"] * of_place[columns["site"]] * noise
    is_doubtful = ~columns["is_predicted"] & (error > _FIRMLY_PLACED * columns["sigma"])
    is_doubtful |= columns["is_outside"] & (error > _PLACED_OUTSIDE * columns["sigma"])
    margins = zip((columns["row"], columns["col"]), frame.geometry.square_shape, strict=True)
    is_cut = np.any([np.minimum(at, length - 1 - at) < columns["sigma"] for at, length in margins], axis=0)
    has_site = columns["is_predicted"] | within(frame.crystal, 1)[*nodes]
    shift[~has_site] = complex(np.nan, np.nan)
    table = {
        "row": columns["row"] / frame.geometry.zoom[0],
        "col": columns["col"] / frame.geometry.zoom[1],
        "position_error": error,
        "site": np.where(has_site, np.searchsorted(sites, columns["site"]), NO_SITE),
        "intensity": columns["height"],
        "width": np.sqrt(longest * shortest),
        "ellipticity": longest / shortest,
        "ellipse_angle": np.angle(columns["stretch"], deg=True) / 2 % 180,
        "grain": frame.grains[*nodes].astype(np.int64) * has_site,
        "neighbours": count,
        "bond_order": order,
        "odd": is_odd & has_site & ~is_cut,
        "shift_x": shift.real,
        "shift_y": shift.imag,
        "predicted": columns["is_predicted"],
        "edited": columns["is_added"],
    }
    kept = columns["is_added"] | ~(is_blurred | is_doubtful)
    later = {"domain": frame.domains[*nodes].astype(np.int64) * has_site, "shift_length": abs(shift)}
    listed, more = (
        calibrated({name: values[kept] for name, values in part.items()}, frame.geometry) for part in (table, later)
    )
    return with_picometres(listed.join(more)), int(np.sum(is_blurred & has_site))


def _in_image(frame: Frame, layout: Layout, ways: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """(column, way): differences of the motif's places, in pixels, as the crystal lies at these nodes."""
    turned = (layout.turns @ [ways.real, ways.imag])[frame.fields.cell[*nodes]]
    basis: Any = frame.fields.basis[:, *nodes].astype(complex)
    a, b = np.array(dual(basis))
    return turned[:, 0] * a[:, None] + turned[:, 1] * b[:, None]
