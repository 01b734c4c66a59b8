"""The former names of modules that have moved, by which pickles and older programs know them."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

_MOVED = {
    "cluster.models": "nn.models",
    "cluster.result": "results.clustering",
    "cluster.quality": "results.quality",
    "cluster.placement": "results.placement.placer",
    "cluster.placement.projection": "results.placement.projection",
    "cluster.placement.vote": "results.placement.vote",
    "cluster.membership": "algorithms.outliers",
    "cluster.finish": "cluster.refine",
    "cluster.finish.membership": "algorithms.outliers",
}


def register_aliases() -> None:
    """Make each former name importable. The module behind it loads on first use."""
    for former, present in _MOVED.items():
        alias = ModuleType(f"torchsponge.{former}")
        vars(alias)["__getattr__"] = partial(_look_up, f"torchsponge.{present}")
        sys.modules[alias.__name__] = alias


def _look_up(module: str, name: str) -> Any:
    # Tools that go through all loaded modules ask for such names, and must not cause an import.
    if name.startswith("_"):
        raise AttributeError(name)
    return getattr(import_module(module), name)
