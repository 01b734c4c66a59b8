"""Nothing that could make a loop read out of bounds gets past `loops`."""

import pytest
import scipy.sparse as sp
import torch

import torchsponge as ts
from tests.native.twins import needs_library
from torchsponge.native import loops

pytestmark = needs_library


def rows(offsets=(0, 1, 2), columns=(1, 0), dtype=torch.int32):
    return loops.CheckedRows(torch.tensor(offsets, dtype=dtype), torch.tensor(columns, dtype=dtype))


def level():
    return loops.SearchGraph(rows(), torch.ones(2), torch.zeros(2, 2))


def reals(*shape):
    return torch.ones(*shape, dtype=torch.float64)


NODES, FREE = torch.arange(2), torch.zeros(2, dtype=torch.bool)
EDGE = NODES[:1], NODES[1:], reals(1), None
WRONG = {
    "a column too high": lambda: rows(columns=(2, 0)),
    "a negative column": lambda: rows(columns=(1, -1)),
    "falling offsets": lambda: rows(offsets=(0, 3, 2)),
    "offsets beyond the entries": lambda: rows(offsets=(0, 1, 3)),
    "no offsets": lambda: rows(offsets=()),
    "wide indices": lambda: rows(dtype=torch.int64),
    "too few values": lambda: loops.is_canonical(rows(), torch.ones(1)),
    "half precision": lambda: loops.split_signs(rows(), torch.ones(2).half(), 1),
    "a narrow block": lambda: loops.sparse_product(rows(), torch.ones(2), torch.ones(2, 7)),
    "a short block": lambda: loops.sparse_product(rows(), torch.ones(2), torch.ones(1, 8)),
    "a float64 block": lambda: loops.sparse_product(rows(), torch.ones(2), reals(2, 8)),
    "another device": lambda: loops.ward_trees(reals(1, 2, 2).to("meta"), reals(1, 2), 0),
    "too few masses": lambda: loops.neighbourhood_edges(reals(1, 3, 3), reals(1, 2), reals(1), 1),
    "no centres": lambda: loops.lloyd_step(
        reals(1, 2, 2), reals(1, 2), reals(1, 0, 2), reals(1, 0)
    ),
    "a label over the limit": lambda: level().move_nodes(NODES, FREE, 1, torch.zeros(1), 0, 0),
    "an end without a belief": lambda: loops.propagate(
        NODES[:, None], torch.ones(1, 3), torch.ones(3), torch.ones(2, 3, 1)
    ),
    "a label over k": lambda: level().score_nodes(NODES, 1),
    "too few fences": lambda: level().group_friends(NODES[:1], torch.ones(2)),
    "a group over the count": lambda: level().contract_groups(NODES, 1),
    "an end without a group": lambda: loops.merge_edges(EDGE, NODES[:1], 1),
    "a group below -1": lambda: loops.merge_edges(EDGE, NODES - 2, 2),
    "a place too high": lambda: loops.choose_mergers(EDGE, NODES[1:], reals(1), NODES + 1, FREE, 2),
    "a size of zero": lambda: loops.choose_mergers(EDGE, NODES[:1], reals(1), NODES, FREE, 2),
}


@pytest.mark.parametrize("call", WRONG.values(), ids=WRONG)
def test_wrong_arguments_are_refused(call, monkeypatch):
    monkeypatch.setattr(loops, "_call", lambda *_: pytest.fail("a loop ran"))
    with pytest.raises(ValueError):
        call()


def test_a_scipy_matrix_with_corrupt_offsets_is_refused():
    matrix = sp.csr_array(ts.ssbm(30, 2, 0.5, 0.1).to_scipy())
    matrix.indptr[5] = 10**6
    with pytest.raises(ValueError, match="offsets"):
        ts.SPONGE(2).cluster(matrix)
