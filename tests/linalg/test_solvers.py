import numpy as np
import pytest
import scipy.sparse as sp
import torch

import torchsponge as ts
from tests import awkward, reference
from tests.reference import edges_of, noisy_blocks, same_partition, signed_path, triangles

A, LABELS = noisy_blocks(150, 4, p=0.2)


def model(k=4, **options):
    return ts.SPONGE.paper(k, **{"solver": "lobpcg", **options})


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("solver", ["dense", "lobpcg"])
@pytest.mark.parametrize("regularization", [0.0, 0.7])
@pytest.mark.parametrize("method", reference.METHODS)
def test_every_method_solver_and_dtype_matches_lapack(
    method, regularization, solver, dtype, device
):
    options = {"tau_pos": 0.6, "tau_neg": 1.7, "regularization": regularization}
    matrix = torch.tensor(A, device=device).to(dtype)
    found = ts.SignedSpectral(6, method=method, solver=solver, tol=1e-8, **options).spectrum(
        matrix, 5
    )
    exact = matrix.double().cpu().numpy()
    assert found.converged and found.solver == solver and found.vectors.device == device
    values, vectors = found.values.cpu().numpy(), found.vectors.cpu().numpy()
    np.testing.assert_allclose(
        values, reference.eigenvalues(exact, method, 5, **options), atol=1e-9
    )
    p, q = reference.pencil(exact, method, **options)
    np.testing.assert_allclose(vectors.T @ q @ vectors, np.eye(5), atol=1e-9)
    np.testing.assert_allclose(p @ vectors, q @ vectors * values, atol=1e-6)


@pytest.mark.parametrize(
    "count, symmetric, expected",
    [
        (2, False, [3 / 8, *[6 / 5] * 4, 3 / 2]),
        (2, True, [1 / 3, 1, *[5 / 4] * 4]),
        (3, False, [6 / 11, 6 / 11, *[9 / 8] * 6, 3]),
        (3, True, [2 / 5, 2 / 5, 1, *[5 / 4] * 6]),
    ],
)
@pytest.mark.parametrize("dtype", [torch.int64, torch.float32, torch.float64])
def test_triangles_have_their_closed_form(count, symmetric, expected, dtype):
    index, weight = edges_of(triangles(count))
    sponge = ts.SPONGE.paper(count, symmetric=symmetric)
    for adj in (torch.tensor(triangles(count)).to(dtype), (index, weight.to(dtype))):
        np.testing.assert_allclose(sponge.spectrum(adj, 3 * count).values, expected, rtol=1e-6)
        assert sponge.cluster(adj).tolist() == np.repeat(range(count), 3).tolist()


@pytest.mark.parametrize("max_iter", [1, None])
def test_residuals_are_the_true_ones(max_iter, recwarn):
    path = signed_path(500)
    found = model(symmetric=True, max_iter=max_iter, tol=1e-4).spectrum(path, 3)
    p, q = reference.pencil(path, "sponge_sym")
    for value, vector, claimed in zip(found.values, found.vectors.T, found.residuals, strict=True):
        shifted = p - float(value) * q
        spread = np.linalg.norm(shifted) / 500**0.5
        actual = np.linalg.norm(shifted @ vector.numpy()) / np.linalg.norm(vector) / spread
        assert actual == pytest.approx(float(claimed), rel=0.01, abs=1e-6)
    assert found.converged == (max_iter is None) == (len(recwarn) == 0)


def test_torch_lobpcg_finishes_the_default_sparse_path(monkeypatch):
    calls, original = [], torch.lobpcg
    monkeypatch.setattr(torch, "lobpcg", lambda p, **k: calls.append(p.layout) or original(p, **k))
    assert ts.SPONGE(3).spectrum(ts.ssbm(1000, 3, 0.03, 0.05)).solver == "lobpcg"
    assert calls == [torch.sparse_csr]


@pytest.mark.parametrize("failures, named", [(1, "retried"), (99, "fallback")])
def test_a_breakdown_of_torch_lobpcg_is_survived_and_named(monkeypatch, failures, named):
    calls, original = [], torch.lobpcg

    def failing(*args, **kwargs):
        calls.append(1)
        if len(calls) <= failures:
            raise torch.linalg.LinAlgError("not positive-definite")
        return original(*args, **kwargs)

    monkeypatch.setattr(torch, "lobpcg", failing)
    found = model().spectrum(A)
    assert named in found.solver and found.converged
    np.testing.assert_allclose(found.values, reference.eigenvalues(A, "sponge", 3), atol=1e-9)


def test_a_block_too_wide_for_lobpcg_equals_the_dense_result():
    matrix = noisy_blocks(72, 3)[0]
    found = model(27).spectrum(matrix)
    np.testing.assert_allclose(found.values, reference.eigenvalues(matrix, "sponge", 26))


def test_fifty_seeds_give_the_dense_eigenvalues_and_the_same_signs():
    dense = model(solver="dense").spectrum(A.astype(np.float32))
    for seed in range(50):
        found = model(seed=seed).spectrum(A.astype(np.float32))
        torch.testing.assert_close(found.values, dense.values, atol=1e-5, rtol=0)
        torch.testing.assert_close(found.vectors, dense.vectors, atol=1e-3, rtol=0)


def test_running_out_of_steps_warns_with_the_residual():
    with pytest.warns(ts.ConvergenceWarning, match=r"residual is \d.*max_iter"):
        found = ts.SPONGE(2, max_iter=2).spectrum(sp.csr_array(signed_path(2000)))
    assert not found.converged and found.iterations <= 2


@pytest.mark.parametrize("solver", ["dense", "lobpcg"])
def test_an_impossible_tolerance_ends_warns_and_labels_rightly(solver):
    matrix, labels = noisy_blocks(150, 3, eta=0.02)
    with pytest.warns(ts.ConvergenceWarning, match="raise tol"):
        result = ts.SPONGE(3, tol=1e-15, solver=solver).analyze(matrix.astype(np.float32))
    assert not result.spectrum.converged and same_partition(result.labels, labels)


def test_a_start_of_exact_higher_eigenvectors_hides_nothing():
    matrix = noisy_blocks(600, 4, p=0.05)[0]
    higher = model(solver="dense").spectrum(matrix, 4).vectors[:, 1:]
    found = model().analyze(matrix, start=higher).spectrum
    np.testing.assert_allclose(found.values, reference.eigenvalues(matrix, "sponge", 3), atol=1e-5)


# Stars, cliques and others of few distinct eigenvalues, on which a basis easily loses its rank.
DEGENERATE = [201, 245, 537, 583, 637, 763, 903, 1155, 1167, 1169, 1311, 1475]


@pytest.mark.parametrize("seed", [*range(42), *DEGENERATE])
def test_awkward_graphs_match_lapack(seed):
    found, error = awkward.compare(seed)
    assert found.converged and error <= 1


def test_crowded_eigenvalues_near_zero_are_told_apart():
    found, error = awkward.compare(413)
    assert found.converged and error <= 1
    # Here the build of LAPACK decides whether the solver can rule out a smaller eigenvalue.
    found, error = awkward.compare(412)
    assert found.residuals.max() < 1e-4 and (error <= 1 or not found.converged)


@pytest.mark.parametrize(
    "seed, dense",
    [
        (2659, False),
        (3373, True),
        (20265, True),
        (30071, False),
        (30855, False),
        (31043, False),
        (50099, False),
    ],
)
def test_small_residuals_hide_no_wrong_eigenvalue(seed, dense):
    found, error = awkward.compare(seed, dense)
    assert found.converged and error <= 1


def test_a_stalled_solve_falls_back_when_the_choice_is_ours():
    _, matrix, method, count, options, tol = awkward.case(1554)
    matrix = sp.block_diag([matrix, noisy_blocks(40, 2)[0]]).toarray()
    found = ts.SignedSpectral(2, method=method, tol=tol, **options).spectrum(matrix, count)
    exact = reference.eigenvalues(matrix, method, count, **options)
    np.testing.assert_allclose(found.values, exact, atol=1e-9)


def test_a_singular_q_gives_an_infinite_eigenvalue_and_a_zero_vector():
    found = ts.SPONGE.paper(2).spectrum([[0.0, -1], [-1, 0]], 2)
    assert found.values.tolist() == [pytest.approx(0.5), np.inf]
    assert found.vectors[:, 1].tolist() == [0, 0]


def test_a_dense_solve_that_cannot_fit_is_refused():
    nodes = torch.arange(1_000_000)
    with pytest.raises(ValueError, match="GiB.*lobpcg"):
        ts.SPONGE(2, solver="dense").spectrum((torch.stack([nodes, nodes + 1]), None))
