"""The entries of File > Open Sample."""

from functools import partial
from typing import Any


def _layer(name: str) -> list[Any]:
    from napari_crystal_sst.plugin.layers._inputs import image_layer
    from napari_crystal_sst.synthetic._samples import sample

    return [(*image_layer(sample(name)), "image")]


toy = partial(_layer, "toy")
polycrystal = partial(_layer, "polycrystal")
small_angle = partial(_layer, "small_angle")
vacancies = partial(_layer, "vacancies")
noisy = partial(_layer, "noisy")
layer = partial(_layer, "layer")
faults = partial(_layer, "faults")
large_cell = partial(_layer, "large_cell")
scanned = partial(_layer, "scanned")
ferroelectric = partial(_layer, "ferroelectric")
precipitate = partial(_layer, "precipitate")
bilayer = partial(_layer, "bilayer")
particles = partial(_layer, "particles")
coarsening = partial(_layer, "coarsening")
polycrystal_3d = partial(_layer, "polycrystal_3d")
loops_3d = partial(_layer, "loops_3d")
particle_3d = partial(_layer, "particle_3d")
colloids_3d = partial(_layer, "colloids_3d")


def hot_metal() -> list[Any]:
    from napari_crystal_sst.plugin.layers._inputs import points_layer
    from napari_crystal_sst.synthetic._samples import sample

    return [(*points_layer(sample("hot_metal")), "points")]
