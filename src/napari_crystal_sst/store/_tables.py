"""The tables of a saved analysis: a group for each, with an array for each column."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import zarr
from numcodecs import Zstd
from zarr.codecs import BytesCodec, ZstdCodec

from napari_crystal_sst.analysis.results._result import Result
from napari_crystal_sst.analysis.steps._columns import UNITS, to_arrays, unit_of
from napari_crystal_sst.store._pixels import WHOLE_CHUNKS


def write_tables(found: Result, root: zarr.Group, folder: Path) -> None:
    tables = root.create_group("tables", overwrite=True)
    for table in found.tables:
        write_table(tables, folder, table.name, found.whole_table(table), found.source.space.unit)


def write_table(tables: zarr.Group, folder: Path, name: str, table: pd.DataFrame, length: str) -> None:
    columns = to_arrays(table)
    units = {column: unit_of(column, length) for column in columns if column in UNITS}
    tables.create_group(name, attributes={"columns": list(columns), "units": units})
    for column, values in columns.items():
        _write_column(folder / "tables" / name / column, values)


def _write_column(folder: Path, values: np.ndarray) -> None:
    """In one chunk. zarr takes 4 ms for any array, which over all columns is as long as the maps of several frames."""
    chunk = max(len(values), 1)
    if values.dtype.kind == "U":
        zarr.create_array(folder, shape=values.shape, dtype=str, chunks=(chunk,), config=WHOLE_CHUNKS, zarr_format=3)[
            :
        ] = values
        return
    grid = {"name": "regular", "configuration": {"chunk_shape": [chunk]}}
    folder.mkdir()
    (folder / "zarr.json").write_text(
        json.dumps(_description(values.dtype.name) | {"shape": [len(values)], "chunk_grid": grid})
    )
    if len(values):
        (folder / "c").mkdir()
        (folder / "c" / "0").write_bytes(Zstd().encode(values.astype(values.dtype.newbyteorder("<")).tobytes()))


@cache
def _description(dtype: str) -> dict[str, Any]:
    """zarr's own, of such an array."""
    store: dict[str, Any] = {}
    zarr.create_array(
        store, shape=(1,), dtype=dtype, serializer=BytesCodec(endian="little"), compressors=ZstdCodec(), zarr_format=3
    )
    return json.loads(store["zarr.json"].to_bytes())
