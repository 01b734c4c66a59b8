"""What pair features add to a training step of examples/training/link_signs.py, on Bitcoin Alpha.

A step's time is that of the whole run over its steps, so it includes the first solve of each fold.
"""

import argparse
import runpy
from functools import partial
from pathlib import Path

import pandas as pd

import torchsponge as ts
from benchmarks.common import data_folder, timed

EXAMPLE = Path(__file__).parents[1] / "examples/training/link_signs.py"
VARIANTS = {
    "without the block": {"with_block": False},
    "with it": {"with_block": True},
    "learning the weight": {"with_block": True, "learn_weight": True},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--steps", type=int, default=150)
    options = parser.parse_args()
    if not (folder := data_folder()):
        return
    graph = ts.read_graph(folder / "graphs/soc-sign-bitcoinalpha.csv.gz", symmetrize="sum")
    run = partial(runpy.run_path(str(EXAMPLE))["train_and_test"], graph)
    run(seed=0, steps=3, with_block=True, learn_weight=True)
    rows = []
    for seed in range(options.splits):
        for name, variant in VARIANTS.items():
            seconds, auc = timed(partial(run, seed=seed, steps=options.steps, **variant), 1)
            rows.append((name, auc, 1000 * seconds / options.steps))
    table = pd.DataFrame(rows, columns=["variant", "AUC", "ms a step"])
    table = table.groupby("variant", sort=False).agg({"AUC": "mean", "ms a step": "median"})
    table["ratio"] = table["ms a step"] / table["ms a step"].iloc[0]
    print(table.round(4).to_string())


if __name__ == "__main__":
    main()
