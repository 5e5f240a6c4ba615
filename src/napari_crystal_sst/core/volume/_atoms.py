"""The atoms of a volume: its clear peaks, each placed by a Gaussian through the voxels round it."""

import math

import numpy as np
from scipy import fft, ndimage

from napari_crystal_sst.core.volume._plan import Plan

ATOM = np.dtype([("place", "f8", 3), ("height", "f8")])
#: In bonds: the σ of the smoothing, from that for a clean volume to that for a noisy one; and the background's.
_FINEST, _WIDEST, _BACKGROUND = 0.07, 0.2, 0.55
#: Where it would take a σ of so many bonds, the noise makes peaks as high as the atoms'.
_LOST = 0.38
#: The noise that the smoothing should leave, over the lattice's own rms.
_QUIET = 0.17
#: In bonds: how far round an atom is read.
REACH = 2.5


def smoothing(values: np.ndarray, plan: Plan) -> tuple[float, int]:
    """Of `centred` voxels: the σ that leaves their noise low, and 1 if atoms are bright or −1 if dark.

    The σ is infinite if none does.
    """
    bond = plan.crystal.lattice.spacing
    power = abs(fft.rfftn(values, norm="ortho")) ** 2
    along = [fft.fftfreq(n, side) for n, side in zip(values.shape, plan.voxel, strict=True)]
    kz, ky, kx = np.ix_(along[0], along[1], along[2][: power.shape[2]])
    numbers = np.sqrt(kz**2 + ky**2 + kx**2)
    noise = np.quantile(power[numbers > plan.crystal.radius], 0.6)
    on_shell = abs(numbers / plan.crystal.radius - 1) < 0.25
    signal = max((power[on_shell].mean() - noise) * on_shell.mean(), 1e-30)
    sigma = (noise * math.prod(plan.voxel) / (signal * _QUIET**2)) ** (1 / 3) / (2 * math.sqrt(math.pi))
    if sigma > _LOST * bond:
        return math.inf, 1
    sigma = float(np.clip(sigma, _FINEST * bond, _WIDEST * bond))
    peaks = _band(values, sigma, plan).ravel().astype(float)
    return sigma, 1 if peaks @ peaks**2 >= 0 else -1


def _band(values: np.ndarray, sigma: float, plan: Plan) -> np.ndarray:
    sides = np.array(plan.voxel)
    fine = ndimage.gaussian_filter(values, sigma / sides, mode="nearest")
    return fine - ndimage.gaussian_filter(fine, _BACKGROUND * plan.crystal.lattice.spacing / sides, truncate=3)


def find_peaks(values: np.ndarray, sigma: float, plan: Plan) -> np.ndarray:
    """Of `centred` voxels with bright atoms. Places are in voxels, and lie within the volume."""
    band = _band(values, sigma, plan)
    at = np.argwhere((band == ndimage.maximum_filter(band, 3)) & (band > 0))
    # Three voxels along each axis, which at a face lie to one side of the peak.
    middle, found = at.clip(1, np.array(band.shape) - 2), np.zeros(len(at), ATOM)
    top = band[*at.T].astype(float)
    floor, lift = -0.35 * top, np.zeros(len(at))
    for axis in range(3):
        nodes, logs = at.T.copy(), []
        for step in (-1, 0, 1):
            nodes[axis] = middle[:, axis] + step
            logs.append(np.log(np.maximum(band[*nodes] - floor, 0.05 * top)))
        bend = np.minimum(logs[0] - 2 * logs[1] + logs[2], -1e-6)
        offset = ((logs[0] - logs[2]) / (2 * bend)).clip(-2, 2)
        found["place"][:, axis] = middle[:, axis] + offset
        lift -= bend * (found["place"][:, axis] - at[:, axis]) ** 2 / 2
    found["height"] = (top - floor) * np.exp(np.minimum(lift, 1)) + floor
    return found[((found["place"] >= 0) & (found["place"] <= np.array(band.shape) - 1)).all(1)]
