"""A result in plain words: what was found, how clear it is, what to try next, and the details."""

import math
from typing import Any, NamedTuple

from torch import Tensor

from torchsponge.results.k_evidence import KEvidence, is_other_scale
from torchsponge.support.spelling import shorten

_ROWS_SHOWN = 10
# The summary points to a finer scale if this many times k contrasts stand out from noise, and at
# least so many.
_FAR_MORE, _MANY_CONTRASTS = 2.5, 20
# Between clearly hostile camps, the negative weight is this many times the positive.
_HOSTILE = 1.5
# A node with less confidence than this is close to another cluster.
_DOUBTFUL_MARGIN, _DOUBTFUL_PROBABILITY = 0.2, 0.8
_MOSTLY = 0.5
# The mean Jaccard overlap from which Hennig (2008) calls a cluster recovered.
STABLE = 0.75
# A directed result's note on its refinement starts so, if its labels are those without direction.
MERGED_NOTE = "as in the merged graph"


class Summary(NamedTuple):
    """The parts of a result's text, which the command line and notebooks lay out differently."""

    findings: list[str]
    advice: str
    details: list[str]

    def __str__(self) -> str:
        return "\n".join([*self.findings, self.advice, *self.details])


def summarize(result: Any, stability: Tensor | None = None, with_table: bool = True) -> Summary:
    """Describe a `Clustering`, and the `stability` [k] of its clusters if that is given."""
    clusters = int(result.quality.sizes.count_nonzero())
    if result.blocks is not None:
        return _directed_summary(result, clusters, with_table)
    contrast = _shares_of_weight if result._is_sparse else _mean_weights
    lines = [f"{_title(result, clusters)}. {contrast(result.quality)}".strip()]
    if result.sample is not None:
        lines.append(
            f"The clusters come from a sample of {len(result.sample):,} series, which the others "
            "then joined. Weights are estimated from it."
        )
    if result.k_evidence and clusters:
        lines.append(f"Why k is {result.k}: {result.k_evidence}.")
        if clusters > 1:
            lines[-1] += _other_scales(result.k, result.k_evidence)
    lines += _answer(result, clusters)
    if clusters > 1:
        lines += _clarity(result)
    if result._verdict:
        lines.append(_two_starts(result._verdict))
    if result.num_tiles:
        lines.append(
            f"{result.num_tiles:,} of the clusters are mere tiles: the graph is as tightly knit "
            "across a border of theirs as beside it."
        )
    if result._one_way > _MOSTLY:
        lines.append(
            f"Direction was left out, though {result._one_way:.0%} of the pairs are listed one way "
            "only. If it means something, try directed=True."
        )
    if stability is not None and clusters:
        lines.append(_stability(result, stability))
    if clusters > 1 and with_table:
        lines += _table(result, stability)
    return Summary(lines, f"Next: {_advice(result, clusters)}", _details(result))


def _directed_summary(result: Any, clusters: int, with_table: bool) -> Summary:
    """Such clusters need not be friendly inside, so the usual measures would mislead."""
    lines = [f"{_title(result, clusters)}, by directed edges. {_borderline(result)}"]
    advice = "compare with the clusters without directed=True, and try another k."
    if result.refinement.startswith(MERGED_NOTE):
        lines.append("Direction tells no clusters apart, so these are the merged graph's.")
        advice = "drop directed=True for the same labels with more evidence, or try another k."
    if with_table:
        caption, rows, more = block_rows(result)
        lines.append(f"{caption}:")
        lines += ["".join(f" {cell:>7}" for cell in row) for row in rows]
        lines += [f"    ... and {more:,} more"] * bool(more)
    return Summary(lines, f"Next: {advice}", _details(result))


def scaled_blocks(result: Any) -> tuple[Tensor, str]:
    """Return the `blocks` of the clusters in use, times a power of ten, and a name for that."""
    filled = int(result.quality.sizes.count_nonzero())
    largest = float(result.blocks.abs().max()) or 10
    factor = 10 ** max(1 - math.floor(math.log10(largest)), 0)
    name = "mean weight" + f" times {factor:,}" * (factor > 1)
    return result.blocks[:filled, :filled] * float(factor), name


def block_rows(result: Any) -> tuple[str, list[list[str]], int]:
    """Return the caption and the cells of who likes whom, and how many clusters are not shown."""
    table, name = scaled_blocks(result)
    shown = min(len(table), _ROWS_SHOWN)
    rows = [["from", "nodes", *(f"to {cluster}" for cluster in range(shown))]]
    for cluster, weights in enumerate(table[:shown, :shown].tolist()):
        size = int(result.quality.sizes[cluster])
        rows.append([str(cluster), f"{size:,}", *(f"{weight:+.1f}" for weight in weights)])
    return f"Who likes whom, over all pairs of nodes ({name})", rows, len(table) - shown


def _other_scales(k: int, evidence: KEvidence) -> str:
    text = ""
    for other in evidence.alternatives[:1]:
        if is_other_scale(k, other):
            scale = "coarser" if other < k else "finer"
            text = f" Besides k={k}, there is a {scale} scale at k={other}."
    # A coarse scale can win although there are contrasts for far more groups.
    counted = evidence.num_contrasts
    if evidence.merits and counted >= max(_FAR_MORE * k, _MANY_CONTRASTS):
        text += (
            f" At least {counted} groups differ by more than noise: min_k={counted} with "
            "max_k=None looks for them."
        )
    return text


def outsiders_of(result: Any) -> str | None:
    """Return what the nodes in no cluster are called, or None if there can be none."""
    if result.bystanders:
        return "bystanders"
    return "unassigned" if result._ran and result._ran["unassigned"] else None


def _refine(result: Any) -> str | None:
    # Results from before version 0.3 record it only as the first word of their note.
    return result._ran["refine"] if result._ran else result.refinement.split()[0]


def is_contracted(result: Any) -> bool:
    return bool(result._ran) and result._ran.get("init") == "contraction"


def _counts_conflicts(result: Any) -> bool:
    """Tell whether the aim was few conflicts, which needs no tight clusters."""
    return _refine(result) == "violations" or (is_contracted(result) and not _refine(result))


def _title(result: Any, clusters: int) -> str:
    isolated = f" ({len(result.isolated):,} without edges)" if len(result.isolated) else ""
    nodes = f"{len(result.labels):,} nodes{isolated}"
    nodes += f", {result.num_known:,} of them known" if result.num_known else ""
    kind = f"{'opposed camp' if result.bystanders else 'cluster'}{'s' * (clusters != 1)}"
    outsiders = outsiders_of(result)
    if outsiders is None:
        return f"{clusters:,} {kind} of {nodes}"
    if not clusters:
        return f"No {kind} among {nodes}: all are {outsiders} (-1)"
    members = int(result.quality.sizes.sum())
    return (
        f"{clusters:,} {kind} hold{'s' * (clusters == 1)} {members:,} of {nodes}; "
        f"{len(result.labels) - members:,} are {outsiders} (-1)"
    )


def _answer(result: Any, clusters: int) -> list[str]:
    """State the measure of what was asked for: polarity, modularity or conflicts."""
    quality = result.quality
    if result.bystanders and clusters:
        return [
            f"Polarity is {quality.polarity:.3g}: a member's mean net weight for its own camp and "
            "against a rival."
        ]
    if _refine(result) == "modularity":
        resolution = (result._ran or {}).get("resolution", 1)
        line = (
            f"Signed modularity is {quality.modularity:.3f}: the share of the weight that fits "
            "these communities beyond what degrees explain."
        )
        if resolution != 1:
            line += f" That is at resolution 1; the search had {resolution:g}."
        return [line]
    if _counts_conflicts(result):
        negative = float(quality.negative_inside.sum() + quality.negative_outside.sum() / 2)
        return [
            f"Conflicts: {quality.violated_edges:,} edges, of weight "
            f"{_short(quality.violated_weight)}, are negative inside a cluster or positive between "
            f"two. A single cluster would leave {_short(negative)}."
        ]
    return []


def _mean_weights(quality: Any) -> str:
    sizes = quality.sizes.double()
    inside, between = float(sizes @ (sizes - 1)) / 2, float(sizes @ (sizes.sum() - sizes))
    if not (inside and between):
        return ""
    within = float((quality.positive_inside - quality.negative_inside).sum()) / inside
    across = float((quality.positive_outside - quality.negative_outside).sum()) / between
    return f"The mean weight is {within:+.3g} within a cluster and {across:+.3g} between two."


def _shares_of_weight(quality: Any) -> str:
    """Describe a sparse graph by shares, since its mean weight over all pairs is tiny."""
    inside = float(quality.positive_inside.sum()), float(quality.negative_inside.sum())
    between = float(quality.positive_outside.sum()) / 2, float(quality.negative_outside.sum()) / 2
    if quality.sizes.count_nonzero() < 2:
        return ""
    positive, negative = inside[0] + between[0], inside[1] + between[1]
    if positive and negative:
        return (
            f"{inside[0] / positive:.0%} of the positive weight lies within clusters, and "
            f"{between[1] / negative:.0%} of the negative weight between them."
        )
    if positive:
        return f"{inside[0] / positive:.0%} of the weight lies within clusters."
    return f"{between[1] / negative:.0%} of the weight lies between clusters." if negative else ""


def _two_starts(verdict: dict[str, Any]) -> str:
    counts, conflicts, modularities = (
        verdict[key] for key in ("counts", "conflicts", "modularities")
    )
    spectral, contraction = (
        f"{counts[side]:,} {noun}{'s' * (counts[side] != 1)} with {conflicts[side]:.1%} of the "
        f"weight in conflict and a modularity of {modularities[side]:.2f}"
        for side, noun in enumerate(("cluster", "group"))
    )
    line = f"Two starts: the eigenvectors give {spectral}, and the contraction {contraction}."
    outcome, other = "The contraction won.", "spectral"
    if verdict["objection"]:
        outcome = f"The eigenvectors won, as the contraction {verdict['objection']}."
        other = "contraction"
    advice = f' That was a close call, so compare with init="{other}".' * verdict["is_close"]
    return f"{line} {outcome}{advice}"


def _clarity(result: Any) -> list[str]:
    ratio = result.quality.over_chance
    if math.isnan(ratio) or _counts_conflicts(result):
        return []
    if ratio > 1:
        verdict = f"{ratio:.1f} times as tight as the best clusters in shuffled weights"
    else:
        verdict = "weak, as shuffled weights could give clusters this tight"
    return [f"How clear: {verdict}. {_borderline(result)}"]


def _borderline(result: Any) -> str:
    is_probability = _refine(result) == "likelihood"
    doubtful = result.confidence < (_DOUBTFUL_PROBABILITY if is_probability else _DOUBTFUL_MARGIN)
    return f"{float(doubtful.double().mean()):.0%} of the nodes are borderline."


def _stability(result: Any, stability: Tensor) -> str:
    line = "Stability, from 0 to 1, when random parts of the graph are clustered:"
    is_filled = result.quality.sizes > 0
    doubtful = (is_filled & (stability < STABLE)).nonzero()[:, 0].tolist()
    if not doubtful:
        return f"{line} all come back, and the least has {stability[is_filled].min():.2f}."
    names = ", ".join(_name(result, cluster) for cluster in doubtful[:_ROWS_SHOWN])
    names += ", ..." * (len(doubtful) > _ROWS_SHOWN)
    return (
        f"{line} {len(doubtful):,} of the clusters stay below {STABLE} and are doubtful: {names}."
    )


def _name(result: Any, cluster: int) -> str:
    return shorten(result.cluster_names[cluster] if result.cluster_names else cluster)


def _advice(result: Any, clusters: int) -> str:
    evidence = result.k_evidence
    if result.bystanders:
        quality = result.quality
        if clusters and quality.negative_outside.sum() < _HOSTILE * quality.positive_outside.sum():
            return (
                "these camps are hardly hostile. For groups that need not be, try unassigned=True."
            )
        if clusters:
            return "look at the members and the bystanders with the lowest confidence."
        return "for groups that need not be hostile, try unassigned=True in place of bystanders."
    if not clusters:
        return "to split the nodes anyway, drop unassigned=True; the clusters may then be noise."
    if result.num_known:
        return "check the nodes with the lowest confidence, and add them to the known ones."
    if _refine(result) == "modularity":
        return (
            'communities need not be hostile. For that, try refine="violations" or bystanders=True.'
        )
    if _refine(result) == "violations":
        return 'for groups of more even size, try refine="modularity".'
    if result.num_tiles and not result._verdict:  # Otherwise the contraction has been tried.
        return 'lower k, or let init="contraction" with k="auto" find the groups.'
    if is_contracted(result) and (evidence is None or evidence.is_limited):
        return 'k="auto" with max_k=None gives each group that the contraction finds a cluster.'
    if is_contracted(result):
        return 'refine="violations" with max_k=None looks for still fewer conflicts.'
    if evidence is None:
        return 'k="auto" tests whether there are clusters at all, and suggests how many.'
    if clusters == 1:
        return "to split the nodes anyway, give k, such as k=2; the clusters may then be noise."
    if evidence.alternatives:
        return f"other good choices are {', '.join(f'k={k}' for k in evidence.alternatives)}."
    return "look at the nodes with the lowest confidence; no other k stands out."


def cluster_rows(result: Any, stability: Tensor | None = None) -> tuple[list[list[str]], int]:
    """Return the table's cells for the largest clusters, and how many others there are."""
    quality = result.quality
    filled = int(quality.sizes.count_nonzero())
    shown = quality.sizes.argsort(descending=True, stable=True)[: min(filled, _ROWS_SHOWN)].tolist()
    weights = (
        quality.positive_inside,
        quality.negative_inside,
        quality.positive_outside,
        quality.negative_outside,
    )
    rows = [
        [_name(result, cluster), f"{int(quality.sizes[cluster]):,}"]
        + ([] if stability is None else [f"{stability[cluster]:.2f}"])
        + [_short(float(column[cluster])) for column in weights]
        for cluster in shown
    ]
    return rows, filled - len(shown)


def _table(result: Any, stability: Tensor | None) -> list[str]:
    rows, more = cluster_rows(result, stability)
    width = max(7, *(len(row[0]) for row in rows))
    columns = "     nodes" + " stability" * (stability is not None)
    columns += "  + inside  - inside + outside - outside  (total weight, by sign)"
    lines = [f"{'cluster':>{width}}{columns}"]
    lines += [f"{name:>{width}}" + "".join(f" {c:>9}" for c in cells) for name, *cells in rows]
    return lines + [f"    ... and {more:,} more"] * bool(more)


def _details(result: Any) -> list[str]:
    quality, spectrum = result.quality, result.spectrum
    state = "converged" if spectrum.converged else "NOT converged"
    share = quality.violated_weight_share
    violated = f"violated: {quality.violated_edges:,} edges ({share:.1%} of the weight); "
    violated = "" if math.isnan(share) or result.blocks is not None else violated
    if is_contracted(result):  # The solver had no part in the labels.
        return [f"Details: {result.strategy}", f"  refinement: {result.refinement}"]
    residual = float(spectrum.residuals.max())
    return [
        f"Details: {result.method}; {result.strategy}",
        f"  refinement: {result.refinement}",
        f"  {violated}solver: {spectrum.solver}, {state}, residual {residual:.1e}",
    ]


def _short(weight: float) -> str:
    return f"{weight:,.0f}" if 1000 <= weight < 1e7 else f"{weight:.4g}"
