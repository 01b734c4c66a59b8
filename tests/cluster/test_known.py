import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import torch
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts

NAMES = list("abcdefg")
# Three friendly pairs, hostile to each other, and a node without edges.
PAIRS = np.pad(2 * np.kron(np.eye(3), np.ones((2, 2))) - 1, (0, 1))


def every(step, labels):
    return labels.where(torch.arange(len(labels), device=labels.device) % step == 0, -1)


@pytest.mark.parametrize("k", [4, "auto"])
@pytest.mark.parametrize("refine", ["auto", "likelihood", "modularity", "violations", None])
def test_own_numbers_stay_and_a_group_without_known_members_is_found(k, refine, device):
    graph = ts.ssbm(400, 4, 0.2, 0.05).to(device)
    truth = graph.y.new_tensor([70, 0, 5, 1])[graph.y]
    known = every(10, truth).masked_fill(truth == 1, -1)
    known[1] = truth[1] = 5  # against all its edges
    model = ts.SPONGE(k, refine=refine)
    result = model.analyze(graph, known=known)
    assert torch.equal(result.labels, truth) and torch.equal(
        model.cluster(graph, known=known), truth
    )
    assert result.cluster_names == (0, 1, 5, 70) and result.k == 4
    assert result.quality.sizes.tolist() == [100, 100, 101, 99] and result.confidence[1] == 1


def test_groups_that_are_not_the_graphs_own_clusters_are_learned():
    graph = ts.ssbm(1500, 6, 0.06, 0.1)
    wanted = graph.y % 2
    assert adjusted_rand_score(wanted, ts.SPONGE(2).cluster(graph)) < 0.5
    assert (ts.SPONGE(2).cluster(graph, known=every(20, wanted)) == wanted).double().mean() > 0.98


def test_known_nodes_help_on_a_hard_block_model():
    graph = ts.ssbm(2000, 5, 0.005, 0.12).largest_component()
    known = every(5, graph.y)
    unaided, aided = (
        adjusted_rand_score(graph.y[known < 0], ts.SPONGE(5).cluster(graph, known=each)[known < 0])
        for each in (None, known)
    )
    assert aided > unaided + 0.05


@pytest.mark.parametrize(
    "known",
    [
        {"c": "red", "a": "blue", "g": "red"},
        pd.Series({"a": "blue", "b": None, "c": "red", "g": "red"}),
        ["blue", None, "red", "", -1, np.nan, "red"],
    ],
)
def test_names(known):
    result = ts.SPONGE(3).analyze(ts.as_graph(PAIRS, names=NAMES), known=known)
    assert result.labels.tolist() == [0, 0, 1, 1, 2, 2, 1]
    assert list(result.to_frame()["cluster"][::2]) == ["blue", "red", "new 1", "red"]
    assert "3 of them known" in str(result) and "new 1" in str(result)


def test_a_group_whose_only_node_has_no_edges():
    assert ts.SPONGE(4).cluster(PAIRS, known={6: 0, 0: 1, 2: 3}).tolist() == [1, 1, 3, 3, 2, 2, 0]


def test_automatic_k_is_at_least_the_known_groups():
    result = ts.SPONGE("auto").analyze(ts.ssbm(200, 2, 0.3, 0.5), known={0: 0, 1: 1, 2: 2})
    assert result.k == 3 and "3 groups are known" in str(result)


def test_nothing_known_changes_nothing_and_batches_share_the_numbers():
    graphs = [ts.ssbm(60, 3, 0.5, 0.0, seed=seed) for seed in range(3)]
    batch, model = ts.collate(graphs), ts.SPONGE(3)
    assert torch.equal(model.cluster(batch, known=torch.full((180,), -1)), model.cluster(batch))
    known = every(7, 2 - batch.y).masked_fill(batch.batch == 2, -1)
    labels = model.cluster(batch, known=known)
    assert torch.equal(labels[:120], 2 - batch.y[:120])
    assert adjusted_rand_score(graphs[2].y, labels[120:]) == 1
    estimator = ts.SignedSpectralClustering(3)
    assert (estimator.fit_predict(graphs[0], known=known[:60]) == labels[:60].numpy()).all()


@pytest.mark.parametrize(
    "known, message",
    [
        ({"a": 0, "zed": 1}, "1 node.* lacks, such as 'zed'"),
        ([0, 1, 2, 3, -1, -1, -1], "4 groups, which is more than k=3"),
        ([0, 1], "each of the 7 nodes"),
        ([0, -2, 1, 1, 1, 1, 1], "holds -2"),
        ([0.5] * 7, "holds 0.5"),
        (torch.ones(7, dtype=torch.bool), "mask"),
        (pd.Series([0, 1], index=["a", "a"]), "'a' in both 0 and 1"),
        (pd.DataFrame({"group": [0]}), "column of groups"),
    ],
)
def test_bad_input(known, message):
    with pytest.raises(ValueError, match=message):
        ts.SPONGE(3).cluster(ts.as_graph(PAIRS, names=NAMES), known=known)


def test_groups_known_only_from_nodes_without_edges_name_the_other_clusters():
    graph = ts.ssbm(60, 2, 0.5, 0.0)
    matrix = np.pad(graph.to_dense().numpy(), (0, 2))
    assert ts.SPONGE(2).cluster(matrix, known={0: 0, 60: 1})[:61].tolist() == [0] * 30 + [1] * 31
    with pytest.warns(ts.SpongeWarning, match="which cluster got that name is arbitrary"):
        result = ts.SPONGE(2).analyze(matrix, known={60: 0, 61: 1})
    assert result.k == 2 and result.quality.sizes.tolist() == [31, 31]
    assert adjusted_rand_score(graph.y, result.labels[:60]) == 1


def test_known_groups_do_not_make_a_lump_pass_for_k_groups(data_dir):
    """Nearly all weights are positive, so a contraction leaves one lump and the known nodes."""
    matrix = sp.load_npz(data_dir / "fin_ynet/fin_ynet2002_adj.npz").toarray()
    sectors = np.load(data_dir / "fin_ynet/fin_ynet2002_labels.npy")
    known = np.where(np.arange(len(sectors)) % 10 == 0, sectors, -1)
    known[np.unique(sectors, return_index=True)[1]] = np.unique(sectors)
    assert adjusted_rand_score(sectors, ts.SPONGE(10).cluster(matrix, known=known)) > 0.35
