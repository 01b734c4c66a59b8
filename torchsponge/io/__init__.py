"""File readers and writers. The two public ones load on first use, since they import pandas."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torchsponge.io.graphs.reader import read_graph
    from torchsponge.io.series.reader import read_series

__all__ = ["read_graph", "read_series"]

_HOME = {"read_graph": "graphs.reader", "read_series": "series.reader"}


def __getattr__(name: str) -> Any:
    if name in _HOME:
        return getattr(import_module(f"{__name__}.{_HOME[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
