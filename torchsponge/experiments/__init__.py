"""Sweeps: a config becomes runs, and the runs become a table and figures."""

from torchsponge.experiments.folder import read_results
from torchsponge.experiments.sweep import run_sweep

__all__ = ["read_results", "run_sweep"]
