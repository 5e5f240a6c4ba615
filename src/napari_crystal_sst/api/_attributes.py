"""Outputs as attributes that editors and type checkers see."""

from typing import TYPE_CHECKING, Any, Generic, TypeVar, overload

import numpy as np
import pandas as pd

from napari_crystal_sst.analysis.results._outputs import Map, Table

T = TypeVar("T")

if TYPE_CHECKING:

    class Array(np.ndarray):
        """A numpy array; or for a movie or a large image a dask array, which also has `compute`."""

        def compute(self, **options: Any) -> np.ndarray: ...


class Attribute(property, Generic[T]):
    if TYPE_CHECKING:

        @overload  # type: ignore[override]
        def __get__(self, found: None, owner: type) -> property: ...
        @overload
        def __get__(self, found: object, owner: type) -> T: ...
        def __get__(self, found: object, owner: type) -> Any: ...


def a_map(output: Map, doc: str = "") -> "Attribute[Array]":
    attribute: Attribute[Array] = Attribute(lambda found: found._result.map(output))
    attribute.__doc__ = doc or output.doc
    return attribute


def a_table(output: Table, doc: str = "") -> Attribute[pd.DataFrame]:
    attribute: Attribute[pd.DataFrame] = Attribute(lambda found: found._result.table(output))
    attribute.__doc__ = doc or output.doc
    return attribute
