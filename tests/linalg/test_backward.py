import numpy as np
import pytest
import torch
from torch.autograd import gradcheck

import torchsponge as ts
from tests import reference
from tests.reference import edges_of, noisy_blocks, triangles

SOLVERS = ["dense", "lobpcg"]


def directional_check(function, weight, **options):
    """gradcheck along a few directions: each evaluation is a whole solve."""
    directions = torch.randn(3, len(weight), generator=torch.Generator().manual_seed(0)).double()

    def along(steps):
        return function(weight + steps @ directions)

    return gradcheck(along, torch.zeros(3).double().requires_grad_(), atol=2e-5, **options)


def probe(*shape):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(1)).double()


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("regularization", [0.0, 1.0])
@pytest.mark.parametrize("method", reference.METHODS)
def test_values_and_vectors_against_finite_differences(method, regularization, solver):
    matrix = noisy_blocks(60, 3, p=0.25)[0]
    # Node 0 lacks negative edges, and node 1 positive ones.
    matrix[0], matrix[:, 0] = np.abs(matrix[0]), np.abs(matrix[0])
    matrix[1], matrix[:, 1] = -np.abs(matrix[1]), -np.abs(matrix[1])
    matrix[0, 1] = matrix[1, 0] = 0
    index, weight = edges_of(matrix)
    model = ts.SignedSpectral(
        4, method=method, solver=solver, regularization=regularization, tau_neg=0.7, tol=1e-12
    )

    def losses(weight):
        found = model.spectrum((index, weight), 3)
        return found.values @ probe(3), (found.vectors * probe(60, 3)).sum()

    assert directional_check(losses, weight)


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("nudge", [0, 1e-12, 1e-9, 1e-5])
@pytest.mark.parametrize("solver, size", [("dense", 3), ("lobpcg", 12)])
def test_ties_with_a_loss_that_ignores_the_basis(symmetric, nudge, solver, size):
    labels = np.repeat(range(3), size)
    index, weight = edges_of(np.where(labels[:, None] == labels, 1.0, -1.0))
    weight = weight + nudge * probe(len(weight))
    layer = ts.SPONGEEmbedding(
        2, symmetric=symmetric, solver=solver, regularization=0, normalize_rows=False, tol=1e-12
    )

    def loss(weight):
        vectors = layer(index, weight)
        return (vectors @ vectors.T * probe(3 * size, 3 * size)).sum()

    assert directional_check(loss, weight)


def test_every_entry_of_the_jacobian_with_both_directions_listed():
    graph = ts.as_graph(noisy_blocks(9, 2, p=0.8)[0])
    layer = ts.SPONGEEmbedding(2)
    weight = graph.edge_weight.clone().requires_grad_()
    assert gradcheck(lambda w: layer(graph.edge_index, w), weight)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("symmetric", [False, True])
def test_tau(solver, symmetric):
    edges = edges_of(noisy_blocks(60, 3)[0])
    layer = ts.SPONGEEmbedding(2, learn_tau=True, symmetric=symmetric, solver=solver, tol=1e-12)

    def loss(log_tau):
        return (torch.func.functional_call(layer, {"log_tau": log_tau}, edges) * probe(60, 2)).sum()

    assert gradcheck(loss, torch.tensor([0.3, -0.4]).double().requires_grad_())


@pytest.mark.parametrize("solver", SOLVERS)
def test_float32_gradient_is_close_to_float64(solver):
    index, weight = edges_of(noisy_blocks(300, 4, p=0.1)[0])
    gradients = []
    for dtype in (torch.float32, torch.float64):
        leaf = weight.to(dtype, copy=True).requires_grad_()
        rows = ts.SPONGEEmbedding(3, solver=solver)(index, leaf)
        (rows @ rows.T * probe(300, 300)).sum().backward()
        gradients.append(leaf.grad.double())
    assert (gradients[0] - gradients[1]).norm() < 2e-3 * gradients[1].norm()


@pytest.mark.parametrize("solver, size", [("dense", 3), ("lobpcg", 20)])
def test_a_cut_through_a_tie_warns_and_stays_finite(solver, size):
    labels = np.repeat(range(2), size)
    index, weight = edges_of(np.where(labels[:, None] == labels, 1.0, -1.0))
    weight.requires_grad_()
    with pytest.warns(ts.SpongeWarning, match="tie"):
        rows = ts.SPONGEEmbedding(2, symmetric=False, solver=solver, regularization=0)(
            index, weight
        )
    (rows * probe(2 * size, 2)).sum().backward()
    assert rows.isfinite().all() and weight.grad.abs().max() < 1e3


@pytest.mark.parametrize("regularization", [0.0, 1.0])
@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("value", [-1e-3, -1e-30, 0.0, 1e-30, 1e-3])
def test_a_weight_at_or_near_zero_has_a_finite_gradient(value, symmetric, regularization):
    matrix = np.pad(noisy_blocks(20, 2, p=0.6)[0], (0, 1))
    matrix[0, 20] = 1
    index, weight = edges_of(matrix)
    weight = weight.float().masked_fill(index[1] == 20, value).requires_grad_()
    layer = ts.SPONGEEmbedding(1, symmetric=symmetric, regularization=regularization)
    (layer(index, weight) * probe(21, 1)).sum().backward()
    assert weight.grad.isfinite().all()


def test_an_unconverged_backward_solve_warns():
    index, weight = edges_of(reference.signed_path(600))
    with pytest.warns(ts.ConvergenceWarning, match="eigensolver"):
        rows = ts.SPONGEEmbedding(2, max_iter=2)(index, weight.requires_grad_())
    with pytest.warns(ts.ConvergenceWarning, match="backward solve stopped at residual"):
        (rows * probe(600, 2)).sum().backward()


def test_a_second_derivative_raises_even_for_a_linear_loss():
    index, weight = edges_of(triangles(2))
    values = ts.SPONGE(2).spectrum((index, weight.requires_grad_())).values
    (gradient,) = torch.autograd.grad(values.sum(), weight, create_graph=True)
    with pytest.raises(RuntimeError, match="first derivatives only"):
        gradient.square().sum().backward()
