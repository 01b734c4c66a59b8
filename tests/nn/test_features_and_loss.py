import numpy as np
import pytest
import torch
from torch.nn.functional import one_hot

import torchsponge as ts
from tests import reference
from tests.reference import edges_of, noisy_blocks

A, LABELS = noisy_blocks(30, 3, p=0.5)
INDEX, WEIGHT = edges_of(A)


def test_features_join_and_project():
    x = torch.arange(64.0).view(32, 2)
    joined = ts.SPONGEFeatures(2)(x, INDEX, WEIGHT)
    assert torch.equal(joined, torch.cat([x, ts.SPONGEEmbedding(2)(INDEX, WEIGHT, 32).float()], 1))
    layer = ts.SPONGEFeatures(2, in_channels=2, out_channels=5)
    assert (
        torch.equal(layer(x, INDEX, WEIGHT), layer.projection(joined)) and layer.out_channels == 5
    )
    with pytest.raises(ValueError, match="in_channels=1"):
        layer(x[:, :1], INDEX, WEIGHT)


def test_sign_invariant_features_ignore_a_flip():
    layer = ts.SPONGEFeatures(2, sign_invariant=True)
    expected = layer(None, A)
    layer.embedding.register_forward_hook(lambda _, __, rows: rows * torch.tensor([-1, 1]))
    assert torch.equal(layer(None, A), expected)


def test_the_loss_is_the_discrete_objective_on_hard_labels():
    members = np.eye(3)[LABELS]
    p, q = reference.pencil(A, "sponge", 0.5, 2.0)
    expected = (np.diag(members.T @ p @ members) / np.diag(members.T @ q @ members)).sum()
    loss = ts.sponge_loss(one_hot(torch.tensor(LABELS), 3), A, tau_pos=0.5, tau_neg=2.0)
    assert loss.item() == pytest.approx(expected)


def test_the_loss_has_right_gradients_and_averages_a_batch():
    logits = torch.randn(30, 3, generator=torch.Generator().manual_seed(0)).double()

    def loss(logits, weight, tau):
        return ts.sponge_loss(logits.softmax(1), (INDEX, weight), tau_pos=tau)

    inputs = [
        item.clone().requires_grad_() for item in (logits, WEIGHT, torch.tensor(0.7).double())
    ]
    assert torch.autograd.gradcheck(loss, inputs)
    soft = logits.softmax(1)
    together = ts.sponge_loss(soft.repeat(2, 1), ts.collate([A, -A]))
    assert together == pytest.approx((ts.sponge_loss(soft, A) + ts.sponge_loss(soft, -A)) / 2)
    with pytest.raises(ValueError, match="softmax"):
        ts.sponge_loss(logits, A)


def test_descending_the_loss_finds_the_clusters():
    logits = 0.01 * torch.randn(30, 3, generator=torch.Generator().manual_seed(0))
    optimizer = torch.optim.Adam([logits.requires_grad_()], lr=0.1)
    for _ in range(100):
        optimizer.zero_grad()
        ts.sponge_loss(logits.softmax(1), A).backward()
        optimizer.step()
    assert reference.same_partition(logits.argmax(1), LABELS)
