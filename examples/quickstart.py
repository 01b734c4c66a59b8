"""Cluster a random signed graph, and compare the default with the published algorithm."""

from sklearn.metrics import adjusted_rand_score

import torchsponge as ts

graph = ts.ssbm(n=5000, k=10, p=0.02, eta=0.2, seed=0)
result = ts.SPONGE(10).analyze(graph)
print(result)

published = ts.SPONGE.paper(10, symmetric=True).cluster(graph)
print(f"ARI: default {adjusted_rand_score(graph.y, result.labels):.2f}", end=", ")
print(f"published {adjusted_rand_score(graph.y, published):.2f}")
