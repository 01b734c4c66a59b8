"""From a graph to a pencil, its spectrum and an embedding."""
