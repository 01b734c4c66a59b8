"""The choices of the options, for editors and type checkers."""

from typing import Any, Literal, TypedDict

Auto = Literal["auto"]
GradientMethod = Literal[
    "sponge",
    "sponge_sym",
    "adjacency",
    "laplacian",
    "laplacian_sym",
    "laplacian_rw",
    "brc",
    "bnc",
    "bethe_hessian",
]
Method = Auto | GradientMethod | Literal["geometric_mean", "sdp"]
Refine = Literal["auto", "likelihood", "mbo", "modularity", "violations"] | None
Assignment = Literal["auto", "kmeans", "ward"]
Init = Literal["auto", "spectral", "contraction"]
Solver = Literal["auto", "lobpcg", "dense"]
Symmetrize = Literal["mean", "sum"]
Meaning = Literal["weight", "probability", "distance", "precision"] | None
Returns = Literal["log", "simple", "raw"] | None
Adjust = Literal["excess", "beta", "factor"] | None
Correlation = Literal["pearson", "spearman"]


class SpectrumOptions(TypedDict, total=False):
    tau_pos: float
    tau_neg: float
    regularization: float
    solver: Solver
    tol: float | None
    max_iter: int | None
    seed: int


class ModelOptions(SpectrumOptions, total=False):
    dim: int | None
    normalize_rows: bool
    refine: Refine
    max_k: int | None
    bystanders: bool
    unassigned: bool
    resolution: float
    clip: bool | Auto
    balance: bool | Auto
    gap_weighting: bool | Auto
    assign_labels: Assignment
    init: Init
    min_k: int
    min_size: int
    directed: bool


class MethodOptions(ModelOptions, total=False):
    method: Method


class LayerOptions(SpectrumOptions, total=False):
    symmetric: bool
    method: GradientMethod | None
    symmetrize: Symmetrize


class PairOptions(LayerOptions, total=False):
    learn_tau: bool


class TransformOptions(LayerOptions, total=False):
    steady: bool
    directed: bool
    normalize_rows: bool
    clip: bool
    balance: bool
    gap_weighting: bool


class EmbeddingOptions(PairOptions, TransformOptions, total=False):
    warm_start: bool


class CorrelationOptions(TypedDict, total=False):
    returns: Returns
    market: Any
    adjust: Adjust
    correlation: Correlation
    min_overlap: int | None
    p_value: float | None
    threshold: float | None
    neighbors: int | None
