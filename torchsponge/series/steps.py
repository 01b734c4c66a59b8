"""Graphs in order of time, each made only when it is needed."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from torchsponge.diagnostics import held_warnings, warn
from torchsponge.graph import SignedGraph, as_graph
from torchsponge.series import correlation_graph
from torchsponge.series.panel import Panel, as_panel
from torchsponge.support.checks import whole_number
from torchsponge.support.progress import report
from torchsponge.support.spelling import spelled_time


@dataclass(frozen=True)
class Windows:
    """Those of a table. They count from its oldest row, so later rows change none."""

    panel: Panel
    ends: range
    options: dict[str, Any]

    @classmethod
    def of(cls, series: Any, window: int, step: int | None, options: Mapping[str, Any]) -> Self:
        options = dict(options)
        panel = as_panel(series, options.pop("market", None))
        times = len(panel.values)
        if whole_number("window", window, least=3) > times:
            raise ValueError(f"window is {window} rows, but the series have only {times}.")
        step = max(1, window // 4) if step is None else whole_number("step", step, least=1)
        return cls(panel, range(window, times + 1, step), options)

    @property
    def times(self) -> pd.Index:
        return self.panel.times[[end - 1 for end in self.ends]]

    def graph(self, number: int) -> SignedGraph:
        end = self.ends[number]
        return correlation_graph(self.panel.rows(slice(end - self.ends.start, end)), **self.options)

    def describe(self, number: int) -> str:
        return f"the window ending {spelled_time(self.panel.times[self.ends[number] - 1])}"


@dataclass(frozen=True)
class Snapshots:
    """A user's own dict or list of graphs, which may load each on demand."""

    graphs: Any
    keys: list[Any]

    @classmethod
    def of(cls, graphs: Any) -> Self:
        if isinstance(graphs, Mapping):
            keys = list(graphs)
        else:
            graphs = graphs if hasattr(graphs, "__getitem__") else list(graphs)
            keys = list(range(len(graphs)))
        if not keys:
            raise ValueError("There are no graphs to track. Pass at least one.")
        snapshots = cls(graphs, keys)
        times = snapshots.times
        if times.inferred_type not in ("string", "mixed") and not times.is_monotonic_increasing:
            warn(
                "The graphs' keys are not in rising order, and the graphs are taken as they "
                "stand. If the keys are times, pass dict(sorted(graphs.items()))."
            )
        return snapshots

    @property
    def times(self) -> pd.Index:
        return pd.Index(self.keys, tupleize_cols=False)

    def graph(self, number: int) -> SignedGraph:
        return as_graph(self.graphs[self.keys[number]])

    def describe(self, number: int) -> str:
        return f"graph {spelled_time(self.keys[number])}"


Steps = Windows | Snapshots


def for_each_step(steps: Steps, work: Callable[[SignedGraph], None]) -> None:
    """With progress. Each kind of warning is given once at the end, and not for every step."""
    count = len(steps.times)
    kinds: dict[tuple[type[Warning], str], list[tuple[int, str]]] = {}
    for number in range(count):
        report("tracking", f"step {number + 1} of {count}")
        with held_warnings() as held, _naming(steps.describe(number)):
            work(steps.graph(number))
        for text, category in held:
            opening = "".join(filter(str.isalpha, text))[:20]
            kinds.setdefault((category, opening), []).append((number, text))
    for (category, _), cases in kinds.items():
        number, text = cases[0]
        others = f", and {len(cases) - 1} more" if len(cases) > 1 else ""
        warn(f"In {steps.describe(number)}{others}: {text}", category)


@contextmanager
def _naming(where: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In {where}: {error}") from error
