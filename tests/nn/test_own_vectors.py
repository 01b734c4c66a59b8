"""Where eigenvalues tie, a second solve may choose another basis. No gradient may mix the two."""

import itertools

import pytest
import torch
from torch.autograd import forward_ad
from torch.testing import assert_close
from torch.utils.checkpoint import checkpoint

import torchsponge as ts
from torchsponge.linalg import solve

pytestmark = pytest.mark.skipif(torch.__version__ < "2.13", reason="tracing is tested on 2.13")

GROUPS = torch.arange(24) // 6
BLOCKS = torch.where(GROUPS[:, None] == GROUPS, 0.7, -0.6).double().fill_diagonal_(0)
PROBE = torch.randn(24, 24, generator=torch.Generator().manual_seed(0)).double()


def layer():
    return ts.SPONGEEmbedding(3, balance=True)


def loss_of(rows):
    return ((rows @ rows.mT).sin() * PROBE).sum()


def backward(function):
    leaf = BLOCKS.clone().requires_grad_()
    return torch.autograd.grad(function(leaf), leaf)[0]


def exported():
    return torch.export.export(layer(), (BLOCKS,)).module()


def compiled(function):
    torch.compiler.reset()
    return torch.compile(function, fullgraph=True, backend="aot_eager")


def offloaded(function):
    with torch.autograd.graph.saved_tensors_hooks(torch.clone, lambda tensor: tensor):
        return backward(function)


def for_each_sample():
    embed = layer()
    return torch.vmap(torch.func.grad(lambda adj: loss_of(embed(adj))))


def through(embed):
    return lambda adj: loss_of(embed(adj))


def twice_through(embed):
    return lambda adj: torch.vmap(through(embed))(torch.stack([adj, 2 * adj])).mean()


WAYS = {
    "vmap": lambda: backward(twice_through(layer())),
    "grad of vmap": lambda: torch.func.grad(twice_through(layer()))(BLOCKS),
    "vmap of grad": lambda: for_each_sample()(torch.stack([2 * BLOCKS, BLOCKS]))[1],
    "nested vmap": lambda: torch.vmap(for_each_sample())(BLOCKS.repeat(2, 2, 1, 1))[1, 0],
    "exported": lambda: backward(through(exported())),
    "exported, under vmap": lambda: backward(twice_through(exported())),
    "exported, then compiled": lambda: backward(through(compiled(exported()))),
    "exported, offloaded": lambda: offloaded(through(exported())),
    "compiled": lambda: backward(compiled(through(layer()))),
    "compiled vmap": lambda: backward(compiled(twice_through(layer()))),
    "checkpoint": lambda: backward(lambda a: loss_of(checkpoint(layer(), a, use_reentrant=False))),
}


@pytest.fixture
def expected():
    found = backward(through(layer()))
    change = 1e-6 * (PROBE + PROBE.T).fill_diagonal_(0)
    difference = loss_of(layer()(BLOCKS + change)) - loss_of(layer()(BLOCKS - change))
    assert float((found * change).sum()) == pytest.approx(float(difference) / 2, rel=1e-5)
    return found


@pytest.fixture
def a_new_basis_each_time(expected, monkeypatch):
    """As a GPU's unordered sums would give. The three kept eigenvalues tie."""
    seeds, fix_signs = itertools.count(), solve._fix_signs

    def turned(vectors):
        noise = torch.randn(3, 3, generator=torch.Generator().manual_seed(next(seeds)))
        return fix_signs(vectors @ torch.linalg.qr(noise.to(vectors)).Q)

    monkeypatch.setattr(solve, "_fix_signs", turned)


@pytest.mark.parametrize("way", WAYS)
def test_the_gradient_is_taken_at_the_forward_passs_vectors(way, expected, a_new_basis_each_time):
    assert_close(WAYS[way](), expected)


def test_a_repeated_solve_gives_the_same_gradient(expected):
    assert_close(offloaded(compiled(through(layer()))), expected)
    assert_close(compiled(for_each_sample())(BLOCKS[None])[0], expected)


def test_a_repeated_solve_that_differs_says_so(a_new_basis_each_time):
    with pytest.warns(ts.SpongeWarning, match="had to solve again.*steady=True"):
        offloaded(compiled(through(layer())))


def test_an_exported_program_refuses_forward_mode():
    program = exported()
    with pytest.raises(RuntimeError, match="no forward-mode"):
        torch.func.jvp(program, (BLOCKS,), (PROBE,))
    with forward_ad.dual_level(), pytest.raises(RuntimeError, match="no forward-mode"):
        program(forward_ad.make_dual(BLOCKS, PROBE))


@pytest.mark.filterwarnings("ignore:.*torch.jit")
def test_the_old_tracer_is_refused_though_the_result_is_remembered():
    embed = layer()
    embed(BLOCKS)
    with pytest.raises(RuntimeError, match="Use torch.export"):
        torch.jit.trace(embed, BLOCKS)


def test_vmap_over_no_graphs():
    assert torch.vmap(layer())(BLOCKS[None][:0]).shape == (0, 24, 3)
    assert for_each_sample()(BLOCKS[None][:0]).shape == (0, 24, 24)
