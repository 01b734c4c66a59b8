"""A multilevel search for the labels with the most modularity, or the fewest conflicts."""
