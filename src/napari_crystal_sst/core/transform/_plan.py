"""The geometry of one transform: its waves, window, packets and grid. Tiles and frames share a plan."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_crystal_sst.core.lattice._bravais import FRINGES, Lattice
from napari_crystal_sst.core.lattice._spectrum import Band
from napari_crystal_sst.core.lattice._survey import Survey

#: A Gaussian's full width at half maximum, in its σ.
FWHM = 2.355
#: Distance between packets, in their own σ. Their summed energy then ripples by under 1 %.
_PACKET_SPACING = 1.3
#: A wave with this many times the noise's power in a packet is never cancelled by it, and has a sure phase.
_CLEAR = 60
#: The window that tells a low symmetry's axes, and its twin, from others that lie some 10° off.
_TELLS_AXES = 1.5


@dataclass(frozen=True)
class Plan:
    survey: Survey
    window: float  # the packets' spatial σ, in periods
    band: Band
    epsilon: float
    resolution: float = math.inf  # the widest that anything is averaged, as a full width in pixels
    is_drawn: bool = False  # of points, whose scatter is white noise however smooth their picture is

    @property
    def lattice(self) -> Lattice:
        """The one that is followed, in whose periods the window and the grid are given."""
        return self.survey.lattice

    @property
    def cell(self) -> Lattice:
        return self.survey.cell

    @property
    def period(self) -> float:
        """The distance between the widest planes, in pixels."""
        return self.lattice.plane_spacing

    @property
    def symmetry(self) -> float:
        """The least turn that maps the lattice on itself."""
        return math.radians(self.lattice.angle_period)

    @property
    def sigma(self) -> float:
        """The window's σ, in pixels."""
        return self.window * self.period

    @property
    def blur(self) -> float:
        """The packets' σ in frequency, as a fraction of N."""
        return 1 / (2 * math.pi * self.window)

    @property
    def step(self) -> int:
        """Pixels between nodes: enough nodes to sample the window, and to follow each wave's phase."""
        return max(1, int(1.05 * min(self.window, 1) * self.period))

    @property
    def clear_window(self) -> float:
        """The window in which two waves just stand clear of the noise."""
        return math.sqrt(_CLEAR / np.sort(self.snr(1))[-2:].min())

    @cached_property
    def sharp(self) -> "Plan":
        """With the narrowest window that the noise and the cell allow: the one that decisions are made in."""
        least = max(self.survey.least_window, _TELLS_AXES if self.lattice.angle_period == 180 else 0)
        window = min(max(least, round(self.clear_window, 2)), self.window)
        return self if window == self.window else replace(self, window=window)

    @cached_property
    def capped(self) -> "Plan":
        """With the window of the paper's maps: no wider than the `resolution`, as far as the cell allows."""
        window = max(self.resolution / FWHM / self.period, self.survey.least_window)
        return self if window >= self.window else replace(self, window=window)

    @property
    def cell_width(self) -> float:
        """That of a cell of the followed lattice, in nodes, the long way."""
        return max(self.lattice.spacing, self.period) / self.step

    @property
    def whole_cell(self) -> float:
        """In nodes, the σ of an average that takes in a whole true cell."""
        return max(1.0, 0.6 * self.cell.plane_spacing / self.step)

    def nodes(self, shape: tuple[int, ...]) -> tuple[int, int]:
        """The shape of the grid that covers an image."""
        return -(-(shape[0] - 1) // self.step) + 1, -(-(shape[1] - 1) // self.step) + 1

    @cached_property
    def waves(self) -> np.ndarray:
        return self.survey.waves

    @cached_property
    def packets(self) -> np.ndarray:
        """Centres of the packets: a half ring for each wave number, and up to nine where the band is wide."""
        r1, r2, middle = self.band
        offsets = _PACKET_SPACING * self.blur * np.arange(-4, 5)
        # A particle's edge draws the wave vector towards each packet's centre, so fringes need packets on both sides.
        margin = -self.blur if self.cell.kind == FRINGES else self.blur
        inside = (offsets > max(r1 / middle - 1 + margin, -0.5)) & (offsets < r2 / middle - 1 - margin)
        scales = 1 + offsets[inside | (offsets == 0)]
        return rings(np.outer(scales, abs(self.waves)).ravel(), self.sigma)

    @cached_property
    def response(self) -> np.ndarray:
        """The energy, summed over packets, of each wave at unit amplitude."""
        packets = np.concatenate([self.packets, -self.packets])
        return np.exp(-((2 * np.pi * self.sigma * abs(self.waves[:, None] - packets)) ** 2)).sum(1)

    @cached_property
    def passband(self) -> np.ndarray:
        """(2, wave): the variance of a local wave vector, along it and across it, for unit amplitude and noise.

        To first order, squeezing filters the noise by H(κ) = Σₚ g(k − p) g(k + κ − p) / Σₚ g(k − p)².
        The variance is ½ ∫ H² κ², which for Gaussians g is a sum over pairs of packets.
        """
        width = self.blur / self.period
        variances = []
        for wave in self.waves:
            offsets = (np.concatenate([self.packets, -self.packets]) - wave) * abs(wave) / wave / width
            offsets = offsets[abs(offsets) < 4]
            weights = np.exp(-0.5 * abs(offsets) ** 2) / np.exp(-(abs(offsets) ** 2)).sum()
            overlap = np.outer(weights, weights) * np.exp(-0.25 * abs(offsets[:, None] - offsets) ** 2)
            middle = (offsets[:, None] + offsets) / 2
            variances.append([(overlap * (part**2 + 0.5)).sum() for part in (middle.real, middle.imag)])
        return np.pi / 2 * width**4 * np.array(variances).T

    def packet_noise(self, sigma: float) -> float:
        """The power of the noise in one packet whose window has this σ, in pixels."""
        return self.survey.noise / (4 * math.pi * sigma**2)

    def snr(self, window: float) -> np.ndarray:
        """Each wave's typical power over that of the noise, in one packet of this window."""
        return self.survey.power * 4 * math.pi * (window * self.period) ** 2 / max(self.survey.noise, 1e-30)


def rings(radii: np.ndarray, sigma: float) -> np.ndarray:
    """Packets on the right half of each circle; the image is real, so the left half repeats them."""
    spacing = _PACKET_SPACING / (2 * math.pi * sigma)
    groups: list[list[float]] = []
    for radius in np.unique(np.round(radii, 9)):
        if groups and radius - groups[-1][0] < 0.75 * spacing:  # one ring serves both
            groups[-1].append(radius)
        else:
            groups.append([radius])
    centres = []
    for group in groups:
        count = math.ceil(math.pi * np.mean(group) / spacing)
        centres.append(np.mean(group) * np.exp(1j * np.pi * ((np.arange(count) + 0.5) / count - 0.5)))
    return np.concatenate(centres)
