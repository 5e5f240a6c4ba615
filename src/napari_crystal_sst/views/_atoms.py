"""Atoms and their shifts, as they are shown."""

import numpy as np
import pandas as pd

from napari_crystal_sst.analysis.results import _colours
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.analysis.steps._atom_table import NO_SITE
from napari_crystal_sst.analysis.steps._columns import UNITS
from napari_crystal_sst.views._content import Content, Legend, shift_unit, shown_unit, titled
from napari_crystal_sst.views._marks import arrows_of, points_of

#: The columns that atoms can be coloured by.
FEATURES = {
    "site": "Site",
    "odd": "Odd columns",
    "neighbours": "Neighbours",
    "intensity": "Intensity",
    "width": "Width",
    "ellipticity": "Ellipticity",
    "bond_order": "Bond order",
    "position_error": "Position error",
    "shift_length": "Size of the shift",
}


def atoms(found: PlanarResult, feature: str) -> Content | None:
    table, feature = found.atoms().table, feature or "site"
    if table.empty:
        return None
    colours, legend = colouring(found, feature)
    colours[table["edited"].to_numpy()] = _colours.rgba([_colours.EDITED])
    look = {"size": 1.5 * float(table["width"].median()), "border_width": 0}
    return Content("points", "Atoms", points_of(table), look, table, colours=colours, legend=legend, variant=feature)


def colouring(found: PlanarResult, feature: str) -> tuple[np.ndarray, Legend]:
    """RGBA for each atom, and its meaning."""
    table, usual = found.atoms().table, found.atoms().bond_order
    values = (np.hypot(table["shift_x"], table["shift_y"]) if feature == "shift_length" else table[feature]).to_numpy()
    if feature == "site":
        names, index = [str(site) for site in range(values.max() + 1)], values
        palette = _colours.categories(len(names))
        if (values == NO_SITE).any():  # the last entry, as an index
            names, palette = [*names, "none"], np.vstack([palette, _colours.rgba([_colours.NO_SITE])])
    elif feature == "odd":
        names, index, palette = (
            ["ordinary", "odd"],
            values.astype(int),
            _colours.rgba([_colours.ORDINARY, _colours.MORE]),
        )
    elif feature == "neighbours":
        names, index = [f"under {usual}", str(usual), f"over {usual}"], np.sign(values - usual) + 1
        palette = _colours.rgba([_colours.FEWER, _colours.ORDINARY, _colours.MORE])
    else:
        factor, unit = (
            shift_unit(found.nm) if feature == "shift_length" else shown_unit(UNITS.get(feature, ""), found.nm)
        )
        known = factor * values[np.isfinite(values)]
        low, high = np.quantile(known, [0.005, 0.995]).tolist() if len(known) and feature != "bond_order" else (0, 1)
        title = {6: "|ψ₆|", 4: "|ψ₄|"}[usual] if feature == "bond_order" else titled(FEATURES[feature], unit)
        legend = Legend(title, _colours.colours("viridis"), (low, high if high > low else low + 1))
        colours = _colours.shaded(np.nan_to_num(factor * values), legend.colours, legend.limits)  # type: ignore[arg-type]
        return np.where(np.isfinite(values)[:, None], colours, _colours.rgba([_colours.ORDINARY])), legend
    return palette[index], Legend(FEATURES[feature], palette, names=tuple(names))


def shifts(found: PlanarResult, site: str) -> Content | None:
    """Of one site: by default the second, as in a perovskite. The longer ones are drawn about a cell long."""
    table, sites = found.atoms().table, found.atoms().sites["site"]
    number = min(int(site or 1), sites.max()) if len(sites) else 0
    table = table[(table["site"] == number) & table["shift_x"].notna()].reset_index(drop=True)
    if table.empty:
        return None
    vectors = (table["shift_x"] + 1j * table["shift_y"]).to_numpy()
    longer = max(np.quantile(abs(vectors), 0.9), 3 * table["position_error"].median(), 1e-3)
    times = max(float(f"{0.8 * found.lattice.spacing / longer:.1g}"), 1)
    legend = Legend("Direction of the shift (°)", _colours.colours("crystal-angle"), (0, 360))
    colours = _colours.shaded(np.angle(vectors, deg=True) % 360, legend.colours, (0, 360))
    look = {"vector_style": "triangle", "length": times, "edge_width": found.lattice.spacing / 4, "opacity": 1}
    title, data = f"Shifts of site {number} × {times:g}", arrows_of(found, table, "shift")
    return Content("vectors", title, data, look, table, colours=colours, legend=legend, variant=str(number))


def shift_scale(found: PlanarResult, site: str) -> Content | None:
    """An arrow of a round length in the upper right corner, drawn as many times longer as the shifts are."""
    if (drawn := shifts(found, site)) is None:
        return None
    (factor, unit), times = shift_unit(found.nm), drawn.look["length"]
    (rows, cols), (down, across) = found.source.geometry.square_shape, found.source.geometry.zoom
    size = float(f"{factor * max(0.06 * cols, found.lattice.spacing) / times:.1g}")
    points = 0.8 * cols - 0.07j * rows + size / factor * times * (np.array([0, 1, 0.8 + 0.1j, 1, 0.8 - 0.1j]) - 1)
    look = {"shape_type": "path", "edge_color": _colours.DISLOCATION, "edge_width": cols / 200, "opacity": 1}
    path, name = np.c_[-points.imag / down, points.real / across], pd.DataFrame({"name": [f"{size:g} {unit}"]})
    return Content("shapes", "Scale of the shifts", [path], look, name, variant=drawn.variant, inset="scale")
