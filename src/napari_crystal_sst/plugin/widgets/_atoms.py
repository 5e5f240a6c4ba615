"""Atoms: every column, coloured by a feature; their shifts; the motif's sites; and corrections."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from napari_crystal_sst._errors import InputError
from napari_crystal_sst.analysis.inputs._edits import Action
from napari_crystal_sst.analysis.results import _colours
from napari_crystal_sst.analysis.results._atoms import Atoms
from napari_crystal_sst.analysis.results._doubts import Topic
from napari_crystal_sst.analysis.results._outputs import DOMAIN_SHIFTS
from napari_crystal_sst.analysis.results._phases import OWN_SITES
from napari_crystal_sst.analysis.results._planar import PlanarResult
from napari_crystal_sst.export._drawing import draw_legend
from napari_crystal_sst.plugin.parts import _controls
from napari_crystal_sst.plugin.parts._editing import EditPanel, Tool
from napari_crystal_sst.plugin.parts._plot import Plot, draw_cell
from napari_crystal_sst.views._atoms import FEATURES, colouring
from napari_crystal_sst.views._content import shift_unit

_TOOLS = {
    Action.DELETE_ATOM: Tool("Delete", "Click a false atom."),
    Action.ADD_ATOM: Tool("Add", "Click a missed column. It is fitted from there."),
}
_NO_SHIFTS, _SHIFTS = "", ("shifts", "shift_scale")
#: The mean shifts of so many domains are given.
_LARGEST = 6


class AtomsWidget(EditPanel):
    OPTIONS = ("columns",)
    ADDS, ACTION, TOPICS = ("atoms",), "Find the atoms", (Topic.ATOMS,)

    def __init__(self, napari_viewer: Any, host: Any = None) -> None:
        super().__init__(napari_viewer, host, _TOOLS)
        features = [(title, name) for name, title in FEATURES.items()]
        self._feature = _controls.combo(
            "Colour by", "The feature that colours the atoms.", lambda _: features, name="feature"
        )
        tip = "Draw each column's shift from the centre of its nearest shell of site 0."
        self._shifts = _controls.combo("Shifts of", tip, self._sites, name="shifts")
        for menu in (self._feature, self._shifts):
            menu.changed.connect(self._on_variant)
        self._key = Plot(self._viewer, 52, "What the atoms' colours mean.")
        self._cell = Plot(self._viewer, 170, "The mean cell. Click a site to drop it, or elsewhere to add one.")
        self._cell.mpl_connect("button_press_event", self._on_cell)
        self._edges = np.eye(2)
        self._histogram = Plot(
            self._viewer, 130, "Each site's intensities. Dopants stand apart from their site's peak."
        )
        self._reset = _controls.button(
            "reset_sites", "Automatic sites", "Take the sites that the cell shows.", self._on_reset
        )
        self._add_form(*self._option_widgets(), self._feature, self._shifts, self._tool_row)
        self._add_run()
        self._add(self._report, self._key, self._cell, self._reset, self._histogram)
        self._start()

    @property
    def _atoms(self) -> Atoms | None:
        return self._found.atoms() if self._found is not None and self._found.has_atoms else None

    def _sites(self, _: Any) -> list[tuple[str, str]]:
        sites = self._atoms.sites["site"].unique() if self._atoms else [0, 1]
        return [("no site", _NO_SHIFTS), *((f"site {site}", str(site)) for site in sites)]

    def _launch(self) -> None:
        session, site = self._need_session(), self._shifts.value
        if not {"atoms", "shifts"} & session.stack.layers.keys():  # a map would hide them
            session.stack.show("")
        session.variants["atoms"] = self._feature.value
        session.variants |= dict.fromkeys(_SHIFTS, site or session.variants.get("shifts", ""))
        for key in () if site else session.stack.layers.keys() & _SHIFTS:
            session.stack.layers[key].visible = False
        session.run(show=["atoms", *_SHIFTS] if site else ["atoms"])

    def _on_variant(self) -> None:
        if not self._syncing and self._atoms is not None:
            self._on_run()

    def _on_layers(self, event: Any) -> None:
        self._syncing = True  # the menus are refilled, and that is no choice of the user's
        super()._on_layers(event)
        self._syncing = False

    def _on_cell(self, event: Any) -> None:
        found, atoms = self._found, self._atoms
        if found is None or atoms is None or event.inaxes is not self._cell.figure.axes[0]:
            return
        with self._reporting():
            sites, clicked = (
                atoms.sites[["u", "v"]].to_numpy(),
                np.linalg.solve(self._edges.T, [event.xdata, event.ydata]),
            )
            apart = sites - clicked
            distances = np.hypot(*((apart - np.rint(apart)) @ self._edges).T) / (found.nm or 1)
            is_hit = distances < 1.6 * atoms.sites["width"].fillna(2).to_numpy()
            chosen = np.delete(sites, distances.argmin(), 0) if is_hit.any() else np.vstack([sites, clicked % 1])
            if not len(chosen):
                raise InputError("The last site cannot be dropped: add another first.")
            self._choose(tuple(map(tuple, chosen.round(4).tolist())))

    def _on_reset(self) -> None:
        with self._reporting():
            self._choose(None)

    def _choose(self, sites: Any) -> None:
        session = self._need_session()
        if session.settings["all_phases"]:
            raise InputError(OWN_SITES)
        session.set(sites=sites)
        self._on_run()

    def _refresh(self) -> None:
        for plot in (self._key, self._cell, self._histogram):
            plot.hide()
        self._reset.visible = self._session is not None and self._session.settings["sites"] is not None
        if self._session is not None:
            with self._feature.changed.blocked(), self._shifts.changed.blocked():
                self._shifts.reset_choices()
                self._feature.value = self._session.variants.get("atoms") or "site"
        super()._refresh()

    def _describe(self, found: PlanarResult) -> str:
        if (atoms := self._atoms) is None:
            return "The atoms are fitted when you ask for them, and are then saved and exported too."
        if found.findings.fit is not None and not found.phases:
            self._draw_sites(found, atoms)
        if len(atoms.table):
            self._draw_histogram(atoms)
            draw_legend(self._key.axes(), colouring(found, self._feature.value)[1])
            self._key.finish()
        return "\n".join([atoms.sentence(found.nm), *self._mean_shifts(found)])

    def _mean_shifts(self, found: PlanarResult) -> list[str]:
        if not self._shifts.value or not found.has(DOMAIN_SHIFTS) or found.source.is_movie:
            return []
        (factor, unit), table = shift_unit(found.nm), found.table(DOMAIN_SHIFTS)
        return [
            f"Domain {x.domain}: {factor * x.shift_length:.3g} ± {factor * x.shift_error:.1g} {unit}, "
            f"towards {x.shift_angle:.0f}°."
            for x in table[table["site"] == int(self._shifts.value)].nlargest(_LARGEST, "atoms").itertuples()
        ]

    def _draw_sites(self, found: PlanarResult, atoms: Atoms) -> None:
        assert found.findings.fit is not None
        figure = self._cell.figure
        figure.clear()
        grid = figure.add_gridspec(
            1, 2 if self._shifts.value else 1, width_ratios=(2, 1)[: 1 + bool(self._shifts.value)]
        )
        axes = figure.add_subplot(grid[0])
        self._edges = draw_cell(axes, found.findings.fit.unit_cell, found.nm)
        places = atoms.sites[["u", "v"]].to_numpy() @ self._edges
        for site, ((x, y), colour) in enumerate(zip(places, _colours.categories(len(places)), strict=True)):
            disc = {"boxstyle": "circle,pad=0.15", "facecolor": colour, "linewidth": 0}
            axes.text(x, y, str(site), ha="center", va="center", fontsize=7, bbox=disc)
        if self._shifts.value:
            _draw_wheel(figure.add_subplot(grid[1], projection="polar"))
        self._cell.finish()

    def _draw_histogram(self, atoms: Atoms) -> None:
        axes, table = self._histogram.axes(xlabel="Intensity", ylabel="Atoms", yscale="log"), atoms.table
        edges, colours = np.histogram_bin_edges(table["intensity"], 80), _colours.categories(table["site"].max() + 1)
        for site, own in table.query("site >= 0").groupby("site"):
            axes.stairs(np.histogram(own["intensity"], edges)[0], edges, fill=True, color=colours[site], alpha=0.7)
        axes.set_ylim(bottom=0.6)
        axes.minorticks_off()
        self._histogram.finish()


def _draw_wheel(axes: Axes) -> None:
    """The key to the shifts' colours."""
    colours = _colours.colours("crystal-angle")[:-1:4]
    turns = np.linspace(0, 2 * np.pi, len(colours), endpoint=False)
    axes.bar(turns, 0.5, 1.05 * turns[1], 0.5, color=colours)
    axes.set(xticks=[], yticks=[], title="Shift's direction")
