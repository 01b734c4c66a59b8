"""The candidate of many small groups, which no eigenvector shows: that of the fewest conflicts."""

from dataclasses import replace

import torch

from torchsponge.algorithms import Edges
from torchsponge.algorithms.block_model import Measures, is_block_model
from torchsponge.algorithms.multicut import fewest_conflicts
from torchsponge.cluster.choose_k.candidate import Candidate
from torchsponge.cluster.graphs import Graphs
from torchsponge.support.labels import count_of

# Median deviations, which make four standard ones.
_OUTSTANDING = 6


def small_groups(graphs: Graphs, seed: int) -> Candidate | None:
    """Return the clusters of the fewest conflicts, if they are friendly and beyond chance."""
    level = _level_of_friendship(graphs) if graphs.holds_similarities else 0.0
    if level is None:
        return None
    if level:
        graphs = Graphs.prepare(graphs.given.map(lambda w: (w - level) * (w != 0)), clip=True)
    generator = torch.Generator(graphs.given.device).manual_seed(seed)
    labels = fewest_conflicts(Edges.of(graphs.clipped), generator)
    found, measures = (
        Candidate(labels, count_of(labels), "violations"),
        Measures(graphs.clipped, graphs.negligible),
    )
    if not measures.are_friendly(found.labels) or measures.saving(found.labels, False) <= 0:
        return None
    # Chance gives the signs of correlations clusters that save too, but those are no block model.
    if graphs.is_full and not level and not is_block_model(graphs.clipped, found.labels):
        return None
    return replace(found, search=None) if level else found


def _level_of_friendship(graphs: Graphs) -> float | None:
    """Find the similarity above which two nodes share a small group, if a gap shows one."""
    weights = graphs.given.sample(2**16)[0]
    weights = weights[weights != 0]
    median = weights.median()
    deviation = (weights - median).abs().median()
    level = median + _OUTSTANDING * deviation
    if median + deviation < 0:  # Most pairs are plainly hostile.
        return max(float(level), 0.0)
    # The tail of noise lies just above the level. Real groups lie far above it.
    has_gap = weights[weights > level].median() > level + _OUTSTANDING * deviation
    return float(level) if has_gap else None
