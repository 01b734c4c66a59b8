"""The evidence for each number of clusters."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from torchsponge.cluster.result import Clustering
from torchsponge.plot.common import axes
from torchsponge.support.docstrings import documented

_SEARCHED = {
    "modularity": ("modularity of the last cluster", "1/20 of a typical one"),
    "violations": ("net weight in the last cluster", "1/20 of a typical one"),
    "contraction": ("net weight in the last cluster", "1/20 of a typical one"),
}


@documented()
def k_scores(result: Clustering, *, ax: Axes | None = None) -> Axes:
    """Draw the score of each k, and mark the chosen one and its alternatives.

    The score is the judge's where that decided. Otherwise it is the strength of the further
    contrast that each k needs, beside the level of noise; or, where a search chose, what each
    further cluster adds to its objective.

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
    score, floor = _SEARCHED.get(evidence.rule, ("strength of the last contrast", "noise"))
    if not judged:
        ax.axhline(evidence.threshold, color="grey", linestyle="--", label=floor)
    marks = {"chosen": ([result.k], "full"), "also good": (evidence.alternatives, "none")}
    for label, (values, fill) in marks.items():
        if (shown := np.isin(ks, values)).any():
            ax.plot(ks[shown], scores[shown], "o", color="C1", ms=9, fillstyle=fill, label=label)
    if not judged and result.k > ks.max(initial=1):
        ax.set_title(f"{result.k:,} clusters; the first are drawn", size="medium")
    ax.legend(fontsize="small")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    ax.set(
        xlabel="number of clusters",
        ylabel=("merit" if evidence.merits else "silhouette") if judged else score,
    )
    return ax
