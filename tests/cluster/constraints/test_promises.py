"""Limits and constraints hold whichever route ran, or a message says why not."""

import numpy as np
import pytest
import torch
from click.testing import CliRunner
from torch.utils._python_dispatch import TorchDispatchMode

import torchsponge as ts
from tests.grouped import signs_of
from tests.reference import same_partition
from torchsponge.cli import main
from torchsponge.cluster.constraints.repair import Repair


def chain_of_triples(n):
    nodes, firsts = torch.arange(n - 1), torch.arange(0, n - 2, 3)
    index = torch.cat([torch.stack([nodes, nodes + 1]), torch.stack([firsts, firsts + 2])], 1)
    weight = torch.cat([torch.where(nodes % 3 == 2, -1.0, 1.0), torch.ones(len(firsts))])
    return ts.SignedGraph(index, weight)


@pytest.mark.parametrize("way", ["cluster", "analyze", "memberships", "batch"])
def test_too_few_clusters_say_so(way):
    model, adj = ts.SPONGE("auto", min_k=3, init="contraction"), signs_of("a" * 8 + "b" * 8)
    with pytest.warns(ts.SpongeWarning, match='fewer than min_k=3.*init="spectral"'):
        model.cluster(ts.collate([adj, adj])) if way == "batch" else getattr(model, way)(adj)


def test_an_answer_that_breaks_a_constraint_never_leaves(monkeypatch):
    monkeypatch.setattr(Repair, "honour_rules", lambda *_: None)
    with pytest.raises(RuntimeError, match="breaks a must_link, a cannot_link or a source"):
        ts.SPONGE(2).cluster(
            signs_of("a" * 30 + "b" * 30) * (1 - np.eye(60, k=1) - np.eye(60, k=-1)),
            sources={0: 0, 1: 0},
        )


@pytest.mark.parametrize("limit", [{"min_size": 2}, {}])
def test_a_huge_max_k_is_no_limit(limit):
    adj, pairs = signs_of("abc" * 10), {"cannot_link": [(0, 3)]}
    found, expected = (
        ts.SPONGE("auto", max_k=max_k, **limit).cluster(adj, **pairs) for max_k in (10**9, None)
    )
    assert torch.equal(found, expected)


def test_the_options_repeat_a_run_whose_k_the_constraints_raised():
    adj, sources = signs_of("a" * 12 + "b" * 12), dict.fromkeys((0, 1, 2, 12), 0)
    result = ts.SPONGE("auto", min_size=2).analyze(adj, sources=sources)
    assert result.k >= 4 and str(result)
    assert torch.equal(
        ts.SignedSpectral(**result.options).cluster(adj, sources=sources), result.labels
    )


@pytest.mark.filterwarnings("ignore:Only")
def test_k_may_count_records_without_edges():
    people = np.r_[np.arange(90) // 3, 30 + np.arange(40)]
    adj = np.where(people[:, None] == people, 1.0, 0)
    adj[np.arange(87), np.arange(3, 90)] = -1
    labels = ts.SPONGE(70).cluster(adj)
    assert same_partition(labels, people)
    assert torch.equal(ts.SPONGE(70).cluster(adj[:90, :90]), labels[:90])


def test_nodes_without_edges_keep_to_their_source():
    adj, sources = np.pad(signs_of("aaaabbbb"), (0, 2)), {0: 0, 8: 0, 9: 1, 1: 1}
    labels = ts.SPONGE(2).cluster(adj, sources=sources)
    assert labels.tolist() == [0, 0, 0, 0, 1, 1, 1, 1, 1, 1]


def test_links_that_cancel_all_edges_are_named():
    edges = [[0, 1], [2, 2]], [1.0, -1.0]
    with pytest.raises(ValueError, match="must_link.*cancel out.*Drop some links"):
        ts.SPONGE(2).cluster(edges, must_link=[(0, 1)])


@pytest.mark.parametrize("text", ["source,target\na,\nb,\n", "a,\nb,\n", "x,y,z\na,,\nb,,\n"])
def test_an_empty_column_of_pairs_is_named(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "graph.csv").write_text("from,to,weight\na,b,1\nb,c,-1\na,c,-1\n")
    (tmp_path / "apart.csv").write_text(text)
    run = CliRunner().invoke(main, "cluster graph.csv -k 2 --cannot-link apart.csv")
    assert run.exit_code and "apart.csv" in run.stderr and "empty" in run.stderr, run.stderr


class Work(TorchDispatchMode):
    """Counts the numbers that torch's operations produce."""

    entries = 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **(kwargs or {}))
        self.entries += result.numel() if getattr(result, "layout", None) == torch.strided else 0
        return result


@pytest.mark.filterwarnings("ignore:The graph holds")
@pytest.mark.parametrize("k", [2, 3])
def test_spare_groups_along_a_chain_take_work_in_step_with_its_length(k):
    entries = []
    for n in (600, 2400):
        with Work() as work:
            labels = ts.SPONGE(k, init="contraction").cluster(chain_of_triples(n))
        # Two sides can alternate without any conflict. Three clusters are runs of triples.
        assert labels.diff().count_nonzero() == (n // 3 - 1 if k == 2 else 2)
        entries.append(work.entries)
    assert entries[1] < 5 * entries[0]


def test_a_chain_with_a_least_size_or_many_known_groups():
    graph, model = chain_of_triples(600), ts.SPONGE("auto", max_k=None)
    assert ts.SPONGE("auto", max_k=None, min_size=4).cluster(graph).bincount().min() >= 4
    known = torch.arange(600).div(6, rounding_mode="floor").where(torch.arange(600) % 6 == 0, -1)
    assert same_partition(model.cluster(graph, known=known), np.arange(600) // 3)
