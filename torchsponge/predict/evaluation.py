"""Score `SignPredictor` on held-out edges, beside a baseline: at random, or as time goes on."""

from itertools import pairwise
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from torchsponge.nn.hiding import hide_edges
from torchsponge.predict.edges import clean_edges
from torchsponge.predict.evidence import DEGREE_FEATURES, Evidence, Examples
from torchsponge.predict.model import SignPredictor
from torchsponge.support.progress import report

if TYPE_CHECKING:
    import pandas as pd

_TEST_SHARE = 0.2
# The model is updated between these. Their number is fixed, so that a large file stays affordable.
_STEPS_IN_TIME = 10


def evaluate(index: Tensor, weight: Tensor, size: int, directed: bool, seed: int) -> "pd.DataFrame":
    """Score the model and degrees alone on a random fifth of the edges."""
    index, weight = clean_edges(index, weight, size, directed)
    seen, hidden = hide_edges(index, _TEST_SHARE, torch.Generator().manual_seed(seed), directed)
    _require_both_signs(weight[hidden])
    chances = {
        name: model.fit(index[:, seen], weight[seen], size).predict_proba(index[:, hidden])
        for name, model in _models(directed, seed).items()
    }
    return _scores(chances, weight[hidden], weight[seen])


def evaluate_in_time(
    index: Tensor, weight: Tensor, times: Tensor, size: int, directed: bool, seed: int
) -> "pd.DataFrame":
    """Score them on the last fifth by `times` [E]: as fitted, and if updated after each step."""
    edges = ((index[0] != index[1]) & (weight != 0)).nonzero()[:, 0]
    times, order = times[edges].sort(stable=True)
    index, weight = index[:, edges[order]], weight[edges[order]]
    starts = _starts_of_steps(times)
    first = starts[0]
    _require_both_signs(weight[first:])
    chances = {}
    for name, model in _models(directed, seed).items():
        model.fit(index[:, :first], weight[:first], size)
        chances[f"{name} (frozen)"] = model.predict_proba(index[:, first:])
        chances[f"{name} (updated)"] = predict_and_update(model, index, weight, starts)
    return _scores(chances, weight[first:], weight[:first])


def predict_and_update(
    model: SignPredictor, index: Tensor, weight: Tensor, starts: list[int]
) -> Tensor:
    """Predict the edges from each of the `starts` to the next, and only then take them in."""
    chances: list[Tensor] = []
    for start, stop in pairwise([*starts, len(weight)]):
        report("updating", f"step {len(chances) + 1} of {len(starts)}")
        chances.append(model.predict_proba(index[:, start:stop]))
        if stop < len(weight):
            model.update(index[:, start:stop], weight[start:stop])
    return torch.cat(chances)


def _starts_of_steps(times: Tensor) -> list[int]:
    """Cut the last fifth of the sorted `times` evenly, but never between two equal ones.

    An edge could otherwise meet its own twin, if the file lists it both ways.
    """
    shares = (1 - _TEST_SHARE * (1 - step / _STEPS_IN_TIME) for step in range(_STEPS_IN_TIME))
    cuts = [int(share * len(times)) for share in shares] if len(times) else []
    starts = sorted(set(torch.searchsorted(times, times[cuts]).tolist()) - {0})
    if not starts:
        raise ValueError(
            "Nearly all edges have the same time, so none come later than the others. Name "
            "another column, or split at random."
        )
    return starts


def _models(directed: bool, seed: int) -> dict[str, SignPredictor]:
    return {
        "SignPredictor": SignPredictor(directed, seed=seed, progress=False),
        "degrees alone": DegreesAlone(directed, dim=0, seed=seed, progress=False),
    }


def _require_both_signs(weight: Tensor) -> None:
    if not ((weight > 0).any() and (weight < 0).any()):
        raise ValueError("A score needs both signs among the held-out fifth. Give more edges.")


def _scores(chances: dict[str, Tensor], hidden: Tensor, seen: Tensor) -> "pd.DataFrame":
    """Compare each model's `chances` with the `hidden` weights.

    Macro-F1 calls an edge positive from a chance of one half. Where negative edges are rare, hardly
    any falls below that, so balanced accuracy draws the line at the positive share of the `seen`.
    """
    import pandas as pd
    from sklearn.metrics import balanced_accuracy_score, f1_score, roc_auc_score

    rows, truth, usual = [], (hidden > 0).cpu().numpy(), float((seen > 0).double().mean())
    for name, predicted in chances.items():
        chance = predicted.cpu().numpy()
        f1 = f1_score(truth, chance > 0.5, average="macro")
        balanced = balanced_accuracy_score(truth, chance > usual)
        rows.append((name, roc_auc_score(truth, chance), f1, balanced))
    return pd.DataFrame(rows, columns=["model", "AUC", "macro-F1", "balanced accuracy"])


class DegreesAlone(SignPredictor):
    """The same training, on nothing but each end's counts of positive and negative edges."""

    def _describe(self, evidence: Evidence, pairs: Tensor) -> Examples:
        nodes = evidence.nodes.clone()
        nodes[..., DEGREE_FEATURES:] = 0
        blank = evidence._replace(nodes=nodes, weights=torch.zeros_like(evidence.weights))
        return super()._describe(blank, pairs)
