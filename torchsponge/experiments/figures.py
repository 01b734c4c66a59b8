"""Draw a sweep's figures. They bypass pyplot, so no window opens and no global state changes."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from torchsponge.datasets.theory import tau_ratio_bounds
from torchsponge.experiments.figure_specs import (
    Table,
    captions,
    default_figures,
    describe,
    matches,
    symbol,
)
from torchsponge.experiments.grid import Cell, keys_of
from torchsponge.experiments.summary import CellResult
from torchsponge.io.atomic import atomic_path

# Keyed by the captions of the kind of graph and of the method.
Groups = dict[tuple[str, str], list[CellResult]]

_MARKERS = "osD^vP<X>*h"


def save_figures(config: Table, results: list[CellResult], folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for spec in config["figures"] or default_figures(config):
        for name, figure in draw(spec, config, results):
            with atomic_path(folder / f"{name}.png") as path:
                figure.savefig(path, dpi=100)


def draw(spec: Table, config: Table, results: list[CellResult]) -> Iterator[tuple[str, Figure]]:
    """Yield each picture that `spec` asks for, with its name."""
    shown = [result for result in results if matches(result.parameters, spec["where"])]
    groups = _group(spec, config, shown)
    name, repetitions = spec["name"], config["repetitions"]
    estimate = f"mean ± standard error of {repetitions} repetitions"
    if spec["kind"] == "lines":
        pictures = [(name, _lines(spec, groups), estimate)]
    elif spec["kind"] == "spectrum":
        pictures = [(name, _spectra(groups), estimate)]
    else:
        pictures = [(name, _heat_maps(spec, groups, 0), f"mean of {repetitions} repetitions")]
        if repetitions > 1:
            pictures.append((f"{name}.sem", _heat_maps(spec, groups, 1), "standard error"))
    for name, figure, meaning in pictures:
        title = _title(
            shown, keys_of(config["graphs"]), meaning if repetitions > 1 else "one repetition"
        )
        figure.suptitle(textwrap.fill(title, int(11 * figure.get_figwidth())), fontsize=10)
        yield name, figure


def _group(spec: Table, config: Table, shown: list[CellResult]) -> Groups:
    on_axes = (spec.get("x"), spec.get("y"))
    graph_keys, method_keys = (
        [key for key in keys_of(config[section]) if key not in on_axes]
        for section in ("graphs", "methods")
    )
    graphs = captions([result.parameters for result in shown], graph_keys)
    by_label = defaultdict(list)
    for graph, result in zip(graphs, shown, strict=True):
        by_label[result.parameters["label"]].append((graph, result))
    groups: Groups = defaultdict(list)
    for label, members in by_label.items():
        variants = captions([result.parameters for _, result in members], method_keys)
        for (graph, result), variant in zip(members, variants, strict=True):
            # Matplotlib would parse the text between two dollar signs as a formula.
            method = ", ".join(filter(None, [label.replace("$", r"\$"), variant]))
            groups[graph, method].append(result)
    return groups


def _title(shown: list[CellResult], graph_keys: list[str], meaning: str) -> str:
    first = shown[0].parameters
    fixed = [
        key
        for key in graph_keys
        if first.get(key) not in ("equal", "unit")  # Defaults that go without saying.
        and all(result.parameters.get(key) == first.get(key) for result in shown)
    ]
    parts = [describe(first, fixed), meaning]
    if failed := sum(result.failed for result in shown):
        parts.append(f"failed runs, left out: {failed}")
    if unconverged := sum(result.unconverged for result in shown):
        parts.append(f"unconverged runs, included: {unconverged}")
    return "; ".join(filter(None, parts))


def _panels(
    titles: list[str], columns: int, size: tuple[float, float]
) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(len(titles) / columns)
    figure = Figure((max(6, size[0] * columns + 0.6), size[1] * rows + 0.9), layout="constrained")
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(len(titles))]
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title("\n".join(textwrap.fill(line, 38) for line in title.split("\n")), size=9)
        axes.tick_params(labelsize=8)
    return figure, panels


def _panel_per_group(groups: Groups) -> tuple[Figure, list[tuple[Axes, list[CellResult]]]]:
    """A row for each kind of graph, and a column for each method."""
    graphs, methods = (list(dict.fromkeys(part)) for part in zip(*groups, strict=True))
    keys = [(g, m) for g in graphs for m in methods if (g, m) in groups]
    columns = len(methods) if len(methods) > 1 else min(len(graphs), 4)
    figure, panels = _panels([f"{m}\n{g}".strip() for g, m in keys], columns, (2.7, 2.5))
    return figure, [(axes, groups[key]) for axes, key in zip(panels, keys, strict=True)]


def _lines(spec: Table, groups: Groups) -> Figure:
    graphs, methods = (list(dict.fromkeys(part)) for part in zip(*groups, strict=True))
    columns = 2 if len(graphs) == 4 else min(len(graphs), 3)
    figure, panels = _panels(graphs, columns, (3.7, 2.6))
    x, value = spec["x"], spec["value"]
    handles: dict[str, Any] = {}
    default = _default_among(groups)
    for (graph, method), results in groups.items():
        ordered = sorted(results, key=lambda result: result.parameters[x])
        mean, error = np.array([result.estimate(value) for result in ordered])[..., 0].T
        style = methods.index(method)
        look: dict[str, Any] = {"color": f"C{style % 10}", "linewidth": 1.2}
        if method == default:
            look = {"color": "black", "linewidth": 2.4, "zorder": 3}
        handles[method] = panels[graphs.index(graph)].errorbar(
            [result.parameters[x] for result in ordered],
            mean,
            np.nan_to_num(error),
            marker=_MARKERS[style % len(_MARKERS)],
            markersize=5,
            fillstyle="none",  # Methods often agree, and would hide each other.
            **look,
        )
    for axes in panels:
        axes.set(xlabel=symbol(x), ylabel=symbol(value))
        if spec["log"]:
            axes.set_xscale("log")
        else:
            axes.locator_params("x", nbins=6)
        axes.grid(alpha=0.25)
        if value == "ari":
            axes.set_ylim(min(-0.05, axes.get_ylim()[0]), 1.05)
    figure.legend(
        list(handles.values()),
        list(handles),
        loc="outside lower center",
        ncols=columns + 1,
        fontsize=9,
    )
    figure.set_figheight(figure.get_figheight() + 0.2 * len(handles) / (columns + 1))
    return figure


def _default_among(groups: Groups) -> str | None:
    """The caption of the library's default, if just one line shows it."""
    found = {
        method
        for (_, method), (first, *_) in groups.items()
        if first.parameters.get("method") == "auto" and not first.parameters.get("paper")
    }
    return found.pop() if len(found) == 1 else None


def _spectra(groups: Groups) -> Figure:
    figure, panels = _panel_per_group(groups)
    for axes, (result,) in panels:
        mean, error = result.estimate("eigenvalues")
        axes.errorbar(np.arange(len(mean)) + 1, mean, np.nan_to_num(error), fmt=".", markersize=4)
        axes.set(xlabel="rank", ylabel="eigenvalue")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.grid(alpha=0.25)
    return figure


def _heat_maps(spec: Table, groups: Groups, statistic: int) -> Figure:
    """Colour by the mean (`statistic` 0) or its standard error (1), on one scale for all panels."""
    figure, panels = _panel_per_group(groups)
    x, y, value = spec["x"], spec["y"], spec["value"]
    meshes = []
    for axes, results in panels:
        xs, ys = (sorted({result.parameters[key] for result in results}) for key in (x, y))
        grid = np.full((len(ys), len(xs)), np.nan)
        for result in results:
            place = ys.index(result.parameters[y]), xs.index(result.parameters[x])
            grid[place] = result.estimate(value)[statistic][0]
        borders = _borders(xs, spec["log"]), _borders(ys, spec["log"])
        meshes.append((axes.pcolormesh(*borders, grid), np.nanmax(grid, initial=0)))
        if spec["log"]:
            axes.set(xscale="log", yscale="log")
        for axis, key, values in ((axes.xaxis, x, xs), (axes.yaxis, y, ys)):
            ticks = values[:: math.ceil(len(values) / 6)]
            axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
            axis.set_minor_locator(NullLocator())
            axis.set_label_text(symbol(key))
        if {x, y} == {"tau_pos", "tau_neg"}:
            _draw_boundary(axes, results[0].parameters, x)
    top = 1 if (value, statistic) == ("ari", 0) else max(peak for _, peak in meshes) or 1
    for mesh, _ in meshes:
        mesh.set_clim(0, top)
    label = f"{('mean', 'standard error of')[statistic]} {symbol(value)}"
    figure.colorbar(meshes[0][0], ax=[axes for axes, _ in panels], label=label, aspect=40)
    return figure


def _borders(centres: list[float], log: bool) -> np.ndarray:
    points = np.log(centres) if log else np.array(centres, dtype=float)
    half_steps = np.diff(points) / 2 if len(points) > 1 else np.array([0.5])
    borders = np.append(points - np.append(half_steps[0], half_steps)[: len(points)], points[-1])
    borders[-1] += half_steps[-1]
    return np.exp(borders) if log else borders


def _draw_boundary(axes: Axes, cell: Cell, x: str) -> None:
    """Where the theory applies, draw its bound on τ⁻/τ⁺ for the number of vectors in use."""
    theory: dict[str, Any] = {
        "generator": "ssbm",
        "k": 2,
        "sizes": "equal",
        "p_out": [None, cell["p"]],
        "eta_out": [None, cell["eta"]],
        "method": "sponge",
        "paper": True,
        "dim": [None, "k-1", 1, "k", 2],
    }
    if not matches(cell, theory) or cell["eta"] >= 0.5 or cell["n"] % 2 or cell["n"] == 2:
        return
    low, high = tau_ratio_bounds(cell["n"], cell["eta"])
    relation, ratio = ("<", high) if cell["dim"] in ("k", 2) else (">", low)
    if ratio == 0:
        return
    axes.autoscale(False)
    ends = np.array(axes.get_xlim())
    slope = ratio if x == "tau_pos" else 1 / ratio
    axes.plot(ends, slope * ends, "r--")
    # In the label, because a legend would hide cells.
    axes.set_xlabel(f"{symbol(x)}  (theory: τ⁻/τ⁺ {relation} {ratio:.3g})")
