"""Score `SignPredictor` on held-out edges, beside a baseline."""

from typing import TYPE_CHECKING

import torch
from torch import Tensor

from torchsponge.nn.hiding import hide_edges
from torchsponge.predict.edges import clean_edges
from torchsponge.predict.evidence import DEGREE_FEATURES, Evidence
from torchsponge.predict.model import SignPredictor

if TYPE_CHECKING:
    import pandas as pd

_TEST_SHARE = 0.2


def evaluate(index: Tensor, weight: Tensor, size: int, directed: bool, seed: int) -> "pd.DataFrame":
    """Scores on a fifth of the edges, of the model and of degrees alone.

    Macro-F1 calls an edge positive from a chance of one half. Where negative edges are rare, hardly
    any falls below that, so balanced accuracy draws the line at the share of positive edges.
    """
    import pandas as pd
    from sklearn.metrics import balanced_accuracy_score, f1_score, roc_auc_score

    index, weight = clean_edges(index, weight, size, directed)
    seen, hidden = hide_edges(index, _TEST_SHARE, torch.Generator().manual_seed(seed), directed)
    truth = (weight[hidden] > 0).cpu().numpy()
    if truth.all() or not truth.any():
        raise ValueError("A score needs both signs among the held-out fifth. Give more edges.")
    models = {
        "SignPredictor": SignPredictor(directed, seed=seed, progress=False),
        "degrees alone": DegreesAlone(directed, dim=0, seed=seed, progress=False),
    }
    rows, usual = [], float((weight[seen] > 0).double().mean())
    for name, model in models.items():
        model.fit(index[:, seen], weight[seen], size)
        chances = model.predict_proba(index[:, hidden]).cpu().numpy()
        f1 = f1_score(truth, chances > 0.5, average="macro")
        balanced = balanced_accuracy_score(truth, chances > usual)
        rows.append((name, roc_auc_score(truth, chances), f1, balanced))
    return pd.DataFrame(rows, columns=["model", "AUC", "macro-F1", "balanced accuracy"])


class DegreesAlone(SignPredictor):
    """The same training, on nothing but each end's counts of positive and negative edges."""

    def _gather(self, index: Tensor, weight: Tensor, size: int) -> Evidence:
        evidence = super()._gather(index, weight, size)
        evidence.nodes[..., DEGREE_FEATURES:] = 0
        return evidence._replace(weights=torch.zeros_like(evidence.weights))
