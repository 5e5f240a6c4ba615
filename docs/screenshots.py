"""Retake the manual's screenshots, at a laptop's size. With no screen, run it under ``xvfb-run``."""

import tempfile
import time
from pathlib import Path

import napari
from PIL import Image
from qtpy.QtWidgets import QApplication

import napari_crystal_sst as sst

PLUGIN, IMAGES = "napari-crystal-sst", Path(__file__).parent / "images"


class Window:
    def __init__(self):
        self.viewer = napari.Viewer()
        self.viewer.window.resize(1366, 768)
        self.panel = self.viewer.window.add_plugin_dock_widget(PLUGIN, "Analyze crystal")[1]

    def settle(self):
        until = time.monotonic() + 1
        while time.monotonic() < until:
            QApplication.processEvents()
            if not (self.panel.busy.native.isHidden() and self.panel.current_tab.busy.native.isHidden()):
                until = time.monotonic() + 1
            time.sleep(0.01)
        if self.panel.message.value:
            raise RuntimeError(self.panel.message.value)

    def open(self, sample, **settings):
        self.viewer.layers.clear()
        self.viewer.open_sample(PLUGIN, sample)
        self.run("Analyze crystal", pixel_size="0.03", **settings)

    def open_solid(self, sample):
        self.viewer.layers.clear()
        self.viewer.open_sample(PLUGIN, sample)
        self.panel.run.native.click()
        self.settle()
        self.viewer.dims.ndisplay = 3

    def run(self, name, **settings):
        tab = self.panel.go_to(name)
        for control, value in settings.items():
            getattr(tab, control).value = value
        tab.run.native.click()
        self.settle()
        return tab

    def shoot(self, name):
        self.viewer.reset_view()
        if self.viewer.dims.ndisplay == 3:
            camera = self.viewer.scene.camera
            camera.angles, camera.zoom = (0, 30, 20), 0.68 * camera.zoom
        self.settle()
        picture = Image.fromarray(self.viewer.window.screenshot(canvas_only=False, flash=False))
        picture.convert("RGB").save(IMAGES / f"{name}.jpg", quality=82)


def keep(figure, name):
    Image.open(figure).convert("RGB").reduce(2).save(IMAGES / f"{name}.jpg", quality=90)


def strain(window):
    window.open("layer")
    tab = window.panel.go_to("Deformation")
    tab.draw_reference.native.click()
    tab.reference.value.add_rectangles([[[410, 20], [495, 490]]])
    tab.along_lattice.native.click()
    window.settle()
    tab = window.panel.go_to("Line profile")
    tab.draw.native.click()
    tab.line.value.add_lines([[[20, 250], [390, 250]]])
    tab.line_width.value, tab.maps.value = 1.5, ["strain_xx", "strain_yy"]
    window.shoot("strain")
    with tempfile.TemporaryDirectory() as folder:
        tab = window.panel.go_to("Save and export")
        tab.folder.value, tab.output_name.value, tab.panels.value = folder, "figure", ["image", "strain_yy", "profile"]
        tab.export_figure.native.click()
        window.settle()
        keep(Path(folder, "figure.png"), "figure")


def scan(window):
    window.open("scanned")
    before = window.viewer.layers.selection.active
    window.run("Correct scan")
    window.panel.show_map.value = "strain_yy"
    window.settle()
    after = window.viewer.layers.selection.active
    for layer in list(window.viewer.layers):
        layer.visible = layer in (before, after)
    after.contrast_limits, after.opacity, before.opacity = before.contrast_limits, 1, 1
    window.viewer.canvas.grid.enabled = True
    window.shoot("scan")
    window.viewer.canvas.grid.enabled = False


def main():
    window = Window()
    window.open("polycrystal")
    window.shoot("analyze")
    window.run("Grains")
    window.shoot("grains")
    window.panel.go_to("Tables").rows.selectRow(2)
    window.shoot("tables")
    window.viewer.layers.remove(window.viewer.layers[-1])
    window.run("Defects")
    window.panel.show_map.value = "vol"
    window.shoot("defects")
    strain(window)
    window.open("faults")
    window.run("Model")
    window.shoot("model")
    window.open("ferroelectric")
    window.run("Domains")
    window.shoot("domains")
    window.run("Atoms", feature="odd", shifts="1")
    window.shoot("atoms")
    window.open("precipitate")
    window.run("Phases")
    window.shoot("phases")
    window.open("particles", lattice="fringes")
    window.panel.go_to("Grains").plot.value = "Spacing"
    window.shoot("fringes")
    scan(window)
    window.open("coarsening")
    window.run("Defects")
    window.run("Grains", plot="Each size over time")
    window.viewer.dims.set_current_step(0, 11)
    window.shoot("movie")
    for sample, name in (("polycrystal_3d", "volume"), ("hot_metal", "points")):
        window.open_solid(sample)
        window.shoot(name)
    window.viewer.layers.clear()
    window.viewer.theme, window.viewer.dims.ndisplay = "light", 2
    window.open("noisy")
    window.run("Lattice")
    window.shoot("lattice")
    window.viewer.close()

    with tempfile.TemporaryDirectory() as folder:
        sst.analyze(sst.sample(), pixel_size=0.03).export(Path(folder, "export"))
        keep(Path(folder, "export/overview.png"), "overview")


if __name__ == "__main__":
    main()
