import gc
import pickle
import weakref
from collections.abc import Mapping

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks import tracking as measures
from tests.grouped import signs_of
from tests.largest_tensor import LargestTensor

AUTO = ts.SPONGE("auto")
START = "a" * 30 + "b" * 24 + "c" * 18


@pytest.fixture
def clusters_once(monkeypatch):
    """For a test that tracks the same windows at two levels of persistence."""
    cluster, found = ts.SPONGE.cluster, {}

    def remembered(model, graph):
        key = repr(model), graph.to_dense().numpy().tobytes()
        if key not in found:
            found[key] = cluster(model, graph)
        return found[key].clone()

    monkeypatch.setattr(ts.SPONGE, "cluster", remembered)


def planted(groups, seed, noise=0.5, names=None):
    """A letter for each node's group, and a dot for a node that is absent."""
    groups, generator = np.array(list(groups)), np.random.default_rng(seed)
    matrix = np.triu(
        (groups[:, None] == groups) * 2 - 1 + noise * generator.normal(size=2 * groups.shape), 1
    )
    names = np.array(names or [f"n{i}" for i in range(len(groups))])
    order = generator.permutation(np.flatnonzero(groups != "."))
    return pd.DataFrame(matrix + matrix.T, names, names).iloc[order, order]


def track(*stages, model=AUTO, **options):
    history = ts.track_clusters(
        [planted(s, i) for i, s in enumerate(stages)], model=model, **options
    )
    return history, history.labels[[f"n{i}" for i in range(history.labels.shape[1])]].to_numpy()


def told(history):
    return list(history.events[["time", "kind", "before", "after"]].itertuples(False, None))


@pytest.mark.parametrize("persistence", [0, 0.5])
def test_each_kind_of_event(persistence):
    split = "a" * 18 + "d" * 12 + START[30:]
    merged = split.replace("c", "b")
    stages = [stage + "." * 15 for stage in (START, split, merged)]
    stages += [merged + "e" * 15, merged.replace("d", ".") + "e" * 15]
    history, labels = track(*stages, persistence=persistence)
    assert told(history) == [
        (1, "split", (0,), (0, 3)),
        (2, "merge", (1, 2), (1,)),
        (3, "birth", (), (4,)),
        (4, "death", (3,), ()),
    ]
    assert history.events["nodes"].tolist() == [12, 18, 15, 12]
    numbers = dict(zip("abcde.", [0, 1, 2, 3, 4, -1], strict=True))
    assert labels.tolist() == [[numbers[letter] for letter in stage] for stage in stages]
    assert "1: cluster 0 split into 0 and 3, which moved 12 nodes" in str(history)
    assert "2: clusters 1 and 2 merged into 1" in str(history)


def test_drift_and_turnover_are_no_events():
    drifted = "b" * 3 + START[3:-2] + "aa"
    renewed = "".join("." if i % 2 else letter for i, letter in enumerate(drifted))
    history, labels = track(START + "." * 36, drifted + "." * 36, renewed + "abc" * 12)
    assert history.events.empty and list(history.events)[:2] == ["time", "kind"]
    assert labels[2, 72:].tolist() == [0, 1, 2] * 12 and labels[1, 0] == 1
    assert "No cluster began" in str(history)


def test_a_number_is_never_used_again():
    shuffled = "".join(np.random.default_rng(0).permutation(list("abcde" * 15)))
    sorted_ = "".join(sorted(shuffled))
    _, labels = track(sorted_, shuffled, sorted_, persistence=0)
    assert set(labels[0]).isdisjoint(labels[1]) and set(labels[1]).isdisjoint(labels[2])
    assert set(labels[0]).isdisjoint(labels[2])


def test_a_given_k_is_kept_through_a_split_and_a_merge():
    changed = "a" * 18 + "d" * 12 + "b" * 42
    history, labels = track(START, changed, changed, model=ts.SPONGE(3))
    assert sorted(history.events["kind"]) == ["merge", "split"]
    assert adjusted_rand_score(list(changed), labels[1]) == 1


def blocs(gap, seed):
    """Two opposed camps. The halves of one agree by `gap` less than they do among themselves."""
    groups = np.repeat([0, 1, 2], [20, 16, 30])
    means = np.array([[1, 1 - gap, -1], [1 - gap, 1, -1], [-1, -1, 1]])[groups][:, groups]
    noise = np.triu(0.05 * np.random.default_rng(seed).normal(size=means.shape), 1)
    return means + noise + noise.T


@pytest.mark.parametrize("persistence, delay", [(0, 0), (0.34, 1), (0.5, 2), (0.6, 3)])
def test_a_faint_change_waits_and_a_fleeting_one_is_dropped(persistence, delay, monkeypatch):
    # A scripted model, so that this tests the waiting alone.
    answers = [np.repeat([0, 0 + step, 2], [20, 16, 30]) for step in (0, 1, 0, 1, 1, 1, 1)]
    turns = iter(answers)
    monkeypatch.setattr(ts.SPONGE, "cluster", lambda *_: torch.tensor(next(turns)))
    graphs = [blocs(0.3, seed) for seed in range(len(answers))]
    history = ts.track_clusters(graphs, model=AUTO, persistence=persistence)
    assert history.events["time"].tolist() == ([3 + delay] if delay else [1, 2, 3])


def factor_prices(before, after, days, seed):
    generator = np.random.default_rng(seed)
    parts = []
    for groups in (before, after):
        factors = generator.normal(size=(days, 4))[:, groups]
        parts.append(factors + 1.2 * generator.normal(size=factors.shape))
    dates = pd.bdate_range("2020-01-01", periods=2 * days)
    return pd.DataFrame(np.exp(np.vstack(parts).cumsum(0) / 100), dates)


@pytest.mark.parametrize(
    "k, after",
    [
        (3, np.repeat([1, 0, 1, 2], [4, 20, 18, 18])),
        ("auto", np.repeat([3, 0, 1, 2], [11, 13, 18, 18])),
        ("auto", np.repeat([0, 1], [24, 36])),
    ],
)
def test_a_change_in_sliding_windows_is_at_most_two_steps_late(k, after, clusters_once):
    prices = factor_prices(np.repeat([0, 1, 2], [24, 18, 18]), after, 300, seed=0)

    def settles(persistence):
        options = {"window": 240, "step": 20, "adjust": "beta", "persistence": persistence}
        labels = ts.track_clusters(prices, model=ts.SPONGE(k), **options).labels.to_numpy()
        return max(i for i, row in enumerate(labels) if adjusted_rand_score(after, row) < 1)

    assert settles(0.5) <= settles(0) + 2 < 18


@pytest.fixture(scope="module")
def noisy():
    return [ts.ssbm(240, 3, 0.06, 0.17, seed=seed) for seed in range(7)]


def moves(labels):
    return (np.diff(labels.to_numpy(), axis=0) != 0).mean()


@pytest.mark.filterwarnings("ignore::torchsponge.SpongeWarning")
def test_persistence_runs_from_independent_to_frozen(noisy):
    model = ts.SPONGE(3)
    found = [ts.track_clusters(noisy, model=model, persistence=p).labels for p in (0, 0.5, 1)]
    for graph, row in zip(noisy, found[0].to_numpy(), strict=True):
        assert adjusted_rand_score(model.cluster(graph), row) == 1
    assert moves(found[0]) > moves(found[1]) > moves(found[2]) == 0


@pytest.mark.filterwarnings("ignore::torchsponge.SpongeWarning")
def test_neither_scale_nor_later_data_count(noisy):
    history = ts.track_clusters(noisy, model=AUTO)
    scales = 2.0 ** np.arange(-20, 15, 5)
    scaled = [g.to_dense() * scale for g, scale in zip(noisy, scales, strict=True)]
    pd.testing.assert_frame_equal(ts.track_clusters(scaled, model=AUTO).labels, history.labels)
    changed = ts.track_clusters([*noisy[:4], ts.ssbm(300, 5, 0.3, 0.0)], model=AUTO)
    assert changed.labels.iloc[:4, :240].equals(history.labels.iloc[:4])
    assert told(changed)[: len(early := [e for e in told(history) if e[0] < 4])] == early


def test_later_prices_change_nothing():
    prices = factor_prices(np.arange(30) % 3, np.arange(30) // 10, 150, seed=1)
    options = {"model": ts.SPONGE(3), "window": 60, "step": 20, "adjust": "factor"}
    early, whole = (ts.track_clusters(part, **options) for part in (prices[:190], prices[::-1]))
    pd.testing.assert_frame_equal(whole.labels[: len(early.labels)], early.labels)
    assert whole.events["time"].isin(whole.labels.index).all()


def test_a_sparse_graph_stays_sparse():
    graphs = [ts.ssbm(3000, 3, 0.008, 0.05, seed=seed) for seed in range(2)]
    with LargestTensor() as watch:
        history = ts.track_clusters(graphs, model=ts.SPONGE(3))
    assert watch.largest < 3000**2 / 8 and history.events.empty


class OnDemand(Mapping):
    def __init__(self, stages):
        self.stages, self.made = stages, []

    def __getitem__(self, year):
        gc.collect()
        assert not any(made() for made in self.made[:-1])
        graph = ts.as_graph(planted(self.stages[year - 2000], year))
        self.made.append(weakref.ref(graph.edge_weight))
        return graph

    def __iter__(self):
        return iter(range(2000, 2000 + len(self)))

    def __len__(self):
        return len(self.stages)


def test_each_steps_result_is_worked_out_again():
    source = OnDemand([START, START, START.replace("a", "b")])
    history = ts.track_clusters(source, model=AUTO)
    result = history.result(2002)
    assert result.cluster_names == (0, 2) and result.k == 2
    assert (
        result.to_frame().set_index("node")["cluster"].to_dict()
        == history.labels.loc[2002].to_dict()
    )
    expected = ts.measure_quality(source[2002], result.labels // 2)
    assert result.quality.violated_edges == expected.violated_edges and "2 clusters" in str(result)
    assert torch.equal(result.assign(source[2002].to_dense()), result.labels)
    with pytest.raises(ValueError, match="from 2000 to 2002"):
        history.result(5)
    source.stages[1] = START[::-1]
    with pytest.raises(ValueError, match="have changed"):
        history.result(2001)


@pytest.mark.filterwarnings("ignore::torchsponge.SpongeWarning")
def test_a_held_node_has_no_confidence_and_a_history_pickles(noisy):
    history = pickle.loads(pickle.dumps(ts.track_clusters(noisy[:2], model=ts.SPONGE(3))))
    result, own = history.result(1), ts.SPONGE(3).analyze(noisy[1])
    is_free = result.confidence > 0
    assert not is_free.all() and torch.equal(result.confidence[is_free], own.confidence[is_free])
    assert adjusted_rand_score(result.labels[is_free], own.labels[is_free]) == 1


@pytest.mark.parametrize(
    "model",
    [
        ts.SPONGE("auto", refine="violations", max_k=None),
        ts.SPONGE("auto", refine="modularity"),
        ts.SPONGE(4, unassigned=True),
        ts.SPONGE(3, bystanders=True),
        ts.SPONGE("auto", min_size=12, max_k=4),
        ts.SPONGE(5),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::torchsponge.SpongeWarning")
def test_any_model_on_nodes_that_come_and_go(model):
    generator, groups = np.random.default_rng(0), np.array(list(START))
    graphs = []
    for step in range(7):
        groups = np.where(generator.random(72) < 0.2, generator.choice(list("abcde"), 72), groups)
        graphs.append(planted(np.where(generator.random(72) < 0.1, ".", groups), step, noise=2))
    history = ts.track_clusters(graphs, model=model)
    rows = [set(row[row >= 0]) for row in history.labels.to_numpy()]
    for step in range(1, 7):
        events = history.events[history.events["time"] == step]
        assert rows[step] - rows[step - 1] <= set().union(*events["after"])
        assert rows[step - 1] - rows[step] <= set().union(*events["before"])
        assert (rows[step] - rows[step - 1]).isdisjoint(set().union(*rows[:step]))
        sizes = history.result(step).quality.sizes
        assert len(sizes) <= (model.max_k or 72 if model.k == "auto" else model.k)
        assert sizes.min() >= model.min_size or not rows[step]


def test_other_containers_and_isolated_nodes():
    graphs = [nx.from_pandas_adjacency(planted(START, seed)) for seed in range(2)]
    graphs[1].add_node("lonely")
    history = ts.track_clusters(iter(graphs), model=ts.SPONGE(3))
    assert history.labels["lonely"].tolist() == [-1, -1] and history.events.empty
    with pytest.warns(ts.SpongeWarning, match="not in rising order"):
        ts.track_clusters({2001: graphs[0], 2000: graphs[0]}, model=ts.SPONGE(3))


@pytest.mark.parametrize(
    "data, options, message",
    [
        ([], {}, "no graphs"),
        ([planted(START, 0)], {"persistence": 2}, "from 0 to 1"),
        ([planted(START, 0)], {"model": 3}, "such as SPONGE"),
        ([planted(START, 0)], {"adjust": "beta"}, "needs window"),
        (planted(START, 0), {}, "needs window"),
        (ts.ssbm(20, 2, 0.5, 0.0), {}, "dict or list"),
        ([planted(START, 0), planted(START, 0).to_numpy()], {}, "In graph 1: No node has the name"),
        ({"May": np.zeros((3, 3))}, {}, "In graph May: The graph has no edges"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(ValueError, match=message):
        ts.track_clusters(data, **{"model": AUTO} | options)


def test_the_picture_has_a_shape_for_each_bar_and_stream():
    from matplotlib.figure import Figure

    history, _ = track(START, "a" * 18 + "d" * 12 + START[30:])
    ax = ts.plot.flows(history, ax=Figure().subplots())
    assert len(ax.collections[0].get_paths()) == 3 + 4 + 4
    assert sorted(text.get_text() for text in ax.texts) == list("0123")


@pytest.mark.parametrize("k", [10, "auto"])
def test_real_stocks_move_half_as_much_and_fit_as_well(data_dir, k, clusters_once):
    prices = ts.read_series(data_dir / "series/sp500_prices.csv")
    free, held = (
        measures.scores(measures.tracked(prices, k, persistence=p), prices) for p in (0, 0.5)
    )
    assert held["moved"] <= free["moved"] / 2 and held["fit"] >= free["fit"] - 0.01
    assert held["k changes"] <= free["k changes"] / 3


def test_newcomers_take_no_node_along_at_full_persistence():
    steps = [signs_of("aaaabbbb"), signs_of("aaacbbbbccccc")]
    held, moved = (
        ts.track_clusters(steps, model=ts.SPONGE("auto"), persistence=persistence).labels.iloc[1]
        for persistence in (1, 0.5)
    )
    assert held.tolist() == [0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 2]
    assert moved.tolist() == [0, 0, 0, 2, 1, 1, 1, 1, 2, 2, 2, 2, 2]


@pytest.mark.parametrize("changed", [np.s_[:], np.s_[[0, 5], [5, 0]]])
def test_flipped_signs_make_a_result_stale(changed):
    steps = [signs_of("aaaabbbb")]
    history = ts.track_clusters(steps, model=ts.SPONGE(2))
    assert history.result(0).k == 2
    steps[0][changed] *= -1
    with pytest.raises(ValueError, match="have changed"):
        history.result(0)


def test_an_id_is_one_node_as_a_number_and_as_text():
    steps = [ts.as_graph(signs_of("aaabbb"), names=names) for names in (range(6), "012345")]
    history = ts.track_clusters(steps, model=ts.SPONGE(2))
    assert history.labels.columns.tolist() == list(range(6)) and history.events.empty
