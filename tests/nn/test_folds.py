import copy
import pickle

import pytest
import torch

import torchsponge as ts
from tests.nn.test_pair_features import block, some_pairs
from torchsponge.nn import filters

GRAPH = ts.ssbm(500, 4, 0.06, 0.1)
INDEX, SIGN, PAIRS = GRAPH.edge_index, GRAPH.edge_weight.double(), some_pairs(500)
FOLD = ts.edge_folds(INDEX, 3, torch.Generator().manual_seed(0))


@pytest.fixture
def steps(monkeypatch):
    """The iterations of each solve."""
    counts, solve = [], filters.solve_matrix

    def counted(*arguments, **options):
        pairs = solve(*arguments, **options)
        counts.append(pairs.solution.iterations)
        return pairs

    monkeypatch.setattr(filters, "solve_matrix", counted)
    return counts


def without(layer, fold, weight=SIGN, by_zeros=False):
    seen = fold != FOLD
    graph = (INDEX, weight * seen) if by_zeros else (INDEX[:, seen], weight[seen])
    return layer(*graph, INDEX[:, ~seen], 500)


@pytest.mark.parametrize("directed", [False, True])
def test_edge_folds(directed):
    index, state = torch.cat([INDEX, INDEX[:, :50]], 1), torch.get_rng_state()
    fold = ts.edge_folds(index, 7, torch.Generator().manual_seed(1), directed)
    assert fold.dtype == torch.int64 and torch.equal(fold[:50], fold[-50:])
    sizes = fold[:-50].bincount()
    assert len(sizes) == 7 and sizes.max() - sizes.min() <= 2
    marks = torch.zeros(500, 500, dtype=torch.int64).index_put_(tuple(index), fold)
    assert torch.equal(marks, marks.T) != directed and torch.equal(state, torch.get_rng_state())
    assert torch.equal(ts.edge_folds(index, 7, torch.Generator().manual_seed(1), directed), fold)


def test_bad_counts():
    for folds in (1, 2.5, 10**6):
        with pytest.raises(ValueError, match="folds"):
            ts.edge_folds(INDEX, folds)
    with pytest.raises(ValueError, match="remember"):
        block(3, remember=0)


@pytest.mark.parametrize("by_zeros", [False, True])
@pytest.mark.parametrize("remember, solves", [(1, 6), (2, 6), (3, 3)])
def test_each_remembered_fold_is_solved_once(steps, remember, solves, by_zeros):
    layer = block(3, remember=remember)
    found = [without(layer, step % 3, by_zeros=by_zeros) for step in range(6)]
    assert len(steps) == solves and all(map(torch.equal, found[:3], found[3:]))
    assert len(pickle.dumps(layer)) < 20_000


@pytest.mark.parametrize("by_zeros", [False, True])
@pytest.mark.parametrize("learns", [False, True])
def test_nothing_of_a_hidden_sign_reaches_its_features(learns, by_zeros):
    def features_of_first_fold(sign):
        # A loose tolerance would leave much of a start from another fold in the result.
        layer, found = block(6, remember=3, tol=0.05), []
        for step in range(7):
            weight = sign.where(sign > 0, sign * (1 + step / 20)).requires_grad_(learns)
            found.append(without(layer, step % 3, weight, by_zeros))
        return torch.stack(found[::3])

    assert torch.equal(
        features_of_first_fold(SIGN), features_of_first_fold(SIGN.where(FOLD != 0, -SIGN))
    )


@pytest.mark.parametrize("factor, is_resumed", [(1.02, True), (30, False)])
def test_a_resumed_solve_has_the_values_and_gradient_of_an_exact_one(steps, factor, is_resumed):
    layer, exact = block(3, remember=2, tol=1e-7), block(3, solver="dense")
    layer(INDEX, SIGN.clone().requires_grad_(), PAIRS)
    results = []
    for each in (layer, exact, copy.deepcopy(layer)):
        weight = SIGN.where(INDEX.sum(0) % 5 > 0, SIGN * factor).requires_grad_()
        features = each(INDEX, weight, PAIRS)
        results.append((features, *torch.autograd.grad(features.sin().sum(), weight)))
    torch.testing.assert_close(results[0], results[1], atol=1e-5, rtol=1e-4)
    assert torch.equal(results[0][0], results[2][0]) != is_resumed
    assert (steps[1] < steps[3]) == is_resumed
