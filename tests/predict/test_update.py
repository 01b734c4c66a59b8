"""`SignPredictor.update`, and scores as time goes on."""

import copy
import io
from functools import cache

import pandas as pd
import pytest
import torch
from sklearn.metrics import roc_auc_score

import torchsponge as ts
from torchsponge.predict import evaluation


def growing_network(n=150, count=2400):
    """Ratings in the order of time, by ever more nodes in two camps."""
    generator = torch.Generator().manual_seed(0)
    present = torch.linspace(30, n, count)
    index = (torch.rand(2, count, generator=generator) * present).long()
    is_flipped = torch.rand(count, generator=generator) < 0.05
    is_positive = (index[0] % 2 == index[1] % 2) != is_flipped
    return index, torch.randint(1, 9, (count,), generator=generator) * (2.0 * is_positive - 1)


INDEX, WEIGHT = growing_network()
FIRST = 1500


@cache
def _fitted(directed=True, two_mode=False):
    model = ts.SignPredictor(directed, two_mode=two_mode, dim=2)
    return model.fit(INDEX[:, :FIRST], WEIGHT[:FIRST])


def fitted(**options):
    return copy.deepcopy(_fitted(**options))


@pytest.mark.filterwarnings("ignore:The two directions disagree")
@pytest.mark.parametrize("options", [{}, {"directed": False}, {"two_mode": True}])
def test_updates_predict_the_edges_of_new_nodes_without_training(options):
    model, later = fitted(**options), slice(2100, None)
    trained = copy.deepcopy(model.network.state_dict()), model.trust.clone()
    frozen = model.predict_proba(INDEX[:, later])
    model.update(INDEX[:, FIRST:2100], WEIGHT[FIRST:2100])
    updated = model.predict_proba(INDEX[:, later])
    before, after = (roc_auc_score(WEIGHT[later] > 0, each) for each in (frozen, updated))
    assert after > max(0.85, before + 0.05)
    torch.testing.assert_close((model.network.state_dict(), model.trust), trained, rtol=0, atol=0)


def test_the_model_then_holds_the_sum_of_all_edges_in_one_unit():
    model = fitted()
    for part in (slice(FIRST, 1501), slice(1501, None)):
        model.update(INDEX[:, part], WEIGHT[part])
    size = len(model.nodes)
    expected = torch.zeros(size, size).index_put_(tuple(INDEX), WEIGHT, accumulate=True)
    held = torch.zeros(size * size).index_copy_(0, model.keys, model.weights[:, 0] * model.unit)
    torch.testing.assert_close(held.view(size, size), expected.fill_diagonal_(0))
    assert torch.equal(held.view(size, size) != 0, expected != 0)


def test_an_updated_model_saves_loads_and_goes_on_alike():
    model, loaded = (
        fitted().update(INDEX[:, FIRST:2000], WEIGHT[FIRST:2000]),
        ts.SignPredictor(dim=2),
    )
    torch.save(model.state_dict(), file := io.BytesIO())
    loaded.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    assert torch.equal(loaded(INDEX), model(INDEX))
    for each in (model, loaded):
        each.update(INDEX[:, 2000:], WEIGHT[2000:])
    assert torch.equal(loaded(INDEX), model(INDEX))


def test_a_model_of_format_2_guesses_its_unit_and_says_so():
    state, model = fitted().state_dict(), ts.SignPredictor(dim=2)
    unit, state["settings"][0] = state.pop("unit"), 2
    model.load_state_dict(state)
    with pytest.warns(ts.SpongeWarning, match="did not keep the scale"):
        model.update(INDEX[:, FIRST:], WEIGHT[FIRST:])
    assert model.unit.item() == pytest.approx(unit.item(), rel=0.1)


def test_bad_or_no_edges_change_nothing():
    model = fitted()
    with pytest.raises(ValueError, match="NaN"):
        model.update([[0], [1]], [torch.nan])
    with pytest.raises(ValueError, match="If they are ids"):
        model.update([[0], [10**7]], [1.0])
    model.update(torch.zeros(2, 0).long(), torch.zeros(0))
    torch.testing.assert_close(model.state_dict(), fitted().state_dict(), rtol=0, atol=0)
    with pytest.raises(ValueError, match="has not been trained"):
        ts.SignPredictor().update([[0], [1]], [1.0])


def test_no_edge_informs_its_own_prediction():
    """With other weights from some step on, that step's chances and all earlier ones stay."""
    starts = [FIRST, 1800, 2100]
    chances = evaluation.predict_and_update(fitted(), INDEX, WEIGHT, starts)
    for start in starts[:2]:
        other = WEIGHT.where(torch.arange(len(WEIGHT)) < start, -3 * WEIGHT)
        changed = evaluation.predict_and_update(fitted(), INDEX, other, starts)
        end = start + 300 - FIRST
        assert torch.equal(changed[:end], chances[:end])
        assert not torch.allclose(changed[end:], chances[end:], atol=0.05)


def test_nor_does_its_twin_or_a_later_edge():
    """Each pair is listed both ways at one time, in no order, and its sign is a coin's toss."""
    generator = torch.Generator().manual_seed(0)
    pairs = torch.triu_indices(60, 60, 1)[:, torch.randperm(1770, generator=generator)[:1203]]
    signs = torch.randn(1203, generator=generator).sign()
    index, times = torch.cat([pairs, pairs.flip(0)], 1), torch.arange(1203).repeat(2)
    assert all(start % 2 == 0 for start in evaluation._starts_of_steps(times.sort().values))
    scores = evaluation.evaluate_in_time(index, signs.repeat(2), times, 60, False, seed=0)
    assert len(scores) == 4 and scores["AUC"].between(0.38, 0.62).all()


def test_bitcoin_alpha_by_time(data_dir):
    table = pd.read_csv(data_dir / "graphs/soc-sign-bitcoinalpha.csv.gz", header=None)
    rows = torch.tensor(table.sort_values(3, kind="stable").to_numpy())
    index, weight, first = rows[:, :2].T, rows[:, 2].float(), int(0.8 * len(rows))
    model = ts.SignPredictor().fit(index[:, :first], weight[:first])
    starts = list(range(first, len(rows), 500))
    chances = evaluation.predict_and_update(model, index, weight, starts)
    assert roc_auc_score(weight[first:] > 0, chances) > 0.77
