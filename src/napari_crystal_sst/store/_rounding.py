"""Drop the digits of a map that lie far below its error bar. They are noise, and would be most of a saved file."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from napari_crystal_sst.analysis.results._outputs import ANGLE, MODEL, OUTPUTS, RESIDUAL, Map

#: A step is at most this share of the error bar, so a value moves by at most half that.
_SHARE = 1 / 5
#: Bits kept of a float32's 23, where there is no error bar to go by.
_KEPT_BITS = 6
#: No micrograph has less noise than this share of its contrast, though a simulation may.
_QUIETEST = 1 / 12
_EXPONENT = np.uint32(0x7F800000)


class Rounder:
    """For the maps of one block. Steps are powers of two, so that the lower bits become zeros."""

    def __init__(self, block: Callable[[Map], np.ndarray], angle_period: float) -> None:
        self._block, self._period = lru_cache(1)(block), angle_period
        self._steps: dict[str, np.ndarray] = {}

    def rounded(self, output: Map) -> np.ndarray:
        values = self._block(output)
        if output.precision is None:
            return few_bits(values)
        step = self._step(output.precision) if isinstance(output.precision, str) else np.float32(output.precision)
        with np.errstate(all="ignore"):
            rounded = np.rint(values / step) * step
        is_sound = rounded < self._period if output is ANGLE else np.isfinite(rounded)
        return np.where(is_sound, rounded, values)

    def _step(self, name: str) -> np.ndarray:
        if name not in self._steps:
            error = self._noise if name == RESIDUAL.name else few_bits(self._block(OUTPUTS[name]))
            self._steps[name] = ((error * np.float32(_SHARE)).view(np.uint32) & _EXPONENT).view(np.float32)
        return self._steps[name]

    @cached_property
    def _noise(self) -> np.ndarray:
        """The residual's own size is the error bar of the model."""
        model, residual = (self._block(output)[::7, ::7] for output in (MODEL, RESIDUAL))
        known = np.isfinite(residual)
        if not known.any():
            return np.zeros(1, np.float32)
        noise = np.quantile(abs(residual[known]), 0.9) / 1.645  # not the rms, which a few hot pixels would set
        return np.array([max(noise, _QUIETEST * model[known].std())], np.float32)


def few_bits(values: np.ndarray, kept: int = _KEPT_BITS) -> np.ndarray:
    dropped = 23 - kept
    bits = (values.view(np.uint32) + np.uint32(1 << dropped - 1)) >> dropped << dropped
    return bits.view(np.float32)
