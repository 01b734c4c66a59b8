"""Constraints on neighbour graphs, and record linkage beside connected components."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks.common import data_folder, timed
from benchmarks.local_graphs import load


def without_constraints(folder: Path, name: str) -> tuple[sp.csr_array, np.ndarray, dict]:
    """The neighbour graph, the groups, and the pairs that the file has as weights of ±10."""
    matrix, truth = load(folder, f"constrained_{name}")
    upper = sp.triu(matrix).tocoo()
    ends = np.column_stack(upper.coords)
    pairs = {"must_link": ends[upper.data > 5], "cannot_link": ends[upper.data < -5]}
    return (matrix == 1).astype(np.float32), truth, pairs


def febrl(
    folder: Path, name: str, only_matches: bool = False
) -> tuple[ts.SignedGraph, pd.DataFrame]:
    """With a node for each record, also for those in no pair."""
    pairs = pd.read_csv(folder / f"fields/{name}_pairs.csv.gz")
    pairs = pairs[pairs["match_weight"] > 0] if only_matches else pairs
    records = pd.read_csv(folder / f"fields/{name}_records.csv", index_col="unique_id")
    edges = pairs[["unique_id_l", "unique_id_r"]].to_numpy().T, pairs["match_weight"].to_numpy()
    return ts.as_graph(edges, num_nodes=len(records)), records


def chained(graph: ts.SignedGraph, threshold: float = 0.0) -> np.ndarray:
    matrix = graph.to_scipy()
    matrix.data = (matrix.data > threshold).astype(float)
    matrix.eliminate_zeros()
    return connected_components(matrix)[1]


def constraints(folder: Path) -> None:
    for name in ("digits", "letters"):
        matrix, truth, pairs = without_constraints(folder, name)
        model = ts.SPONGE(int(truth.max()) + 1)
        found = {
            "none": model.cluster(matrix),
            "as weights": model.cluster(load(folder, f"constrained_{name}")[0]),
            "as pairs": model.cluster(matrix, **pairs),
        }
        print(name, {way: round(adjusted_rand_score(truth, y), 3) for way, y in found.items()})


def linkage(name: str, graph: ts.SignedGraph, truth: np.ndarray, sources: object = None) -> None:
    default, search = (ts.SPONGE("auto", refine=r, max_k=None) for r in ("auto", "violations"))
    methods = {
        "components": lambda: chained(graph),
        "default": lambda: default.cluster(graph),
        "violations": lambda: search.cluster(graph),
    }
    if sources is not None:
        methods["with sources"] = lambda: search.cluster(graph, sources=sources)
    print(name)
    for method, work in methods.items():
        seconds, labels = timed(work, repeats=2)
        print(f"  {method:14} ARI {adjusted_rand_score(truth, labels):.3f} in {seconds:.3f} s")
    score, best = max((adjusted_rand_score(truth, chained(graph, t)), t) for t in range(-6, 20))
    print(f"  components at their best threshold, {best}: {score:.3f}")
    tuned = {t: search.cluster(ts.as_graph(graph, neutral=t)) for t in range(5)}
    score, best = max((adjusted_rand_score(truth, labels), t) for t, labels in tuned.items())
    print(f"  violations at the best neutral, {best}: {score:.3f}")


def main() -> None:
    warnings.simplefilter("ignore", ts.SpongeWarning)
    folder = data_folder()
    if folder is None:
        return
    constraints(folder)
    for name in ("febrl3", "febrl4"):
        graph, records = febrl(folder, name)
        linkage(name, graph, records["truth"].to_numpy(), records.get("source_dataset"))
    for name in ("records_cora", "records_historical"):
        matrix, truth = load(folder, name)
        linkage(name, ts.as_graph(matrix), truth)


if __name__ == "__main__":
    main()
