"""Modules that have moved, under the names by which pickles know them."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

_MOVED = {
    "torchsponge.cluster.finish": "torchsponge.cluster.refine",
    "torchsponge.cluster.finish.membership": "torchsponge.cluster.membership",
}


def register_aliases() -> None:
    for former, present in _MOVED.items():
        alias = ModuleType(former)
        vars(alias)["__getattr__"] = partial(_look_up, present)
        sys.modules[former] = alias


def _look_up(module: str, name: str) -> Any:
    # Tools that go through all loaded modules ask for such names, and must not cause an import.
    if name.startswith("_"):
        raise AttributeError(name)
    return getattr(import_module(module), name)
