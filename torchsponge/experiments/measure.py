"""Carry out one run. This is all that happens on a worker."""

import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from threadpoolctl import threadpool_limits

from torchsponge.datasets.generators import GENERATORS
from torchsponge.diagnostics import SpongeWarning
from torchsponge.experiments.grid import Cell, Row, Run
from torchsponge.graph import SignedGraph
from torchsponge.nn.models import SignedSpectral
from torchsponge.support.checks import one_of

RELATIVE_DIMS = {"k-1": -1, "k": 0}

# Thread limits and warning filters belong to the whole process, and a Dask worker may have threads.
_ONE_AT_A_TIME = threading.Lock()


class GraphCache:
    """Keeps the last graph, which the next run usually needs too."""

    def __init__(self) -> None:
        self._graphs: dict[str, SignedGraph] = {}

    def graph_for(self, run: Run) -> SignedGraph:
        if (key := run.graph_key()) not in self._graphs:
            self._graphs.clear()
            arguments = dict(run.graph)
            self._graphs[key] = GENERATORS[arguments.pop("generator")](**arguments, seed=run.seed)
        return self._graphs[key]


def build_model(method: Cell, k: int, seed: int) -> SignedSpectral:
    options = {key: value for key, value in method.items() if key not in ("label", "paper")}
    if options["dim"] in RELATIVE_DIMS:
        options["dim"] = k + RELATIVE_DIMS[options["dim"]]
    for key in ("refine", "max_k"):
        if options.get(key) is False:  # TOML has no None.
            options[key] = None
    is_auto = options.pop("auto_k", False)
    one_of("auto_k", is_auto, (True, False))
    build = SignedSpectral.paper if method["paper"] else SignedSpectral
    return build("auto" if is_auto else k, **options, seed=seed)


def measure(run: Run, cache: GraphCache) -> Row:
    """The run's row. An exception becomes its `error`, so that the sweep goes on."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SpongeWarning)
        try:
            row = {**run.parameters(), **_cluster(run, cache)}
        except Exception as error:
            row = failure(run, f"{type(error).__name__}: {error}")
    messages = (str(w.message) for w in caught if issubclass(w.category, SpongeWarning))
    return {**row, "warnings": " | ".join(dict.fromkeys(messages))}


def failure(run: Run, reason: str) -> Row:
    return {**run.parameters(), "converged": False, "error": reason}


def _cluster(run: Run, cache: GraphCache) -> dict[str, Any]:
    # Imported before the limit is set, which reaches only the libraries already loaded.
    from sklearn.metrics import adjusted_rand_score

    with _one_thread():
        graph = cache.graph_for(run)
        assert graph.y is not None
        # Not the cell's k: a polarized graph also has a background to find.
        model = build_model(run.method, k=int(graph.y.max()) + 1, seed=run.seed)
        start = time.perf_counter()
        clustering = model.analyze(graph)
        result = {
            "seconds": round(time.perf_counter() - start, 4),
            "ari": float(adjusted_rand_score(graph.y.numpy(), clustering.labels.numpy())),
            "converged": bool(clustering.spectrum.converged),
        }
        if run.eigenvalues:
            spectrum = model.spectrum(graph, count=run.eigenvalues)
            return {
                **result,
                "converged": result["converged"] and bool(spectrum.converged),
                "eigenvalues": " ".join(f"{value:.9g}" for value in spectrum.values.tolist()),
            }
    return result


@contextmanager
def _one_thread() -> Iterator[None]:
    """Workers share the cores, and a sum split over threads would round by their number."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(before)
