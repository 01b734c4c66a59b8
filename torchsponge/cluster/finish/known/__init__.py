"""Label all nodes from the groups of a few."""
