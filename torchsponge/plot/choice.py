"""The evidence for each number of clusters."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from torchsponge.plot.common import axes
from torchsponge.results import Clustering, KEvidence
from torchsponge.support.docstrings import documented

_SEARCHED = {
    "modularity": ("modularity of the last cluster", "1/20 of a typical one"),
    "violations": ("net weight in the last cluster", "1/20 of a typical one"),
    "contraction": ("net weight in the last cluster", "1/20 of a typical one"),
}


@documented()
def k_scores(result: Clustering, *, ax: Axes | None = None) -> Axes:
    """Draw the score of each k, and mark the chosen one and its alternatives.

    Where the embedding was cut at each k, a band shows the scores that are about as good as the
    best, and the legend says which of those was taken. Otherwise the score is the signal in the
    further eigenvector that each k needs, beside the level of noise; or, where a search chose, what
    each further cluster adds to its objective.

    Args:
        result: A `Clustering` from `k="auto"`.
        ax: The axes to draw on, which are returned; by default those of a new figure.

    Examples:
        >>> import torchsponge as ts
        >>> graph = ts.ssbm(60, 3, 0.5, 0.1)
        >>> ax = k_scores(ts.SPONGE("auto").analyze(graph))
    """
    evidence = getattr(result, "k_evidence", None)
    if evidence is None:
        raise ValueError('Only a Clustering from k="auto" has scores for k. Analyze with that.')
    judged = () if evidence.rule in _SEARCHED else evidence.merits or evidence.silhouettes
    scores = np.array(judged or evidence.scores)
    ks = np.arange(2, len(scores) + 2)
    ks, scores = ks[~np.isnan(scores)], scores[~np.isnan(scores)]
    ax = axes(ax)
    ax.plot(ks, scores, ".-", color="C0")
    score, floor = _SEARCHED.get(evidence.rule, ("signal in eigenvector k − 1", "noise"))
    if not judged:
        ax.axhline(evidence.threshold, color="grey", linestyle="--", label=floor)
    elif evidence.as_good:
        ax.axhspan(
            evidence.as_good, 1, color="C0", alpha=0.15, lw=0, label="about as good as the best"
        )
    is_alternative = np.isin(ks, evidence.alternatives)
    # One that scores badly was proposed by another measure, and would otherwise be a riddle.
    is_poor = (scores <= scores.max(initial=0) / 2) & bool(judged)
    marks = [
        (_chosen(result.k, evidence), ks == result.k, "o", "full"),
        ("also good", is_alternative & ~is_poor, "o", "none"),
        ("good by eigenvalues or silhouette", is_alternative & is_poor, "s", "none"),
    ]
    for label, shown, shape, fill in marks:
        if shown.any():
            ax.plot(ks[shown], scores[shown], shape, color="C1", ms=9, fillstyle=fill, label=label)
    if not judged and result.k > ks.max(initial=1):
        ax.set_title(f"{result.k:,} clusters; the first are drawn", size="medium")
    ax.legend(fontsize="small")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    ax.set(xlabel="number of clusters", ylabel=_judged_by(evidence) if judged else score)
    return ax


def _chosen(k: int, evidence: KEvidence) -> str:
    """With the rule that chose it."""
    close = [i + 2 for i, merit in enumerate(evidence.merits) if merit >= evidence.as_good > 0]
    if evidence.fitted == k:
        return "chosen by a block model"
    if k not in close:
        return "chosen"
    if k == close[0]:
        return "chosen: the smallest of those"
    return f"chosen of those: {k - 1} eigenvectors exceed noise"


def _judged_by(evidence: KEvidence) -> str:
    if not evidence.merits:
        return "silhouette"
    return f"modularity × {'silhouette⁴' if evidence.silhouettes else 'likelihood'}, over the best"
