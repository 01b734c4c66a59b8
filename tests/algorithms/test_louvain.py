import networkx as nx
import numpy as np
import pytest

import torchsponge as ts
from tests.reference import every_partition, noisy_blocks, sums_inside
from torchsponge.algorithms.louvain.multilevel import Search
from torchsponge.graph.signed_graph import matrix_of


@pytest.mark.parametrize("objective", ["modularity", "violations"])
@pytest.mark.parametrize("seed", range(4))
def test_the_search_nears_the_optimum_of_brute_force(objective, seed):
    matrix = gains = noisy_blocks(8, 3, p=0.9, eta=0.3, seed=seed)[0]
    if objective == "modularity":
        positive, negative = matrix.clip(0).sum(1), (-matrix).clip(0).sum(1)
        gains = matrix - np.outer(positive, positive) / positive.sum()
        gains += np.outer(negative, negative) / negative.sum()
    search = Search(matrix_of(ts.as_graph(matrix)), objective, seed=0)
    found = search.improve([search.from_scratch()], limit=8, rounds=6, sweeps=25).numpy()
    assert sums_inside(gains, found) > 0.98 * sums_inside(gains, every_partition(8)).max()


def test_on_a_positive_graph_it_is_as_good_as_the_louvain_of_networkx():
    graph = nx.les_miserables_graph()
    search = Search(matrix_of(ts.as_graph(nx.to_numpy_array(graph))), "modularity", seed=0)
    labels = search.improve([search.from_scratch()], len(graph), rounds=3, sweeps=25).numpy()
    ours = [set(np.array(graph.nodes)[labels == label]) for label in np.unique(labels)]
    theirs = nx.community.louvain_communities(graph, seed=0)
    assert nx.community.modularity(graph, ours) > nx.community.modularity(graph, theirs) - 1e-3
