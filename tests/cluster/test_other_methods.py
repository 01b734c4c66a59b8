"""The geometric mean, the semidefinite program and the MBO scheme."""

import numpy as np
import pytest
import torch
from scipy.linalg import eigh, inv, sqrtm
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from tests.reference import noisy_blocks

WITHOUT_GRADIENT = ["geometric_mean", "sdp"]
VARIANTS = [{"method": "geometric_mean"}, {"method": "sdp"}, {"refine": "mbo"}]


@pytest.mark.parametrize("options", VARIANTS, ids=str)
@pytest.mark.parametrize("build", [ts.SignedSpectral, ts.SignedSpectral.paper])
def test_a_block_model_is_recovered(build, options, device):
    graph = ts.ssbm(600, 3, 0.1, 0.1)
    assert adjusted_rand_score(graph.y, build(3, **options).cluster(graph.to(device)).cpu()) > 0.99


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_batches_isolated_nodes_and_units(options):
    graphs = [np.pad(noisy_blocks(n, 3, p=0.6, eta=0.1, seed=n)[0], (0, 1)) for n in (30, 31)]
    model = ts.SignedSpectral.paper(3, **options)
    alone = torch.cat([model.cluster(1e20 * graph) for graph in graphs])
    batch = ts.collate([ts.as_graph(graph) for graph in graphs])
    assert torch.equal(model.cluster(batch), alone) and not model(batch)[[30, 62]].any()


@pytest.mark.parametrize("regularization", [0.0, 1.0])
def test_the_geometric_mean_against_scipys_square_roots(regularization):
    matrix = noisy_blocks(40, 3, p=0.7, eta=0.2, seed=0)[0]

    def shifted(part, sign):
        scale = (part.sum(1) + regularization * part.sum(1).mean()) ** -0.5
        return (1 + 1e-6) * np.eye(40) + sign * part * np.outer(scale, scale)

    root = sqrtm(shifted(matrix.clip(0), -1))
    values, vectors = eigh(
        root @ sqrtm(inv(root) @ shifted((-matrix).clip(0), 1) @ inv(root)) @ root
    )
    model = ts.SignedSpectral(3, method="geometric_mean", regularization=regularization)
    found = model.spectrum(matrix)
    np.testing.assert_allclose(found.values, values[:3], rtol=1e-6)
    np.testing.assert_allclose(
        np.abs(vectors[:, :3].T @ found.vectors.numpy()), np.eye(3), atol=1e-6
    )


def test_the_geometric_mean_refuses_a_large_graph():
    with pytest.raises(ValueError, match="at most 5,000 nodes.*sponge_sym"):
        ts.SignedSpectral(2, method="geometric_mean").cluster(ts.ssbm(6000, 2, 0.005, 0.1))


@pytest.mark.parametrize("k, eta", [(2, 0.1), (3, 0.3), (5, 0.5)])
def test_the_sdp_reaches_a_convex_solvers_optimum(k, eta):
    import cvxpy

    matrix = noisy_blocks(40, k, p=0.5, eta=eta, seed=k)[0]
    gram = cvxpy.Variable((40, 40), PSD=True)
    problem = cvxpy.Problem(cvxpy.Maximize(cvxpy.trace(matrix @ gram)), [cvxpy.diag(gram) == 1])
    optimum = problem.solve(cvxpy.SCS, eps=1e-8)
    for tol, error in ((None, 1e-4), (1e-8, 1e-6)):
        factor = ts.SignedSpectral.paper(k, method="sdp", tol=tol).analyze(matrix).embedding.numpy()
        np.testing.assert_allclose((factor**2).sum(1), 1)
        assert (matrix * (factor @ factor.T)).sum() == pytest.approx(optimum, rel=error)


def test_the_sdp_takes_a_large_sparse_graph():
    graph = ts.ssbm(100_000, 3, 0.0002, 0.05)
    result = ts.SignedSpectral.paper(3, method="sdp").analyze(graph)
    assert result.spectrum.converged and adjusted_rand_score(graph.y, result.labels) > 0.9


def test_the_sdp_says_when_it_stops_short_or_sees_one_cluster():
    graph = ts.ssbm(200, 3, 0.2, 0.3)
    with pytest.warns(ts.ConvergenceWarning, match="SDP did not converge"):
        assert not ts.SignedSpectral(3, method="sdp", max_iter=2).spectrum(graph).converged
    with pytest.warns(ts.SpongeWarning, match="Only 1 of the k=3"):
        ts.SignedSpectral(3, method="sdp").cluster(graph.to_dense().abs())


@pytest.mark.parametrize("method", WITHOUT_GRADIENT)
def test_training_is_refused_by_name(method):
    message = f'method="{method}" has no gradient'
    for layer in (ts.SPONGEEmbedding, ts.SPONGEFeatures, ts.AddSPONGEEmbedding):
        with pytest.raises(ValueError, match=message):
            layer(2, method=method)
    with pytest.raises(ValueError, match=message):
        ts.SPONGEPairFeatures(2, 4, method=method)
    matrix, model = ts.ssbm(30, 2, 0.8, 0.1).to_dense(), ts.SignedSpectral(2, method=method)
    labels = model.cluster(matrix)
    with pytest.raises(ValueError, match=message):
        model(matrix.requires_grad_())
    assert torch.equal(model.cluster(matrix), labels)


def test_mbo_keeps_small_clusters_and_known_nodes():
    loadings = np.c_[np.ones(60), np.eye(3)[np.repeat([0, 1, 2], [40, 14, 6])]]
    rng = np.random.default_rng(0)
    matrix = np.corrcoef(loadings @ rng.normal(size=(4, 300)) + rng.normal(size=(60, 300)))
    model = ts.SPONGE(3, refine="mbo")
    assert model.cluster(matrix).bincount().tolist() == [40, 14, 6]
    assert model.cluster(matrix, known={0: 0, 1: 0, 2: 1, 40: 1, 41: 1})[2] == 1
