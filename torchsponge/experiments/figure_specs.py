"""Decide what each figure shows. A parameter that varies always gets its own line or panel."""

import re
from collections.abc import Iterable
from typing import Any

from torchsponge.experiments.grid import Cell, cells, keys_of
from torchsponge.experiments.keys import check_choice, check_keys

Table = dict[str, Any]

_SYMBOLS = {"eta": "η", "tau_pos": "τ⁺", "tau_neg": "τ⁻", "ari": "ARI"}
_AXES = {"lines": ("x",), "heatmap": ("x", "y"), "spectrum": ()}
_OPTIONS: dict[str, Table] = {
    "lines": {"value": "ari", "log": False},
    "heatmap": {"value": "ari", "log": False},
    "spectrum": {},
}


def resolve_figure(given: Table, config: Table) -> Table:
    """Check a [[figures]] table against the grid before any run, and write out its defaults."""
    kind = given.get("kind", "lines")
    check_choice("kind", kind, _AXES)
    axes = _AXES[kind]
    check_keys(given, ["name", "kind", *axes, *_OPTIONS[kind], "where"], ["name", *axes])
    figure = {"name": given["name"], "kind": kind, **_OPTIONS[kind], "where": {}, **given}
    if not (isinstance(figure["name"], str) and re.fullmatch(r"[\w-]{1,100}", figure["name"])):
        raise ValueError("name becomes a file name: use only letters, digits, - and _")
    check_choice("value", figure.get("value", "ari"), ("ari", "seconds"))
    if not isinstance(figure.get("log", False), bool):
        raise ValueError(f"log must be true or false, got {figure['log']!r}")
    if kind == "spectrum" and not config["eigenvalues"]:
        raise ValueError("a spectrum needs eigenvalues; put `eigenvalues = 40` atop the config")
    if not isinstance(figure["where"], dict):
        raise ValueError("where must be a table such as { k = 2 }")
    parameters = keys_of([*config["graphs"], *config["methods"]])
    check_keys(figure["where"], parameters)
    grid = [{**g, **m} for g in cells(config["graphs"]) for m in cells(config["methods"])]
    for key, wanted in figure["where"].items():
        for value in _listed(wanted):
            if not any(cell.get(key) == value for cell in grid):
                raise ValueError(f"where asks for {key} = {value!r}, which no run has")
    if not (shown := [cell for cell in grid if matches(cell, figure["where"])]):
        raise ValueError("no run meets all the conditions in where; drop one")
    for axis in axes:
        check_choice(axis, figure[axis], parameters)
        _check_axis(figure[axis], shown, figure["log"])
    if len({figure[axis] for axis in axes}) < len(axes):
        raise ValueError("x and y must be different parameters")
    return figure


def default_figures(config: Table) -> list[Table]:
    """ARI against the numeric graph parameter with the most values, and any spectrum."""
    graphs = cells(config["graphs"])
    numeric = [key for key in ("eta", *keys_of(graphs)) if _all_numbers(key, graphs)]
    x = max(numeric, key=lambda key: len({graph[key] for graph in graphs}))
    figures: list[Table] = [{"name": "ari", "x": x}]
    if config["eigenvalues"]:
        figures.append({"name": "spectrum", "kind": "spectrum"})
    return [resolve_figure(figure, config) for figure in figures]


def matches(cell: Cell, where: Table) -> bool:
    return all(cell.get(key) in _listed(wanted) for key, wanted in where.items())


def captions(shown: list[Cell], keys: Iterable[str]) -> list[str]:
    """For each cell, its values of those `keys` that are not the same in all cells."""
    varying = [key for key in keys if any(cell.get(key) != shown[0].get(key) for cell in shown)]
    return [describe(cell, varying) for cell in shown]


def describe(cell: Cell, keys: Iterable[str]) -> str:
    parts = (
        str(cell[key]) if key == "generator" else f"{symbol(key)} = {cell[key]}"
        for key in keys
        if cell.get(key) is not None
    )
    return ", ".join(parts)


def symbol(key: str) -> str:
    return _SYMBOLS.get(key, key)


def _listed(wanted: Any) -> list[Any]:
    return wanted if isinstance(wanted, list) else [wanted]


def _all_numbers(key: str, shown: list[Cell]) -> bool:
    return all(isinstance(cell.get(key), int | float) for cell in shown)


def _check_axis(key: str, shown: list[Cell], log: bool) -> None:
    if not _all_numbers(key, shown):
        raise ValueError(
            f"{key} is not a number in every run, so it cannot be an axis; "
            "choose another, or narrow the figure with where"
        )
    if log and min(cell[key] for cell in shown) <= 0:
        raise ValueError(f"{key} reaches 0, which a log axis cannot show; drop log")
