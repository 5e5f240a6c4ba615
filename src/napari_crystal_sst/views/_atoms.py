"""Atoms and their shifts, as they are shown."""

import numpy as np

from napari_crystal_sst.analysis.results import _colours
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.steps._tables import UNITS
from napari_crystal_sst.views._content import Content, Legend, shown_unit, titled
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
}


def atoms(found: Result, feature: str) -> Content | None:
    table, feature = found.atoms().table, feature or "site"
    if table.empty:
        return None
    colours, legend = colouring(found, feature)
    colours[table["edited"].to_numpy()] = _colours.rgba([_colours.EDITED])
    look = {"size": 1.5 * float(table["width"].median()), "border_width": 0}
    return Content("points", "Atoms", points_of(table), look, table, colours=colours, legend=legend, variant=feature)


def colouring(found: Result, feature: str) -> tuple[np.ndarray, Legend]:
    """RGBA for each atom, and its meaning."""
    values, usual = found.atoms().table[feature].to_numpy(), found.atoms().bond_order
    if feature == "site":
        names, index = [str(site) for site in range(values.max() + 1)], values
        palette = _colours.categories(len(names))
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
        factor, unit = shown_unit(UNITS.get(feature, ""), found.nm)
        low, high = (0, 1) if feature == "bond_order" else np.quantile(factor * values, [0.005, 0.995]).tolist()
        title = {6: "|ψ₆|", 4: "|ψ₄|"}[usual] if feature == "bond_order" else titled(FEATURES[feature], unit)
        legend = Legend(title, _colours.colours("viridis"), (low, high if high > low else low + 1))
        return _colours.shaded(factor * values, legend.colours, legend.limits), legend  # type: ignore[arg-type]
    return palette[index], Legend(FEATURES[feature], palette, names=tuple(names))


def shifts(found: Result, site: str) -> Content | None:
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
