"""Labels for nodes that were not in the graph, by a small rule that a result carries."""
