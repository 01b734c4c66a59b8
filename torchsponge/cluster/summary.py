"""A result in plain words: what was found, how clear it is, what to try next, and the details."""

import math
from typing import Any, NamedTuple

_ROWS_SHOWN = 10
# A node with less confidence than this is close to another cluster.
_DOUBTFUL_MARGIN, _DOUBTFUL_PROBABILITY = 0.2, 0.8


class Summary(NamedTuple):
    findings: list[str]
    advice: str
    details: list[str]

    def __str__(self) -> str:
        return "\n".join([*self.findings, self.advice, *self.details])


def summarize(result: Any) -> Summary:
    """`result` is a `Clustering`."""
    clusters = int(result.quality.sizes.count_nonzero())
    isolated = f" ({len(result.isolated):,} without edges)" if len(result.isolated) else ""
    title = f"{clusters} cluster{'s' * (clusters != 1)} of {len(result.labels):,} nodes{isolated}"
    lines = [f"{title}. {_contrast(result.quality)}".strip()]
    if result.k_evidence:
        lines.append(f"Why k is {result.k}: {result.k_evidence}.")
    if clusters > 1:
        lines += [*_clarity(result), *_table(result.quality, clusters)]
    return Summary(lines, f"Next: {_advice(result, clusters)}", _details(result))


def _contrast(quality: Any) -> str:
    sizes = quality.sizes.double()
    inside, between = float(sizes @ (sizes - 1)) / 2, float(sizes @ (sizes.sum() - sizes))
    if not (inside and between):
        return ""
    within = float((quality.positive_inside - quality.negative_inside).sum()) / inside
    across = float((quality.positive_outside - quality.negative_outside).sum()) / between
    return f"The mean weight is {within:+.3g} within a cluster and {across:+.3g} between two."


def _clarity(result: Any) -> list[str]:
    ratio = result.quality.over_chance
    if math.isnan(ratio):
        return []
    if ratio > 1:
        verdict = f"{ratio:.1f} times as tight as the best clusters in shuffled weights"
    else:
        verdict = "weak, as shuffled weights could give clusters this tight"
    is_probability = result.refinement.startswith("likelihood")
    doubtful = result.confidence < (_DOUBTFUL_PROBABILITY if is_probability else _DOUBTFUL_MARGIN)
    share = float(doubtful.double().mean())
    return [f"How clear: {verdict}. {share:.0%} of the nodes are borderline."]


def _advice(result: Any, clusters: int) -> str:
    evidence = result.k_evidence
    if evidence is None:
        return 'k="auto" tests whether there are clusters at all, and suggests how many.'
    if clusters == 1:
        return "to split the nodes anyway, give k, such as k=2; the clusters may then be noise."
    if evidence.alternatives:
        return f"other good choices are {', '.join(f'k={k}' for k in evidence.alternatives)}."
    return "look at the nodes with the lowest confidence; no other k stands out."


def _table(quality: Any, clusters: int) -> list[str]:
    lines = ["cluster     nodes  + inside  - inside + outside - outside  (total weight, by sign)"]
    weights = (
        quality.positive_inside,
        quality.negative_inside,
        quality.positive_outside,
        quality.negative_outside,
    )
    for cluster in range(min(clusters, _ROWS_SHOWN)):
        cells = "".join(f" {_short(float(column[cluster])):>9}" for column in weights)
        lines.append(f"{cluster:>7} {int(quality.sizes[cluster]):>9,}{cells}")
    if clusters > _ROWS_SHOWN:
        lines.append(f"    ... and {clusters - _ROWS_SHOWN} more")
    return lines


def _details(result: Any) -> list[str]:
    quality, spectrum = result.quality, result.spectrum
    state = "converged" if spectrum.converged else "NOT converged"
    residual = float(spectrum.residuals.max())
    return [
        f"Details: {result.method}; {result.strategy}",
        f"  refinement: {result.refinement}",
        f"  violated: {quality.violated_edges:,} edges ({quality.violated_weight_share:.1%} of the "
        f"weight); solver: {spectrum.solver}, {state}, residual {residual:.1e}",
    ]


def _short(weight: float) -> str:
    return f"{weight:,.0f}" if 1000 <= weight < 1e7 else f"{weight:.4g}"
