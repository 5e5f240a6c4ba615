"""The napari writer, which saves the analysis that the chosen layers show."""

from typing import Any

from napari_crystal_sst._errors import InputError
from napari_crystal_sst.plugin._messages import refusing_as, warn


@refusing_as(OSError)  # napari takes a ValueError to mean that there is no writer, and drops its reason
def write(path: str, layer_data: list[tuple[Any, dict[str, Any], str]]) -> list[str]:
    from napari_crystal_sst.plugin.layers._drawn import PROFILE, profile_of
    from napari_crystal_sst.plugin.layers._results import is_source, link_in
    from napari_crystal_sst.plugin.layers._saved import display_of
    from napari_crystal_sst.store._save import save

    links = {state["name"]: link_in(state["metadata"]) for _, state, _ in layer_data}
    ours = [link for link in links.values() if link is not None]
    if not ours:
        raise InputError("None of these layers holds a crystal analysis: press Run in Analyze crystal first.")
    if len({id(link.result) for link in ours}) > 1:
        raise InputError("These layers come from several analyses: select those of one image, and save them.")
    found, layers = ours[0].result, [link.layer() for link in ours]
    is_whole = all(layers) and max(layer.ndim for layer in layers if layer) == len(found.source.space.axes)
    drawn = (state["metadata"][PROFILE].layer() for _, state, _ in layer_data if PROFILE in state["metadata"])
    lines: list[Any] = [shapes for shapes in drawn if shapes is not None]
    source = next(filter(is_source, layers), None)
    profile = profile_of(source, lines) if source else None
    line = profile.line(source) if profile else None
    save(found, path, display=display_of(layers, found.display.get("phase", 0), line) if is_whole else None)
    saved = [shapes.name for shapes in lines if line and profile_of(source, [shapes])]
    if others := [name for name, link in links.items() if link is None and name not in saved]:
        warn(f"The analysis is saved. These layers are no part of it, and are not: {', '.join(others)}.")
    return [path]
