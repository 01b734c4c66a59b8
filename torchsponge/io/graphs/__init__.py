"""Graph files: one module for each format."""
