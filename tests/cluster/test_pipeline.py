"""The whole route: what must not change its labels, and awkward graphs."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import torch
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from tests import awkward, reference
from tests.reference import factor_model, noisy_blocks, same_partition, triangles

HERE = Path(__file__).parent


def named_clusters(result):
    return set(result.to_frame().groupby("cluster")["node"].agg("".join))


MAKERS = [ts.SPONGE, ts.SPONGE.paper]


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


def test_order_and_scale_change_no_cluster():
    matrix = factor_model([30, 25, 20, 15], strength=0.3, market=0.5)[0]
    expected, order = ts.SPONGE(6).cluster(matrix), np.random.default_rng(0).permutation(90)
    assert same_partition(ts.SPONGE(6).cluster(matrix[np.ix_(order, order)]), expected[order])
    for scale in (1e-20, 1e25):
        assert torch.equal(ts.SPONGE(6).cluster((scale * matrix).astype(np.float32)), expected)


def test_many_clusters_with_few_positive_edges_beat_the_published_method():
    graph = ts.ssbm(2000, 25, 0.025, 0.0)
    default, published = (
        adjusted_rand_score(graph.y, model.cluster(graph))
        for model in (ts.SPONGE(25), ts.SPONGE.paper(25, symmetric=True))
    )
    assert default > published + 0.1


def test_the_fewest_conflicts_keep_a_pair_apart_and_still_heed_the_rest():
    matrix, truth = noisy_blocks(300, 3, p=0.2, eta=0.2)
    matrix[0, 3] = matrix[3, 0] = -1e12
    labels = ts.SPONGE(3, refine="violations").cluster(matrix)
    conflicts = ts.measure_quality(matrix, labels).violated_weight
    truth[0] = 1
    assert labels[0] != labels[3] and conflicts <= ts.measure_quality(matrix, truth).violated_weight


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("symmetric", [False, True])
def test_small_cases(make, symmetric):
    joined = sp.block_diag([triangles(1)] * 2).toarray()
    joined[2, 3] = joined[3, 2] = 0.1
    result = make(2, symmetric=symmetric).analyze(joined)
    assert result.labels.tolist() == [0, 0, 0, 1, 1, 1] and result.embedding.isfinite().all()
    assert make(2, symmetric=symmetric).cluster([[0, -1], [-1, 0]]).tolist() == [0, 1]


@pytest.mark.parametrize("make", MAKERS)
def test_an_isolated_node_is_reported_and_changes_nothing(make):
    result = make(2).analyze(np.pad(triangles(2), (1, 0)))
    assert result.labels.tolist() == [0, 0, 0, 0, 1, 1, 1] and result.isolated.tolist() == [0]
    assert result.confidence[0] == 0 and not result.embedding[0].any()
    torch.testing.assert_close(
        result.spectrum.values, make(2).analyze(triangles(2)).spectrum.values
    )


@pytest.mark.parametrize("refine", ["auto", None])
@pytest.mark.parametrize("n, strays", [(120, 60), (900, 1500)])
def test_stray_components_do_not_hide_the_clusters(n, strays, refine):
    matrix, labels = noisy_blocks(n, 3, p=30 / n, eta=0.02, weighted=False)
    pairs = [np.array([[0, sign], [sign, 0]]) for sign in (1, -1)] * (strays // 2)
    with pytest.warns(ts.SpongeWarning, match=f"{strays + 1:,} connected components"):
        found = ts.SPONGE(3, refine=refine).cluster(sp.block_diag([matrix, *pairs]))
    assert adjusted_rand_score(labels, found[:n]) > 0.97


@pytest.mark.filterwarnings("ignore:The last eigenvalue")
def test_disjoint_copies_repeat_exactly():
    with pytest.warns(ts.SpongeWarning, match="2 connected components"):
        runs = [ts.SPONGE(2).cluster(sp.block_diag([triangles(2)] * 2)) for _ in range(10)]
    assert all(torch.equal(run, runs[0]) for run in runs)


def test_too_many_clusters_for_the_structure_warns():
    with pytest.warns(ts.SpongeWarning) as caught:
        labels = ts.SPONGE(4).cluster(triangles(2))
    assert len(labels.unique()) == 4 or any("k=4" in str(each.message) for each in caught)


@pytest.mark.parametrize("n", [60, 900])
@pytest.mark.parametrize("refine", ["auto", "violations"])
def test_no_side_effects_and_no_stray_allocations(n, refine):
    matrix = torch.tensor(noisy_blocks(n, 3, p=min(0.8, 60 / n), weighted=False)[0])
    copy, torch_state, numpy_state = matrix.clone(), torch.get_rng_state(), np.random.get_state()
    expected = ts.SPONGE("auto", refine=refine).cluster(matrix)
    with torch.device("meta"):
        result = ts.SPONGE("auto", refine=refine).analyze(matrix)
    assert torch.equal(result.labels, expected) and result.k == 3 and torch.equal(matrix, copy)
    assert torch.equal(torch.get_rng_state(), torch_state)
    np.testing.assert_equal(np.random.get_state(), numpy_state)


def test_labels_stay_on_the_device_and_fall_in_size(device):
    graph = ts.ssbm(900, 3, 0.1, 0.02, sizes=[100, 500, 300]).to(device)
    labels = ts.SPONGE(3).cluster(graph)
    assert labels.dtype == torch.int64 and labels.device == device
    assert labels.bincount().tolist() == [500, 300, 100]


def test_a_batch_is_clustered_graph_by_graph():
    graphs = [ts.ssbm(n, 3, 0.5, 0.02, seed=n) for n in (30, 45)]
    expected = torch.cat([ts.SPONGE(3).cluster(graph) for graph in graphs])
    assert torch.equal(ts.SPONGE(3).cluster(ts.collate(graphs)), expected)
    assert ts.SPONGE(3)(ts.collate(graphs)).shape == (75, 2)
    with pytest.raises(ValueError, match="batch of 2"):
        ts.SPONGE(3).analyze(ts.collate(graphs))


@pytest.mark.parametrize("method", reference.METHODS)
@pytest.mark.parametrize("make", [ts.SignedSpectral, ts.SignedSpectral.paper])
def test_no_partition_depends_on_order_scale_container_or_solver(method, make):
    matrix = noisy_blocks(450, 3, p=0.15, eta=0.08)[0]
    expected = make(3, method=method).cluster(matrix).numpy()
    order = np.random.default_rng(0).permutation(450)
    shuffled = make(3, method=method).cluster(matrix[np.ix_(order, order)])
    assert same_partition(shuffled, expected[order])
    for scale in (1e-20, 3.0, 1e25):
        for solver in ("dense", "lobpcg"):
            scaled = sp.coo_array((scale * matrix).astype(np.float32))
            assert same_partition(make(3, method=method, solver=solver).cluster(scaled), expected)


@pytest.mark.parametrize("seed", range(28))
def test_awkward_graphs_get_valid_results(seed):
    _, matrix, method, count, options, _ = awkward.case(seed)
    k, refine = [count, "auto"][seed % 3 == 0], ["auto", "likelihood", "violations"][seed // 3 % 3]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ts.SpongeWarning)
        result = ts.SignedSpectral(k, method=method, refine=refine, **options).analyze(matrix)
    assert result.labels.min() == 0 and result.labels.max() < result.k and result.spectrum.converged
    assert result.embedding.isfinite().all()
    assert ((result.confidence >= 0) & (result.confidence <= 1)).all()
