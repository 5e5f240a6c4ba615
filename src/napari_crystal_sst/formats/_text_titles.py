"""What the text above a matrix says of it, in whatever language Gwyddion or SPIP was set to."""

import re

from napari_crystal_sst.formats._headers import number, pixel_size

_CHANNEL = r"channel|kan[aá][lł]|canal|canale|kanaal|канал|チャンネル|채널|通道"
_WIDTH = r"width|x-length|breite|largeur|larghezza|anch(?:o|ura)|largura|breedte|šířka|szerokość|ширина|幅|너비|宽度"
_HEIGHT = r"height|y-length|h(?:ö|oe)he|hauteur|altezza|alt(?:o|ura)|hoogte|výška|wysokość|высота|高さ|높이|高度"
_LENGTH = r"\s*[:=][\s\"]*(\d+[.,]?\d*(?:e[-+]?\d+)?) *([^\W\d]*)"
#: Gwyddion's own four lines, which have this order in any language.
_GWYDDION = re.compile(rf"#[^:\n]+: *(.*)\n#[^:\n]+{_LENGTH}\s*\n#[^:\n]+{_LENGTH}\s*\n#[^:\n]+:.*", re.IGNORECASE)


def channel(title: str) -> str:
    name = re.search(rf"(?:{_CHANNEL})\s*[:=]\s*([^\n,;\t]+)", title, re.IGNORECASE) or _GWYDDION.fullmatch(title)
    return name[1].strip(' "') if name else ""


def calibration(title: str, shape: tuple[int, ...]) -> tuple[tuple[float, float] | None, tuple[str, ...]]:
    """The pixel size, and what was assumed."""
    width, height = (_side(title, words) for words in (_WIDTH, _HEIGHT))
    if width and height:
        return pixel_size(height[0] / shape[0], height[1], width[0] / shape[1], width[1]), ()
    if (lines := _GWYDDION.fullmatch(title)) and not re.search(r"\b[xy]\b|offset|pixel", title, re.IGNORECASE):
        size = pixel_size(number(lines[4]) / shape[0], lines[5], number(lines[2]) / shape[1], lines[3])
        return size, ("The two lengths in its title are taken for its width and its height.",) if size else ()
    return None, ()


def _side(title: str, words: str) -> tuple[float, str] | None:
    """SPIP's lengths have no unit, and are in nm."""
    for word, length, unit in re.findall(rf"(?<!\w)({words}){_LENGTH}", title, re.IGNORECASE):
        if pixel_size(1, unit, 1, unit) or word.lower().endswith("length"):
            return number(length), unit or "nm"
    return None
