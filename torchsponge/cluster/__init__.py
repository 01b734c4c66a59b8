"""From an embedding to labels: k-means, refinement, the choice of k and quality."""
