"""Maps, as they are shown."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_crystal_sst._progress import quiet
from napari_crystal_sst.analysis.results import _colours
from napari_crystal_sst.analysis.results._colours import Limits, Scale
from napari_crystal_sst.analysis.results._outputs import ANGLE, DOMAIN_TABLE, DOMAINS, PHASES, WALL_TABLE, Map
from napari_crystal_sst.analysis.results._planar import PlanarResult, planar
from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.results._words import describe
from napari_crystal_sst.analysis.runs._single_image import ImageResult, analyze_image
from napari_crystal_sst.views._content import Content, Legend, shown_unit, titled
from napari_crystal_sst.views._listing import OF_LABELS, features


def declared_map(found: Result, output: Map) -> Content:
    pyramid = found.pyramid(output) if found.is_lazy else [found.map(output)]
    if output in OF_LABELS:
        return replace(_labels(found, output, pyramid), features=features(found, output))
    return _image(found, output.title, output.unit, pyramid, output.scale, found.limits(output))


def _labels(found: Result, output: Map, pyramid: list[Any]) -> Content:
    if output is PHASES:
        names = tuple(
            f"{number}: {describe(phase.lattice, found.nm)}" for number, phase in enumerate(planar(found).phases, 1)
        )
        colours = _colours.categories(len(names))
        return Content(
            "labels", output.title, pyramid, {"opacity": 0.45}, colours=colours, legend=Legend("", colours, names=names)
        )
    if output is DOMAINS and not found.source.is_movie and len(found.table(WALL_TABLE)):
        motifs = found.table(DOMAIN_TABLE)["motif"].to_numpy()
        palette = _colours.categories(motifs.max())
        legend = Legend("Motif", palette, names=tuple(map(str, range(1, len(palette) + 1))))
        return Content("labels", output.title, pyramid, {"opacity": 0.35}, colours=palette[motifs - 1], legend=legend)
    return Content("labels", output.title, pyramid, {"opacity": output.scale.opacity})


def spacing_map(found: PlanarResult, h: int, k: int) -> Content:
    values = found.spacing(h, k)
    return _image(
        found, f"Spacing ({h} {k})", "px", [values], _colours.LENGTH, found.limits_of(values, _colours.LENGTH)
    )


def gradient_map(found: PlanarResult, entry: str) -> Content:
    values = found.deformation_gradient[..., "xy".index(entry[0]), "xy".index(entry[1])]
    return _image(found, f"∇φ {entry}", "", [values], _colours.SIGNED, (-1.1, 1.1))


def wave_map(found: PlanarResult, output: Map, wave: int) -> Content | None:
    if found.is_lazy or found.phases:  # no one transform is kept for these
        return None
    found = found if isinstance(found, ImageResult) else analyze_image(found.source, quiet)
    waves = found.map(output)
    if waves is None or (len(waves) > 1 and wave >= len(waves)):
        return None
    title, values = (f"{output.title}, wave {wave}", waves[wave]) if len(waves) > 1 else (output.title, waves[0])
    return _image(found, title, output.unit, [values], output.scale, found.limits_of(values, output.scale))


def _image(found: Result, title: str, unit: str, pyramid: list[Any], scale: Scale, limits: Limits) -> Content:
    (factor, unit), is_angle = shown_unit(unit, found.nm), scale is ANGLE.scale
    if is_angle and limits[1] - limits[0] < _colours.SMALL_TURN:
        scale = _colours.SIGNED
    look = {"colormap": scale.colours, "opacity": scale.opacity, "blending": "translucent_no_depth"}
    pyramid = pyramid if factor == 1 else [level * np.float32(factor) for level in pyramid]
    span, period = (factor * limits[0], factor * limits[1]), found.angle_period if is_angle else None
    return Content("image", titled(title, unit), pyramid, look, limits=span, period=period)
