"""The calibration that microscopes, ImageJ or OME put in a TIFF. One in inches or centimetres is a printer's."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import tifffile

from napari_crystal_sst._hushed import hushed
from napari_crystal_sst.formats._headers import nanometres, number, pixel_size, seconds

Size = tuple[float, float] | None
#: DigitalMicrograph's private tags: y scale, y unit, x scale, x unit.
_DM_TAGS = 65010, 65004, 65009, 65003
#: So many pages at either end are searched.
_SEARCHED = 8


def calibration(path: Path, tiff: Any, index: int) -> tuple[Size, float | None]:
    """The pixel size and the frame time of one series."""
    own = tiff.series[index].keyframe
    if tiff.is_ome and (images := ElementTree.fromstring(tiff.ome_metadata or "").findall(".//{*}Pixels")):
        ome = images[min(index, len(images) - 1)].attrib
        sizes = (v for axis in "YX" for v in (ome.get(f"PhysicalSize{axis}"), ome.get(f"PhysicalSize{axis}Unit", "µm")))
        return pixel_size(*sizes), seconds(ome.get("TimeIncrement"), ome.get("TimeIncrementUnit", "s"))
    if tiff.is_lsm:
        zeiss = tiff.lsm_metadata
        return pixel_size(zeiss.get("VoxelSizeY"), "m", zeiss.get("VoxelSizeX"), "m"), None
    if index == 0 and (tiff.is_tvips or tiff.is_sis):  # TVIPS and Olympus
        from rsciio.tiff import file_reader

        with hushed("rsciio"):
            y, x = file_reader(str(path), lazy=True)[0]["axes"][-2:]
        return pixel_size(y.get("scale"), y.get("units"), x.get("scale"), x.get("units")), None
    # Some writers put it on a later page, or on a thumbnail's. Another image's is not this one's.
    count = len(tiff.pages)
    others = (tiff.pages[i].aspage() for i in sorted({*range(count)[:_SEARCHED], *range(count)[-_SEARCHED:]}))
    is_alone = sum(not series.keyframe.is_reduced for series in tiff.series) == 1
    offsets = {page.offset for page in tiff.series[index].pages if page is not None} if not is_alone else None
    for page in (own, *(page for page in others if offsets is None or page.offset in offsets or page.is_reduced)):
        if any(found := _of_page(page, own.imagewidth)):
            return found
    # ImageJ describes a file once, and a microscope may do so too.
    return _of_page(tiff.pages.first, own.imagewidth) if tiff.pages.first.shape == own.shape else (None, None)


def plane_spacing(tiff: Any, index: int) -> float | None:
    """In nm. ImageJ calls any stack's planes slices, so only a spacing says that they are."""
    if "Z" not in tiff.series[index].axes:
        return None
    if tiff.is_ome and (images := ElementTree.fromstring(tiff.ome_metadata or "").findall(".//{*}Pixels")):
        ome = images[min(index, len(images) - 1)].attrib
        return nanometres(ome.get("PhysicalSizeZ"), ome.get("PhysicalSizeZUnit", "µm"))
    if tiff.is_lsm:
        return nanometres(tiff.lsm_metadata.get("VoxelSizeZ"), "m")
    imagej = tiff.imagej_metadata or {}
    spacing = imagej.get("spacing")
    return nanometres(spacing and number(str(spacing)), imagej.get("zunit", imagej.get("unit")))


def _of_page(page: Any, width: int) -> tuple[Size, float | None]:
    """`width` is that of the image that it is wanted for."""
    tags = page.tags
    for scan in (fei.get("Scan") for code in (34680, 34682) if isinstance(fei := tags.valueof(code), dict)):
        if scan:
            y, x = (number(str(scan.get(side, 0))) for side in ("PixelHeight", "PixelWidth"))
            return pixel_size(y, "m", x, "m"), None
    if page.is_sem and len(zeiss := tags.valueof(34118).get("", ())) > 3:  # in metres, were it 1024 pixels wide
        return pixel_size(zeiss[3] * 1024 / width, "m", zeiss[3] * 1024 / width, "m"), None
    if page.imagewidth != width:
        return None, None
    if all(code in tags for code in _DM_TAGS):
        return pixel_size(*(tags[code].value for code in _DM_TAGS)), None
    if page.is_imagej:
        imagej = tifffile.tifffile.imagej_description_metadata(page.description)
        y, x = (tags.valueof(name, (0, 1)) for name in ("YResolution", "XResolution"))
        unit = imagej.get("unit")
        size = pixel_size(y[0] and y[1] / y[0], imagej.get("yunit", unit), x[0] and x[1] / x[0], unit)
        interval = imagej.get("finterval")
        return size, seconds(interval and number(str(interval)), imagej.get("tunit", "s"))
    return None, None
