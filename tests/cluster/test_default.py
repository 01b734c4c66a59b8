"""The default on graphs whose weights are similarities."""

from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.cluster.hierarchy import fcluster, is_valid_linkage, linkage
from sklearn.metrics import adjusted_rand_score, silhouette_score

import torchsponge as ts
from tests.reference import factor_model, noisy_blocks, same_partition
from torchsponge.cluster.assign.centres import silhouette
from torchsponge.cluster.assign.ward import ward

HERE = Path(__file__).parent


def named_clusters(result):
    return set(result.to_frame().groupby("cluster")["node"].agg("".join))


@pytest.mark.parametrize("entry", [-0.01, -1e-9, 0.0, 1e-9])
@pytest.mark.parametrize("k", [3, "auto"])
def test_one_negative_entry_changes_nothing(entry, k):
    table = ts.read_graph(HERE / "one_negative.csv").to_pandas()
    table.loc["a", "d"] = table.loc["d", "a"] = entry
    assert named_clusters(ts.SPONGE(k).analyze(table)) == {"abc", "def", "ghi"}


@pytest.mark.parametrize("k", [4, "auto"])
def test_a_stray_node_hides_nothing(k):
    found = named_clusters(ts.SPONGE(k).analyze(ts.read_graph(HERE / "auto_stray.csv")))
    assert {cluster.replace("m", "") for cluster in found} - {""} == {"abcd", "efgh", "ijkl"}


@pytest.mark.parametrize("k", [4, "auto"])
@pytest.mark.parametrize("seed", range(3))
def test_an_unrelated_series_changes_no_other_label(k, seed):
    matrix, truth = factor_model([30, 20, 12, 8, 1], market=1.5, seed=seed)
    matrix[-1] = matrix[:, -1] = np.random.default_rng(seed).normal(0, 0.06, len(matrix))
    for adj in (matrix, matrix[:-1, :-1]):
        assert same_partition(ts.SPONGE(k).cluster(adj)[:70], truth[:70])


@pytest.mark.parametrize("k", [3, "auto"])
@pytest.mark.parametrize("sign", [1, -1])
def test_tiny_entries_do_not_move_a_sparse_graph_of_one_sign(k, sign):
    matrix = (sign * noisy_blocks(240, 3, p=0.3, eta=0.1, weighted=False)[0]).clip(0) * sign
    expected = ts.SPONGE(k).cluster(matrix)
    one, everywhere = matrix.copy(), matrix + 1e-9 * noisy_blocks(240, 2, p=1, eta=0.5)[0]
    other = np.flatnonzero(matrix[0] == 0)[5]
    one[0, other] = one[other, 0] = -sign * 1e-9
    assert expected.max() == 2
    assert all(torch.equal(ts.SPONGE(k).cluster(adj), expected) for adj in (one, everywhere))


@pytest.mark.parametrize("sizes", [[40] * 5, [270, 20, 10], [500, 10, 10], [1500, 900, 60, 20]])
@pytest.mark.parametrize("market", [0, 1])
def test_uneven_groups_with_and_without_a_common_factor(sizes, market):
    matrix, truth = factor_model(sizes, market=market)
    result = ts.SPONGE(len(sizes)).analyze(matrix)
    assert adjusted_rand_score(truth, result.labels) > 0.99
    assert result.method == "sponge" and result.options["refine"] is None
    assert result.embedding.shape == result.spectrum.vectors.shape


def test_order_and_scale_change_no_cluster():
    matrix = factor_model([30, 25, 20, 15], strength=0.3, market=0.5)[0]
    expected, order = ts.SPONGE(6).cluster(matrix), np.random.default_rng(0).permutation(90)
    assert same_partition(ts.SPONGE(6).cluster(matrix[np.ix_(order, order)]), expected[order])
    for scale in (1e-20, 1e25):
        assert torch.equal(ts.SPONGE(6).cluster((scale * matrix).astype(np.float32)), expected)


def test_every_face_gets_the_default():
    matrix = factor_model([30, 25, 20], strength=0.3, market=1.0)[0]
    expected = ts.SPONGE(4).cluster(matrix)
    assert not torch.equal(expected, ts.SPONGE(4, symmetric=True).cluster(matrix))
    assert torch.equal(ts.SignedSpectral(4).cluster(matrix), expected)
    assert ts.SignedSpectralClustering(4).fit_predict(matrix).tolist() == expected.tolist()


def test_many_clusters_with_few_positive_edges_beat_the_published_method():
    graph = ts.ssbm(2000, 25, 0.025, 0.0)
    default, published = (
        adjusted_rand_score(graph.y, model.cluster(graph))
        for model in (ts.SPONGE(25), ts.SPONGE.paper(25, symmetric=True))
    )
    assert default > published + 0.1


@pytest.mark.parametrize("seed", range(3))
def test_ward_with_masses_is_scipys_on_repeated_points(seed):
    rng = np.random.default_rng(seed)
    points, counts = rng.uniform(-0.5, 0.5, (2, 60, 3)), rng.integers(0, 4, (2, 60))
    found = ward(torch.tensor(points), torch.tensor(counts).double(), 7)[0].numpy()
    for labels, rows, repeats in zip(found, points, counts, strict=True):
        expected = fcluster(linkage(rows.repeat(repeats, 0), "ward"), 7, "maxclust")
        assert same_partition(labels.repeat(repeats), expected)


def test_the_silhouette_is_scikit_learns():
    points = torch.randn(1, 50, 4, generator=torch.Generator().manual_seed(0)).double()
    points /= points.norm(dim=2, keepdim=True)
    labels = points[..., :3].argmax(2).index_fill_(1, torch.tensor([7]), 3)
    found, _ = silhouette(points, torch.ones(1, 50).double(), labels, 4)
    assert float(found) == pytest.approx(silhouette_score(points[0], labels[0], metric="cosine"))


def test_the_tree_and_the_alternatives_show_the_coarser_scale():
    rng, fine = np.random.default_rng(0), np.arange(120) % 6
    series = rng.normal(size=(500, 120)) + 0.6 * rng.normal(size=(500, 6))[:, fine]
    result = ts.SPONGE("auto").analyze(
        np.corrcoef((series + rng.normal(size=(500, 2))[:, fine % 2]).T)
    )
    assert result.k == 6 and 2 in result.k_evidence.alternatives
    assert "Besides k=6, there is a coarser scale at k=2" in str(result)
    assert is_valid_linkage(result.tree) and result.tree.shape == (5, 4)
    assert same_partition(fcluster(result.tree, 2, "maxclust")[result.labels], fine % 2)


def test_a_nested_block_model_names_its_coarser_level():
    rng, fine = np.random.default_rng(0), np.arange(900) % 6
    friendly = np.where(
        fine[:, None] == fine, 0.98, np.where(fine[:, None] % 2 == fine % 2, 0.6, 0.05)
    )
    upper = np.triu(
        np.where(rng.random((900, 900)) < friendly, 1, -1) * (rng.random((900, 900)) < 0.38), 1
    )
    result = ts.SPONGE("auto").analyze(upper + upper.T)
    assert result.k == 6 and result.k_evidence.alternatives == (2,)


@pytest.mark.filterwarnings("ignore::torchsponge.SpongeWarning")
@pytest.mark.parametrize("n, k, p", [(60, 3, 0.9), (1000, 2, 0.05), (2000, 20, 0.005)])
def test_clusters_cut_from_noise_are_called_weak(n, k, p):
    noise, planted = (ts.SPONGE(k).analyze(ts.ssbm(n, k, p, eta)) for eta in (0.5, 0.02))
    assert 0 < noise.quality.over_chance < 1 and "weak" in str(noise)
    assert k == 20 or (planted.quality.over_chance > 1 and "weak" not in str(planted))


def test_the_summary_puts_findings_first_and_the_solver_last():
    lines = str(ts.SPONGE("auto").analyze(factor_model([20, 20, 20])[0])).splitlines()
    openings = [line.split()[0] for line in lines]
    assert openings[:3] == ["3", "Why", "How"] and "solver" in lines[-1]
    assert openings.index("Next:") < openings.index("Details:")
