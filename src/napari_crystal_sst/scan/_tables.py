"""The tables of a correction."""

import numpy as np
import pandas as pd

from napari_crystal_sst.core.scan._raster import Raster


def shift_table(frames: dict[int, tuple[Raster, np.ndarray]]) -> pd.DataFrame:
    """From each frame's raster and levels."""
    return pd.concat(
        [
            pd.DataFrame(
                {
                    "frame": index,
                    "row": np.arange(raster.shape[0]),
                    **_upright(raster.rows),
                    "offset": offset,
                    "tilt": tilt,
                }
            )
            for index, (raster, (offset, tilt)) in frames.items()
        ],
        ignore_index=True,
    )


def flyback_table(raster: Raster) -> pd.DataFrame:
    return pd.DataFrame({"col": np.arange(raster.shape[1]), **_upright(raster.columns)})


def _upright(shifts: np.ndarray) -> dict[str, np.ndarray]:
    return {"shift_x": shifts[1], "shift_y": -shifts[0]}
