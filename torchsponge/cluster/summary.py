"""A result in plain words: what was found, how clear it is, what to try next, and the details."""

import math
from typing import Any, NamedTuple

from torchsponge.cluster.choose_k.evidence import is_other_scale
from torchsponge.spelling import shorten

_ROWS_SHOWN = 10
# Between clearly hostile camps, the negative weight is this many times the positive.
_HOSTILE = 1.5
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
    lines = [f"{_title(result, clusters)}. {_contrast(result.quality)}".strip()]
    if result.k_evidence and clusters:
        lines.append(f"Why k is {result.k}: {result.k_evidence}.")
        for other in result.k_evidence.alternatives[:1]:
            if clusters > 1 and is_other_scale(result.k, other):
                scale = "coarser" if other < result.k else "finer"
                lines[-1] += f" Besides k={result.k}, there is a {scale} scale at k={other}."
    lines += _answer(result, clusters)
    if clusters > 1:
        lines += [*_clarity(result), *_table(result)]
    return Summary(lines, f"Next: {_advice(result, clusters)}", _details(result))


def _refine(result: Any) -> str | None:
    # Results from before version 0.3 record it only as the first word of their note.
    return result.options["refine"] if result.options else result.refinement.split()[0]


def _title(result: Any, clusters: int) -> str:
    isolated = f" ({len(result.isolated):,} without edges)" if len(result.isolated) else ""
    nodes = f"{len(result.labels):,} nodes{isolated}"
    if not result.bystanders:
        known = f", {result.num_known:,} of them known" if result.num_known else ""
        return f"{clusters:,} cluster{'s' * (clusters != 1)} of {nodes}{known}"
    if not clusters:
        return f"No opposed camps among {nodes}: all are bystanders (-1)"
    members = int(result.quality.sizes.sum())
    others = len(result.labels) - members
    return f"{clusters} opposed camps hold {members:,} of {nodes}; {others:,} are bystanders (-1)"


def _answer(result: Any, clusters: int) -> list[str]:
    """The measure of what was asked for."""
    quality = result.quality
    if result.bystanders and clusters:
        return [
            f"Polarity is {quality.polarity:.3g}: a member's mean net weight for its own camp and "
            "against a rival."
        ]
    if _refine(result) == "modularity":
        return [
            f"Signed modularity is {quality.modularity:.3f}: the share of the weight that fits "
            "these communities beyond what degrees explain."
        ]
    if _refine(result) == "violations":
        negative = float(quality.negative_inside.sum() + quality.negative_outside.sum() / 2)
        return [
            f"Conflicts: {quality.violated_edges:,} edges, of weight "
            f"{_short(quality.violated_weight)}, are negative inside a cluster or positive between "
            f"two. A single cluster would leave {_short(negative)}."
        ]
    return []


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
    # The fewest conflicts are an answer whether or not the clusters are tight.
    if math.isnan(ratio) or _refine(result) == "violations":
        return []
    if ratio > 1:
        verdict = f"{ratio:.1f} times as tight as the best clusters in shuffled weights"
    else:
        verdict = "weak, as shuffled weights could give clusters this tight"
    is_probability = _refine(result) == "likelihood"
    doubtful = result.confidence < (_DOUBTFUL_PROBABILITY if is_probability else _DOUBTFUL_MARGIN)
    share = float(doubtful.double().mean())
    return [f"How clear: {verdict}. {share:.0%} of the nodes are borderline."]


def _advice(result: Any, clusters: int) -> str:
    evidence = result.k_evidence
    if result.bystanders:
        quality = result.quality
        if clusters and quality.negative_outside.sum() < _HOSTILE * quality.positive_outside.sum():
            return "these camps are hardly hostile. For groups that need not be, drop bystanders."
        if clusters:
            return "look at the members and the bystanders with the lowest confidence."
        return 'for groups that need not be hostile, try refine="modularity" without bystanders.'
    if result.num_known:
        return "check the nodes with the lowest confidence, and add them to the known ones."
    if _refine(result) == "modularity":
        return (
            'communities need not be hostile. For that, try refine="violations" or bystanders=True.'
        )
    if _refine(result) == "violations":
        return 'for groups of more even size, try refine="modularity".'
    if evidence is None:
        return 'k="auto" tests whether there are clusters at all, and suggests how many.'
    if clusters == 1:
        return "to split the nodes anyway, give k, such as k=2; the clusters may then be noise."
    if evidence.alternatives:
        return f"other good choices are {', '.join(f'k={k}' for k in evidence.alternatives)}."
    return "look at the nodes with the lowest confidence; no other k stands out."


def _table(result: Any) -> list[str]:
    quality = result.quality
    filled = int(quality.sizes.count_nonzero())
    shown = quality.sizes.argsort(descending=True, stable=True)[: min(filled, _ROWS_SHOWN)].tolist()
    names = [shorten((result.cluster_names or range(result.k))[cluster]) for cluster in shown]
    width = max(7, *map(len, names))
    columns = "     nodes  + inside  - inside + outside - outside  (total weight, by sign)"
    lines = [f"{'cluster':>{width}}{columns}"]
    weights = (
        quality.positive_inside,
        quality.negative_inside,
        quality.positive_outside,
        quality.negative_outside,
    )
    for cluster, name in zip(shown, names, strict=True):
        cells = "".join(f" {_short(float(column[cluster])):>9}" for column in weights)
        lines.append(f"{name:>{width}} {int(quality.sizes[cluster]):>9,}{cells}")
    if filled > _ROWS_SHOWN:
        lines.append(f"    ... and {filled - _ROWS_SHOWN:,} more")
    return lines


def _details(result: Any) -> list[str]:
    quality, spectrum = result.quality, result.spectrum
    state = "converged" if spectrum.converged else "NOT converged"
    share = quality.violated_weight_share
    violated = f"violated: {quality.violated_edges:,} edges ({share:.1%} of the weight); "
    violated = "" if math.isnan(share) else violated
    residual = float(spectrum.residuals.max())
    return [
        f"Details: {result.method}; {result.strategy}",
        f"  refinement: {result.refinement}",
        f"  {violated}solver: {spectrum.solver}, {state}, residual {residual:.1e}",
    ]


def _short(weight: float) -> str:
    return f"{weight:,.0f}" if 1000 <= weight < 1e7 else f"{weight:.4g}"
