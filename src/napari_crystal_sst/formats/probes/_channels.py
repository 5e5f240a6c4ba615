"""Which of a scan's channels to look at first."""

import re
from typing import Any

import numpy as np
from scipy import fft, ndimage

from napari_crystal_sst._micrograph import Micrograph

CURVES = "It holds force curves or spectra, not a scan: give an image."
_HEIGHT = re.compile(r"^z\b|height|topo|zsensor|höhe|hauteur|altura|altezza|высота", re.IGNORECASE)
#: Noise alone raises no peak this far above its ring of the spectrum.
_NO_PEAK = 30
#: Another channel comes before the height only if its lattice is so many times clearer.
_HEIGHT_FAVOUR, _FORWARD_FAVOUR = 4, 2


def most_useful_first(channels: dict[str, Micrograph]) -> dict[str, Micrograph]:
    def use(title: str) -> float:
        favour = _HEIGHT_FAVOUR if _HEIGHT.search(title) else 1
        if not re.search("backward|retrace", title, re.IGNORECASE):
            favour *= _FORWARD_FAVOUR
        return favour * _clearest_peak(channels[title].data)

    return (
        {title: channels[title] for title in sorted(channels, key=use, reverse=True)} if len(channels) > 1 else channels
    )


def _clearest_peak(image: Any) -> float:
    """How far the spectrum's best peak stands above its ring, or 0 for a blank image."""
    rows = image[np.isfinite(image).all(1)][:512, :512].astype(float)
    if len(rows) < 8 or not np.ptp(rows):
        return 0
    rows = (rows - rows.mean(1, keepdims=True)) / np.ptp(rows)
    power = abs(fft.rfft2(rows * np.outer(*map(np.hanning, rows.shape)))) ** 2
    down, across = np.meshgrid(fft.fftfreq(len(rows)), fft.rfftfreq(rows.shape[1]), indexing="ij")
    ring = (np.hypot(down, across) * min(rows.shape) / 2).astype(int)
    usual = np.asarray(ndimage.median(power, ring, np.arange(ring.max() + 1)))
    # The scan's own streaks lie on the axes, and its slopes near the centre.
    counts = (ring > 2) & (abs(down) * len(rows) > 2) & (across * rows.shape[1] > 2)
    return float((power / (usual[ring] + 1e-30))[counts].max(initial=_NO_PEAK))
