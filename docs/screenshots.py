"""Retake the manual's screenshots, at a laptop's size. With no screen, run it under ``xvfb-run``."""

import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import napari
import numpy as np
from PIL import Image
from qtpy.QtWidgets import QApplication

import napari_crystal_sst as sst

PLUGIN, IMAGES = "napari-crystal-sst", Path(__file__).parent / "images"


def settle(widget):
    until = time.monotonic() + 1
    while time.monotonic() < until:
        QApplication.processEvents()
        if not widget.busy.native.isHidden():
            until = time.monotonic() + 1
        time.sleep(0.01)
    if widget.message.value:
        raise RuntimeError(widget.message.value)


def run(viewer, name):
    dock, widget = viewer.window.add_plugin_dock_widget(PLUGIN, name)
    widget.run.native.click()
    settle(widget)
    return dock, widget


def shoot(viewer, widget, name):
    viewer.reset_view()
    settle(widget)
    picture = Image.fromarray(viewer.window.screenshot(canvas_only=False, flash=False))
    picture.convert("RGB").save(IMAGES / f"{name}.jpg", quality=88)


def main():
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    viewer.open_sample(PLUGIN, "polycrystal")
    dock, widget = run(viewer, "Analyze crystal")
    shoot(viewer, widget, "analyze")
    viewer.window.remove_dock_widget(dock)

    dock, widget = run(viewer, "Deformation")
    shoot(viewer, widget, "deformation")
    viewer.window.remove_dock_widget(dock)

    viewer.layers.clear()
    viewer.open_sample(PLUGIN, "faults")
    dock, _ = run(viewer, "Defects")
    viewer.window.remove_dock_widget(dock)
    dock, widget = run(viewer, "Model")
    shoot(viewer, widget, "model")
    viewer.window.remove_dock_widget(dock)

    viewer.layers.clear()
    viewer.open_sample(PLUGIN, "scanned")
    dock, widget = run(viewer, "Correct scan")
    for image in list(viewer.layers):
        strain = sst.analyze(image.data).strain_yy
        viewer.add_image(strain, name=f"εyy · {image.name}", colormap="RdBu_r", contrast_limits=(-0.02, 0.02))
    widget.image.value = viewer.layers[0]
    viewer.canvas.grid.enabled = True
    shoot(viewer, widget, "scan")
    viewer.canvas.grid.enabled = False
    viewer.window.remove_dock_widget(dock)

    viewer.theme = "light"
    viewer.layers.clear()
    viewer.open_sample(PLUGIN, "noisy")
    dock, widget = run(viewer, "Lattice")
    other, probe = run(viewer, "Synchrosqueezed transform")
    list(viewer.mouse_drag_callbacks[-1](viewer, SimpleNamespace(type="", pos=np.zeros(2), position=(240, 260))))
    shoot(viewer, probe, "lattice")
    for opened in dock, other:
        viewer.window.remove_dock_widget(opened)

    viewer.theme = "dark"
    viewer.layers.clear()
    viewer.open_sample(PLUGIN, "coarsening")
    run(viewer, "Defects")
    viewer.window.remove_dock_widget("all")
    _, widget = run(viewer, "Grains")
    widget.plot.value = "Over time"
    viewer.dims.set_current_step(0, 11)
    shoot(viewer, widget, "movie")
    viewer.close()

    with tempfile.TemporaryDirectory() as folder:
        sst.analyze(sst.sample(), pixel_size=0.03).export(Path(folder, "export"))
        Image.open(Path(folder, "export/overview.png")).convert("RGB").reduce(2).save(
            IMAGES / "overview.jpg", quality=90
        )


if __name__ == "__main__":
    main()
