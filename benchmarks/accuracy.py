"""Accuracy of the default pipeline: block models against their ceiling, and real graphs."""

import argparse
import warnings
from functools import partial
from pathlib import Path
from statistics import mean

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score, confusion_matrix

import torchsponge as ts
from benchmarks import labelled
from benchmarks.common import data_folder, timed
from torchsponge.spectral.methods import METHODS

N = 10_000
ROWS = [
    (2, 0.001, 0.30),
    (5, 0.001, 0.05),
    (5, 0.001, 0.10),
    (10, 0.01, 0.25),
    (20, 0.01, 0.10),
    (50, 0.1, 0.20),
]
SMALL_ROWS = [(2, 0.005, 0.3), (5, 0.005, 0.05), (10, 0.05, 0.2), (20, 0.05, 0.1)]
AUTOMATIC_ROWS = [
    (5000, 2, 0.004, 0.2),
    (2000, 10, 0.05, 0.2),
    (2000, 15, 0.05, 0.1),
    (N, 20, 0.01, 0.05),
    (N, 20, 0.01, 0.1),
    (3000, 30, 0.05, 0.05),
    (4000, 50, 0.1, 0.1),
]


def ceiling(graph: ts.SignedGraph, k: int, eta: float) -> torch.Tensor:
    """Plain belief propagation from the planted labels with the true η, written independently."""
    row, col = graph.edge_index
    odds = (1 - eta) / eta
    gains = torch.where(graph.edge_weight > 0, odds - 1, 1 / odds - 1)[:, None]
    beliefs = torch.eye(k)[graph.y]
    if len(row) * k > 1e8:
        # At this degree one step from the truth is the fixed point, and messages would not fit.
        return torch.from_numpy(graph.to_scipy() @ beliefs.numpy()).argmax(1)
    messages, reverse = beliefs[col], col.argsort(stable=True)
    for _ in range(40 if len(row) * k < 1e6 else 10):
        evidence = (gains * messages).log1p()
        beliefs = torch.zeros_like(beliefs).index_add_(0, row, evidence)
        messages = (beliefs[col] - evidence[reverse]).softmax(1)
    return beliefs.argmax(1)


def calibration_error(result: ts.Clustering, truth: torch.Tensor) -> float:
    """The mean gap between confidence and accuracy, over ten bands of confidence."""
    _, match = linear_sum_assignment(-confusion_matrix(result.labels, truth))
    surplus = result.confidence - (torch.from_numpy(match)[result.labels] == truth).float()
    return mean(abs(float(surplus[band].mean())) for band in result.confidence.argsort().chunk(10))


def block_models(seeds: int) -> None:
    print("k, p, eta         paper  paper_sym  default  ceiling  share  calib.  cost  cost_sym")
    for k, p, eta in ROWS:
        runs = []
        for seed in range(seeds):
            graph = ts.ssbm(N, k, p, eta, seed=seed)
            models = [ts.SPONGE.paper(k), ts.SPONGE.paper(k, symmetric=True), ts.SPONGE(k)]
            seconds, results = zip(
                *(timed(partial(model.analyze, graph), budget=1) for model in models), strict=True
            )
            labels = [result.labels for result in results] + [ceiling(graph, k, eta)]
            scores = [adjusted_rand_score(graph.y, each) for each in labels]
            runs.append([*scores, calibration_error(results[2], graph.y), *seconds])
        paper, sym, ours, best, error, paper_cost, sym_cost, cost = np.mean(runs, axis=0)
        print(
            f"{(k, p, eta)!s:17} {paper:5.2f} {sym:10.2f} {ours:8.3f} {best:8.3f} "
            f"{ours / best:6.1%} {error:7.3f} {cost / paper_cost:5.1f} {cost / sym_cost:9.1f}",
            flush=True,
        )


def every_method(seeds: int) -> None:
    """On graphs that are small enough for the geometric mean."""
    graphs = {row: [ts.ssbm(2000, *row, seed=seed) for seed in range(seeds)] for row in SMALL_ROWS}
    variants = [{"method": method, "refine": None} for method in METHODS]
    print("Without refinement, and then SPONGE with it:", *SMALL_ROWS)
    for options in [*variants, {"refine": "mbo"}, {"refine": "auto"}]:
        scores = [
            mean(
                adjusted_rand_score(graph.y, ts.SignedSpectral(k, **options).cluster(graph))
                for graph in drawn
            )
            for (k, _, _), drawn in graphs.items()
        ]
        print(f"{next(iter(options.values())):15}", *(f"{s:6.2f}" for s in scores), flush=True)


def many_clusters(seeds: int) -> None:
    graphs = [ts.ssbm(N, 50, 0.01, 0.0, seed=seed) for seed in range(seeds)]
    for model in (ts.SPONGE(50), ts.SPONGE.paper(50, symmetric=True)):
        score = mean(adjusted_rand_score(graph.y, model.cluster(graph)) for graph in graphs)
        print(f"SSBM({N}, 50, 0.01, 0), {model.method}: {score:.3f}", flush=True)


def choice_of_k(seeds: int) -> None:
    cases = [(k, 0.08, k) for k in range(2, 13)] + [(4, 0.5, 1)]
    hits = [
        ts.SPONGE("auto", refine=None).analyze(ts.ssbm(4000, k, 0.04, eta, seed=seed)).k == right
        for k, eta, right in cases
        for seed in range(seeds)
    ]
    print(f"k='auto' is right on {sum(hits)} of {len(hits)} graphs")
    for n, k, p, eta in AUTOMATIC_ROWS:
        graphs = [ts.ssbm(n, k, p, eta, seed=seed) for seed in range(min(seeds, 2))]
        given, automatic = (
            mean(adjusted_rand_score(graph.y, model.cluster(graph)) for graph in graphs)
            for model in (ts.SPONGE(k), ts.SPONGE("auto", max_k=None))
        )
        print(f"SSBM{n, k, p, eta}: k given {given:.3f}, 'auto' {automatic:.3f}", flush=True)


def real_graphs(folder: Path) -> None:
    years = labelled.years(folder).values()
    for name, model in {
        "paper": ts.SPONGE.paper(10),
        "paper, symmetric": ts.SPONGE.paper(10, symmetric=True),
        "default": ts.SPONGE(10),
        "symmetric=False": ts.SPONGE(10, symmetric=False),
    }.items():
        score = mean(adjusted_rand_score(sectors, model.cluster(adj)) for adj, sectors in years)
        print(f"fin_ynet sector ARI, {name}: {score:.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds = parser.parse_args().seeds
    warnings.simplefilter("ignore", ts.SpongeWarning)
    block_models(seeds)
    every_method(seeds)
    many_clusters(seeds)
    choice_of_k(seeds)
    if folder := data_folder():
        real_graphs(folder)


if __name__ == "__main__":
    main()
