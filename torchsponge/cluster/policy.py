"""Every rule behind the defaults, as plain functions of a few numbers.

One question runs through them: is the graph a block model, in which the nodes of a cluster are
interchangeable and edges differ only by chance? If so, k - 1 eigenvectors hold all there is to
know, and fitting that model gives the best labels. If not, as with correlations and votes, the
weights measure similarity, structure comes at many scales, and more eigenvectors help.
"""

from dataclasses import dataclass

from torchsponge.cluster.block_count import LARGEST_DENSE
from torchsponge.cluster.facts import Facts
from torchsponge.cluster.options import ClusterOptions
from torchsponge.cluster.refine.block_model import FEWEST_EDGES_FOR_BANDS

# What the facts mean

_DENSE_FILL = 0.4
_COMPLETE_FILL = 0.9
_GRADED, _FAINTLY_GRADED = 0.005, 1e-5
_MOSTLY_POSITIVE = 0.55
_NEARLY_ALL_POSITIVE = 0.9
_HARDLY_POSITIVE = 1e-3


def is_dense(facts: Facts) -> bool:
    return facts.fill >= _DENSE_FILL


def is_graded(facts: Facts) -> bool:
    # Where nearly all pairs are positive, faint differences in size are all that there is.
    is_uniform = facts.fill > _COMPLETE_FILL and facts.positive_share > _NEARLY_ALL_POSITIVE
    return facts.grading > (_FAINTLY_GRADED if is_uniform else _GRADED)


def is_mostly_positive(facts: Facts) -> bool:
    return facts.positive_share > _MOSTLY_POSITIVE


def holds_similarities(facts: Facts) -> bool:
    """Whether the weights alone rule out a block model. Otherwise the signs must tell."""
    return is_graded(facts) and (is_dense(facts) or facts.positive_share > _NEARLY_ALL_POSITIVE)


# The embedding

# The gap-weighted embedding takes this many vectors beyond k.
EXTRA_VECTORS = 5
_MANY_EDGES, _VERY_MANY_EDGES = 250_000, 1_000_000


@dataclass(frozen=True)
class Plan:
    method: str
    gap_weighted: bool  # many weighted vectors and agglomeration, or else few and k-means
    reason: str

    def describe(self, vectors: int) -> str:
        counted = f"{vectors} {'weighted ' * self.gap_weighted}eigenvector{'s' * (vectors != 1)}"
        return f"{'agglomeration' if self.gap_weighted else 'k-means'} on {counted}, {self.reason}"


def first_plan(facts: Facts, options: ClusterOptions, k: int) -> Plan:
    if not options.is_automatic:
        return Plan(options.spectral.method, False, "as the options ask")
    if holds_similarities(facts) and facts.size >= k + EXTRA_VECTORS:
        return Plan("sponge", True, "as the weights look like similarities")
    # The symmetric form gives both signs the same say. That finds many small clusters from their
    # few positive edges, but would let a stray edge outweigh a graph of the other sign.
    if is_mostly_positive(facts) or facts.positive_share < _HARDLY_POSITIVE:
        return Plan("sponge", False, "as one sign dominates")
    return Plan("sponge_sym", False, "as both signs matter")


# Dispersion is how much nodes differ in their signs, over what chance gives. Block models have
# about 1 after the fit, and below 2 before it. Rating networks and correlations reach 3 to 50.
_UNFITTED_DISPERSION = 2.0
_HOPELESS_DISPERSION = 4.0
_FITTED_DISPERSION = 1.6


PLAN_FOR_MISFITS = Plan("sponge", True, "as the nodes of a cluster differ in their ties")


def is_misfit(dispersion: float) -> bool:
    """Whether the labels from k-means show that the graph is no block model."""
    return dispersion > _UNFITTED_DISPERSION


def constant_takes_a_place(facts: Facts, options: ClusterOptions) -> bool:
    """Whether one of the smallest eigenvectors is nearly constant, so that k - 1 are too few."""
    return not facts.has_negative if options.is_published else is_mostly_positive(facts)


def is_large(facts: Facts) -> bool:
    """Whether to do without extra vectors that lie in the bulk, where they converge slowly."""
    return facts.edges > _VERY_MANY_EDGES


def tolerance_for_labels(facts: Facts) -> float:
    """The last digit moves only nodes on a boundary, so a large graph is spared its cost."""
    return 1e-3 if facts.edges > _MANY_EDGES else 1e-4


# The choice of k

# Noise is searched this deep even if max_k is lower, so that a low max_k cannot hide structure.
LEAST_DEPTH = 20
_LARGEST_SECOND_OPINION = 1000
# So many weights, on a tenth of the pairs, are enough to judge noise by their magnitudes.
_TELLING_EDGES = 1000


def noise_tests(facts: Facts) -> tuple[str, ...]:
    """The tests for structure, in the order to try them. One that finds some settles it."""
    is_telling = is_dense(facts) or (facts.fill >= 0.1 and facts.edges >= _TELLING_EDGES)
    if is_telling and (is_graded(facts) or (is_dense(facts) and facts.size > LARGEST_DENSE)):
        return ("standardized",)
    # The count of a sparse graph sees signs alone, and that of any graph needs many nodes.
    return ("block_count", "standardized")[: 1 + (facts.size <= _LARGEST_SECOND_OPINION)]


def first_depth(facts: Facts) -> int:
    """How deep to search at first, without a `max_k`.

    In a dense graph, contrasts below the depth pass for noise and can hide the others.
    """
    is_cheap = is_dense(facts) and facts.size <= LARGEST_DENSE
    return max(LEAST_DEPTH, facts.size // 10 * is_cheap)


def may_be_correlations(facts: Facts, distinct_weights: float) -> bool:
    """`distinct_weights` is their share of the edges; ratings and counts have few."""
    return facts.fill > _COMPLETE_FILL or distinct_weights > 0.5


def largest_k(facts: Facts, contrasts: int, max_k: int) -> int:
    """Clusters far beyond the contrasts that stand out would be cut from noise."""
    return max(2, min(max_k, facts.size // 2, max(2 * contrasts, 4) + 1))


def best_k(scores: dict[int, float], errors: dict[int, float], contrasts: int) -> int:
    """Of the k whose silhouettes are about as good as any, the counted one, or else the least."""
    top = max(scores, key=lambda k: scores[k])
    close = [k for k, score in scores.items() if score >= scores[top] - errors[top]]
    return contrasts + 1 if contrasts + 1 in close else min(close)


def judging_width(gaps: list[float]) -> int:
    """The vectors in which silhouettes are taken: ten, or all that are about as strong as any.

    `gaps` are the eigenvalues' distances below neutral. The first may be a common factor's.
    """
    return max(10, sum(gap > gaps[1] / 3 for gap in gaps[:-2]))


# Communities

_NETWORK_FILL, _HUBS = 0.1, 1.5
# A search that will choose k starts from this many spectral clusters.
SEARCH_START = 8
# A limit on k is worth a warning if it keeps less of the objective than this.
AS_GOOD = 0.97


def may_be_network(facts: Facts) -> bool:
    """A graph that is no block model has communities if it is this sparse, and has hubs."""
    return facts.fill < _NETWORK_FILL


def has_hubs(unevenness: float) -> bool:
    """`unevenness` is ⟨d²⟩/⟨d⟩² for the degrees d."""
    return unevenness > _HUBS


def annealing(facts: Facts, objective: str) -> tuple[int, int]:
    """Rounds, and sweeps in each. They are cheap on a small graph, and conflicts gain most."""
    if facts.edges <= _MANY_EDGES:
        return 6, min(25 + facts.size // 4, 100)
    return 2 if objective == "violations" else 0, 25


def least_contribution(shares: list[float]) -> float:
    """A cluster that adds less to the objective is a crumb: a twentieth of a typical one."""
    total = sum(share for share in shares if share > 0)
    return sum(share**2 for share in shares if share > 0) / (20 * total) if total else 0.0


# Camps


def least_camp(size: int, k: int, members: int = 0) -> float:
    """A sixth of an even share of all camps' `members`, and ten nodes unless the graph is tiny."""
    return max(members / (6 * k), min(10, size / (4 * k)), 2)


def can_judge_chance(facts: Facts) -> bool:
    """With few edges, even perfect camps could be chance, and a user can see for themselves."""
    return facts.edges >= 200


# The refinement

_KEPT_MODULARITY = 0.5


@dataclass(frozen=True)
class FitReport:
    """What came of fitting the block model."""

    error: float  # the share of wrong labels that the posterior expects
    guessing_error: float  # the same, if every node joined the largest cluster
    settled: bool
    changed: bool
    merged: bool
    # Measured only if it changed.
    dispersion: float = 0.0
    modularity_before: float = 0.0
    modularity_after: float = 0.0


def objection_to_graph(facts: Facts) -> str | None:
    """Why `refine="auto"` does not try the block model, if it doesn't."""
    if is_graded(facts) and facts.fill > 0.5:
        return "dense weighted graphs, such as correlations, gain nothing from it"
    if is_graded(facts) and facts.edges < FEWEST_EDGES_FOR_BANDS:
        return "too few edges to learn what their weights say"
    return None


def objection_to_model(dispersion: float) -> str | None:
    return _misfit(dispersion, _FITTED_DISPERSION)


def objection_to_start(dispersion: float) -> str | None:
    return _misfit(dispersion, _HOPELESS_DISPERSION)


def is_hopeless(dispersion: float, at_start: float) -> bool:
    """Whether a fit that is under way may as well stop."""
    return dispersion > max(_FITTED_DISPERSION, 0.9 * at_start)


def objection_to_fit(facts: Facts, fit: FitReport) -> str | None:
    """Why `refine="auto"` keeps the spectral labels after all, if it does."""
    if fit.error > 0.97 * fit.guessing_error:
        return "the block model finds no clusters that beat chance"
    if fit.changed and (misfit := objection_to_model(fit.dispersion)):
        return misfit
    if not fit.settled:
        return "the block model's fit did not settle"
    if not fit.changed:
        return None
    # Weights that vary often stand for similarities, where the k clusters asked for are wanted.
    if is_graded(facts) and fit.merged:
        return "the block model would merge clusters"
    if fit.modularity_after < _KEPT_MODULARITY * fit.modularity_before:
        return "the block model would dissolve the spectral clusters"
    return None


def _misfit(dispersion: float, limit: float) -> str | None:
    if dispersion <= limit:
        return None
    return f"nodes differ {dispersion:.1f} times more in their signs than a block model allows"
