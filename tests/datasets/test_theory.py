import numpy as np
import pytest
import scipy.linalg
import torch

import torchsponge as ts
from torchsponge.datasets import (
    expected_pencil,
    expected_spectrum,
    sin_theta_distance,
    tau_ratio_bounds,
)


def indicators(n, k):
    return np.repeat(np.eye(k), n // k, axis=0)


def lowest_vectors(count, *model, **options):
    P, Q = expected_pencil(*model, **options)
    return torch.from_numpy(scipy.linalg.eigh(P.numpy(), Q.numpy())[1][:, :count])


def test_expected_pencil_is_the_mean_over_sampled_graphs():
    draws = np.stack([ts.ssbm(6, 3, 0.6, 0.2, seed=seed).to_dense() for seed in range(1500)])
    positive, negative = draws.clip(min=0).mean(0), (-draws).clip(min=0).mean(0)
    degree_pos, degree_neg = np.diag(positive.sum(1)), np.diag(negative.sum(1))
    P, Q = expected_pencil(6, 3, 0.6, 0.2, tau_pos=0.5, tau_neg=0.25)
    np.testing.assert_allclose(P, degree_pos - positive + 0.25 * degree_neg, atol=0.07)
    np.testing.assert_allclose(Q, degree_neg - negative + 0.5 * degree_pos, atol=0.07)
    P, Q = expected_pencil(6, 3, 0.6, 0.2, method="laplacian")
    np.testing.assert_allclose(P, degree_pos + degree_neg - positive + negative, atol=0.07)
    np.testing.assert_array_equal(Q, np.eye(6))


@pytest.mark.parametrize("method", ["sponge", "laplacian"])
@pytest.mark.parametrize(("n", "k", "eta"), [(40, 2, 0.0), (40, 2, 0.2), (60, 5, 0.3), (9, 3, 1)])
def test_closed_form_matches_a_dense_solve(method, n, k, eta):
    options = {"method": method, "tau_pos": 0.7, "tau_neg": 2.5}
    with torch.device("meta"):
        P, Q = (matrix.numpy() for matrix in expected_pencil(n, k, 0.3, eta, **options))
    spectrum = expected_spectrum(n, k, 0.3, eta, **options)
    values = np.sort(np.repeat(spectrum, [k - 1, 1, n - k]))
    np.testing.assert_allclose(scipy.linalg.eigvalsh(P, Q), values, atol=1e-10)
    planted = indicators(n, k) - 1 / k
    np.testing.assert_allclose(P @ planted, spectrum.planted * Q @ planted, atol=1e-10)
    np.testing.assert_allclose(P.sum(1), spectrum.constant * Q.sum(1), atol=1e-10)


def test_two_clusters_give_the_papers_formulas():
    n, p, eta, tau_pos, tau_neg = 1000, 0.05, 0.15, 2.0, 0.5
    a, b = n / 2 - 1 + eta, n / 2 - eta
    assert expected_spectrum(n, 2, p, eta, tau_pos=tau_pos, tau_neg=tau_neg) == pytest.approx(
        (
            (n * eta + tau_neg * b) / (n * (1 - eta) + tau_pos * a),
            tau_neg * b / (tau_pos * a),
            (n + 2 * tau_neg * b) / (n + 2 * tau_pos * a),
        )
    )
    assert expected_spectrum(n, 2, p, eta, method="laplacian") == pytest.approx(
        (2 * eta * (n - 1) * p, (n - 2 * eta) * p, (n - 2 * eta) * p)
    )


@pytest.mark.parametrize("eta", [0.05, 0.3, 0.45])
@pytest.mark.parametrize("tau_pos", [0.2, 3.0])
def test_both_tau_conditions_are_sharp(eta, tau_pos):
    low, high = tau_ratio_bounds(20, eta)
    both = torch.from_numpy(indicators(20, 2))

    def distance(target, ratio):
        taus = {"tau_pos": tau_pos, "tau_neg": ratio * tau_pos}
        return sin_theta_distance(lowest_vectors(target.shape[1], 20, 2, 0.5, eta, **taus), target)

    assert distance(both[:, :1] - 0.5, 1.001 * low) == pytest.approx(0, abs=1e-6)
    assert distance(both[:, :1] - 0.5, 0.999 * low) == pytest.approx(1)
    assert distance(both, 0.999 * high) == pytest.approx(0, abs=1e-6)
    assert distance(both, 1.001 * high) == pytest.approx(1)


@pytest.mark.parametrize("noise", [1e-10, 0.1, 10])
def test_distance_matches_scipy(noise):
    rng = np.random.default_rng(0)
    first = rng.normal(size=(30, 3))
    second = (first + noise * rng.normal(size=(30, 3))) @ rng.normal(size=(3, 3))
    reference = np.sin(scipy.linalg.subspace_angles(first, second).max())
    assert sin_theta_distance(first, second) == pytest.approx(reference, rel=1e-3, abs=0)


@pytest.mark.parametrize(("method", "k"), [("sponge", 2), ("sponge", 3), ("laplacian", 2)])
def test_sampled_subspace_nears_the_expected_one_as_p_grows(method, k):
    model = ts.SignedSpectral.paper(k, method=method)
    distances = [
        sin_theta_distance(
            model.spectrum(ts.ssbm(300, k, p, 0.1), count=k - 1).vectors,
            lowest_vectors(k - 1, 300, k, p, 0.1, method=method),
        )
        for p in (0.06, 0.15, 0.4, 1.0)
    ]
    assert distances == sorted(distances, reverse=True)
    assert distances[-1] < min(0.15, distances[0] / 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: expected_spectrum(10, 3, 0.5, 0.1), "multiple of k"),
        (lambda: expected_spectrum(10, 2, 0, 0.1), "p must be a positive"),
        (lambda: expected_pencil(10, 2, 0.5, 0.1, tau_neg=0), "tau_neg must be"),
        (lambda: expected_pencil(10, 2, 0.5, 0.1, method="bnc"), "'sponge' or 'laplacian'"),
        (lambda: tau_ratio_bounds(10, 0.5), "eta below 0.5"),
        (lambda: sin_theta_distance(torch.eye(3), torch.eye(3)[:, :2]), "one shape"),
        (lambda: sin_theta_distance(torch.ones(3, 2), torch.eye(3)[:, :2]), "dependent"),
        (lambda: sin_theta_distance(torch.ones(3), torch.ones(3) / 0), "second must be a finite"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
