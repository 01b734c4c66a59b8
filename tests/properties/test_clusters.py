"""What holds for the clusters of any graph, with any options."""

import warnings

import numpy as np
import pytest
import torch
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import torchsponge as ts
from tests.reference import same_partition

pytestmark = pytest.mark.filterwarnings("ignore::torchsponge.SpongeWarning")

# Each of these examples clusters several graphs.
fewer = settings(max_examples=settings().max_examples // 4)
ROUTES = [
    {},
    {"init": "contraction"},
    {"init": "spectral", "refine": None},
    {"refine": "violations"},
    {"refine": "modularity"},
    {"unassigned": True},
    {"method": "sponge_sym"},
]


@st.composite
def graphs(draw, noise=(0.0, 0.1), least=2, fill=(0.5, 1.0)):
    """Planted groups with weights that never tie. Every node has an edge."""
    sizes = draw(st.lists(st.integers(least, 9), min_size=2, max_size=6))
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    groups = np.repeat(np.arange(len(sizes)), sizes)
    shape = (len(groups),) * 2
    signs = np.where(groups[:, None] == groups, 1, -1)
    signs[random.random(shape) < draw(st.sampled_from(noise))] *= -1
    is_edge = (random.random(shape) < draw(st.sampled_from(fill))) | np.eye(*shape, 1, dtype=bool)
    upper = np.triu(signs * is_edge * random.uniform(0.5, 1.5, shape), 1)
    return torch.tensor(upper + upper.T), len(sizes)


@st.composite
def requests(draw):
    """A graph, a model's options and constraints."""
    (adj, count), options = draw(graphs()), dict(draw(st.sampled_from(ROUTES)))
    options["k"] = draw(st.sampled_from(["auto", "auto", 2, count, count + 1]))
    options["min_size"] = draw(st.sampled_from([1, 1, 3, 4]))
    if options["k"] == "auto":
        options["max_k"] = draw(st.sampled_from([20, None, 10**9]))
        if options.get("refine") is None:
            options["min_k"] = draw(st.sampled_from([1, 1, 3]))
    node = st.integers(0, len(adj) - 1)
    pairs = st.lists(st.tuples(node, node).filter(lambda pair: pair[0] != pair[1]), max_size=2)
    constraints = {}
    if draw(st.booleans()):
        constraints = {"must_link": draw(pairs), "cannot_link": draw(pairs)}
        constraints["sources"] = dict.fromkeys(draw(st.sets(node, max_size=3)), 0) or None
    if draw(st.integers(0, 3)) == 0:
        constraints["known"] = draw(
            st.dictionaries(node, st.integers(0, 1), min_size=1, max_size=2)
        )
    return adj, options, constraints


def analyzed(adj, options, constraints):
    """The result and its warnings. A request that can't be met is no example."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = ts.SignedSpectral(**options).analyze(adj, **constraints)
    except ValueError as error:
        assert any(word in str(error) for word in ("Lower", "Raise", "Drop")), error
        assume(False)
    return result, " ".join(str(each.message) for each in caught)


@given(requests())
def test_promises_are_kept_and_the_options_repeat_the_run(request):
    adj, options, constraints = request
    result, said = analyzed(*request)
    labels = result.labels
    sizes = labels[labels >= 0].unique(return_counts=True)[1]
    assert (sizes >= options["min_size"]).all() or "A known group" in said
    assert all(labels[node] == group for node, group in constraints.get("known", {}).items())
    assert len(sizes) >= options.get("min_k", 1) or options.get("min_k", 1) == 1 or "min_k" in said
    assert all(labels[i] == labels[j] for i, j in constraints.get("must_link", ()))
    assert all(
        labels[i] != labels[j] or labels[i] < 0 for i, j in constraints.get("cannot_link", ())
    )
    held = labels[list(constraints.get("sources") or ())]
    assert len(held[held >= 0].unique()) == len(held[held >= 0])
    for same in (options, result.options):
        assert torch.equal(ts.SignedSpectral(**same).cluster(adj, **constraints), labels)


@given(requests(), st.integers(1, 30))
def test_nodes_without_edges_change_nothing(request, count):
    adj, options, constraints = request
    result, _ = analyzed(*request)
    padded = torch.nn.functional.pad(adj, (0, count, 0, count))
    labels = ts.SignedSpectral(**options).cluster(padded, **constraints)
    assert torch.equal(labels[: len(adj)], result.labels)
    sizes = labels[labels >= 0].unique(return_counts=True)[1]
    assert (sizes >= options["min_size"]).all() or "known" in constraints


@fewer
@given(graphs(), st.sampled_from(ROUTES), st.sampled_from([2.0**-30, 2.0**20]), st.booleans())
def test_neither_scale_nor_storage_counts(graph, route, scale, is_open):
    adj, model = graph[0], ts.SignedSpectral("auto" if is_open else graph[1], **route)
    index = adj.tril().nonzero().T.flip(1)
    forms = adj * scale, adj.to_sparse(), ts.as_graph(adj).to_scipy(), (index, adj[tuple(index)])
    expected = model.cluster(adj)
    assert all(torch.equal(model.cluster(form), expected) for form in forms)


@given(graphs([0.0], 4, [1.0]), st.sampled_from(ROUTES), st.randoms(use_true_random=True))
def test_clear_clusters_do_not_depend_on_the_order_of_the_nodes(graph, route, random):
    """Where the answer is in doubt, the order acts as another seed would."""
    adj, model = graph[0], ts.SignedSpectral(graph[1], **route)
    order = random.sample(range(len(adj)), len(adj))
    assert same_partition(model.cluster(adj[order][:, order]), model.cluster(adj)[order])


@given(graphs(), st.floats(1e-6, 1e6), st.randoms(use_true_random=True))
def test_steady_columns_depend_on_neither_order_nor_scale(graph, scale, random):
    adj, layer = graph[0], ts.SPONGEEmbedding.for_clusters(graph[1], steady=True)
    order = random.sample(range(len(adj)), len(adj))
    found = layer((scale * adj[order][:, order]).to_sparse(), node_ids=order)
    torch.testing.assert_close(found, layer(adj)[order], atol=1e-4, rtol=0)


@fewer
@given(st.lists(graphs(), min_size=2, max_size=3), st.sampled_from([{"min_size": 4}, {"min_k": 3}]))
def test_nodes_that_arrive_later_change_no_earlier_step(steps, limits):
    matrices, model = [adj for adj, _ in steps], ts.SPONGE("auto", **limits)
    padded = [torch.nn.functional.pad(adj, (0, 60 - len(adj)) * 2) for adj in matrices]
    expected = ts.track_clusters(matrices, model=model).labels
    assert ts.track_clusters(padded, model=model).labels[expected.columns].equals(expected)


@fewer
@given(st.lists(graphs(), min_size=2, max_size=3))
def test_at_full_persistence_no_node_moves(steps):
    model = ts.SPONGE("auto", max_k=None)
    labels = ts.track_clusters([adj for adj, _ in steps], model=model, persistence=1).labels
    before, after = labels.to_numpy()[:-1], labels.to_numpy()[1:]
    assert (before == after)[(before >= 0) & (after >= 0)].all()
