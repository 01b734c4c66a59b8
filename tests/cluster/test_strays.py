from pathlib import Path

import numpy as np
import pytest
import torch
from sklearn.metrics import adjusted_rand_score as ari

import torchsponge as ts
from tests.grouped import correlations, grouped_series

SIZES = [100, 70, 50, 30]


@pytest.mark.parametrize(
    "options",
    [{"k": 4}, {"k": "auto"}, {"k": "auto", "refine": "modularity"}, {"k": 4, "refine": None}],
    ids=str,
)
def test_as_many_strays_as_members(options):
    series, truth = grouped_series(SIZES, strays=250, loading=0.8)
    result = ts.SPONGE(unassigned=True, **options).analyze(correlations(series))
    assert ari(truth, result.labels) > 0.9 and result.k == 4
    assert (result.labels[truth < 0] == -1).float().mean() > 0.95
    assert result.quality.sizes.sum() == (result.labels >= 0).sum()
    assert f"{(result.labels < 0).sum()} are unassigned (-1)" in str(result)
    assert ts.SignedSpectral(**result.options).cluster(correlations(series)).equal(result.labels)


@pytest.mark.parametrize("seed", [5, 8])
def test_strays_cut_no_group_in_two(seed):
    series, truth = grouped_series([200, 150, 100, 50], strays=500, seed=seed)
    result = ts.SPONGE("auto", unassigned=True).analyze(correlations(series))
    assert result.k == 4 and ari(truth, result.labels) > 0.98


@pytest.mark.parametrize("seed", range(3))
def test_without_strays_next_to_none_are_lost(seed):
    series, _ = grouped_series(SIZES, loading=0.6, seed=seed)
    for graph in (correlations(series), ts.ssbm(500, 4, 0.1, 0.1, seed=seed)):
        assert (ts.SPONGE(4, unassigned=True).cluster(graph) < 0).float().mean() < 0.02


def test_noise_alone_has_no_members():
    series, _ = grouped_series([1], strays=300)
    with pytest.warns(ts.SpongeWarning, match="every node is unassigned"):
        result = ts.SPONGE(3, unassigned=True).analyze(correlations(series))
    assert (result.labels == -1).all() and "all are unassigned" in str(result)
    assert (result.assign(correlations(series)[:5]) == -1).all()


def test_a_spare_cluster_is_not_filled_with_noise():
    series, truth = grouped_series(SIZES, strays=250)
    labels = ts.SPONGE(5, unassigned=True).cluster(correlations(series)).numpy()
    assert ari(truth, labels) > 0.9
    assert all((truth[labels == cluster] >= 0).mean() > 0.9 for cluster in range(5))


def test_groups_that_are_no_camps_point_to_unassigned():
    folder = Path(__file__).parent
    graph = ts.correlation_graph(ts.read_series(folder / "noise_camps.csv"), returns="raw")
    assert "try unassigned=True" in str(ts.SPONGE(3, bystanders=True).analyze(graph))
    truth = [int(name[3]) if name.startswith("mod") else -1 for name in graph.names]
    assert ari(truth, ts.SPONGE(3, unassigned=True).cluster(graph)) > 0.95


def test_known_nodes_stay_and_nodes_without_edges_leave():
    series, truth = grouped_series(SIZES, strays=100)
    matrix = np.pad(correlations(series), (0, 1))
    stray = int(np.flatnonzero(truth < 0)[0])
    known = dict.fromkeys([*np.flatnonzero(truth == 1)[:3].tolist(), stray], 7)
    labels = ts.SPONGE(4, unassigned=True).cluster(matrix, known=known)
    assert labels[stray] == 7 and labels[-1] == -1 and ari(truth, labels[:-1]) > 0.9
    assert (labels[:-1][truth == 1] == 7).all()


def test_a_batch_gives_what_each_graph_gets():
    tables = [grouped_series([40, 30], strays=40, seed=seed)[0] for seed in range(2)]
    graphs, model = [ts.as_graph(correlations(t)) for t in tables], ts.SPONGE(2, unassigned=True)
    assert model.cluster(ts.collate(graphs)).equal(torch.cat([*map(model.cluster, graphs)]))


def test_it_is_not_for_camps():
    with pytest.raises(ValueError, match="Drop one of them"):
        ts.SPONGE(2, unassigned=True, bystanders=True)


def test_a_second_cut_goes_by_the_members_alone():
    """The smallest group is too faint to keep, and the others are fewer than Ward's sample."""
    series, truth = grouped_series([200, 150, 100, 70, 50, 30], strays=600, loading=0.5)
    assert ari(truth, ts.SPONGE(6, unassigned=True).cluster(correlations(series))) > 0.8
