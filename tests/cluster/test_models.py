import json
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
import torch
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from tests import awkward, reference
from tests.reference import noisy_blocks, same_partition, triangles
from torchsponge.cluster.assign.kmeans import kmeans

MAKERS = [ts.SPONGE, ts.SPONGE.paper]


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


@pytest.mark.parametrize(
    "options, adj, message",
    [
        ({"k": 7}, triangles(2), "k=7 is more than the 6 nodes"),
        ({"k": 0}, None, "k must"),
        ({"k": 2.5}, None, "k must"),
        ({"k": "best"}, None, "'auto'"),
        ({"k": 2, "dim": 9}, triangles(2), "dim=9"),
        ({"k": 2, "tau_pos": 0}, None, "tau_pos"),
        ({"k": 2, "tau_neg": float("nan")}, None, "tau_neg"),
        ({"k": 2, "regularization": -1}, None, "regularization"),
        ({"k": 2, "method": "spong"}, None, "method must be one of"),
        ({"k": 2, "solver": "arpack"}, None, "solver"),
        ({"k": 2, "refine": True}, None, "refine"),
        ({"k": 2, "tol": 0}, None, "tol"),
        ({"k": 2}, np.eye(3), "no edges"),
    ],
)
def test_bad_options(options, adj, message):
    with pytest.raises(ValueError, match=message):
        ts.SignedSpectral(**options).cluster(adj)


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


def test_quality_against_the_dense_formulas():
    matrix = noisy_blocks(40, 3, p=0.6, eta=0.2)[0]
    result = ts.SPONGE(3, tau_pos=0.5, tau_neg=2.0).analyze(matrix)
    quality, members = result.quality, np.eye(3)[result.labels]

    def objective(method):
        p, q = reference.pencil(matrix, method, 0.5, 2.0)
        return (np.diag(members.T @ p @ members) / np.diag(members.T @ q @ members)).sum()

    violated = np.where(members @ members.T > 0, matrix < 0, matrix > 0)
    assert quality.violated_edges == violated.sum() // 2
    assert quality.violated_weight == pytest.approx(np.abs(matrix[violated]).sum() / 2)
    assert quality.sponge_objective == pytest.approx(objective("sponge"))
    assert quality.bnc_objective == pytest.approx(objective("bnc"))
    for sign, name in ((1, "positive"), (-1, "negative")):
        between = members.T @ np.maximum(sign * matrix, 0) @ members
        np.testing.assert_allclose(getattr(quality, f"{name}_inside"), between.diagonal() / 2)
        outside = between.sum(1) - between.diagonal()
        np.testing.assert_allclose(getattr(quality, f"{name}_outside"), outside)
    assert str(result).startswith("3 clusters of 40 nodes") and len(str(result).splitlines()) < 12
    assert json.loads(json.dumps(result.to_dict()))["quality"]["sizes"] == quality.sizes.tolist()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dim", [2, 19])
def test_kmeans_matches_ten_restarts(seed, dim):
    rng = np.random.default_rng(seed)
    centres, shares = rng.normal(size=(20, dim)), rng.dirichlet(np.full(20, 2))
    points = centres[rng.choice(20, 2000, p=shares)] + rng.normal(size=(2000, dim)) * 0.03 * dim
    restarts = KMeans(20, n_init=10, random_state=0).fit(points)
    assert kmeans(torch.tensor(points).float()[None], 20).inertia < 1.03 * restarts.inertia_


def test_kmeans_escapes_a_cut_along_a_vector_of_noise():
    graph = ts.ssbm(5000, 3, 0.023, 0.05, seed=968005474)
    assert same_partition(ts.SPONGE.paper(3, symmetric=True, dim=3).cluster(graph), graph.y)
