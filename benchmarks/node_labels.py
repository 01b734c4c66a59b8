"""Node classification from a tenth of the labels, with each layer's embedding as the features.

A logistic regression sees a random tenth of each group, and at least one node of it. The score is
the ARI on the other nodes, over all graphs of labelled/ and labelled/more/.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts
from benchmarks import labelled
from benchmarks.common import data_folder

LAYERS = {
    "SPONGEEmbedding(k - 1)": lambda k: ts.SPONGEEmbedding(k - 1),
    "SPONGEEmbedding(k + 5)": lambda k: ts.SPONGEEmbedding(k + 5),
    "for_clusters(k)": ts.SPONGEEmbedding.for_clusters,
}


def score(rows: np.ndarray, truth: np.ndarray, seed: int) -> float:
    hidden = labelled.all_but_a_tenth(truth, seed)
    # The rows have length 1, for which the default penalty is too strong.
    classifier = LogisticRegression(C=10, max_iter=1000).fit(rows[~hidden], truth[~hidden])
    return adjusted_rand_score(truth[hidden], classifier.predict(rows[hidden]))


def scores(graphs: dict, seeds: int) -> pd.DataFrame:
    table = pd.DataFrame(index=list(graphs), columns=list(LAYERS), dtype=float)
    for name, (matrix, truth) in graphs.items():
        for column, layer in LAYERS.items():
            rows = layer(int(truth.max()) + 1)(matrix).numpy()
            table.loc[name, column] = np.mean([score(rows, truth, seed) for seed in range(seeds)])
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = parser.parse_args().seeds
    warnings.simplefilter("ignore")
    folder = data_folder()
    if not folder:
        return
    first, more = (scores(labelled.load(folder, p), seeds) for p in ("labelled", "labelled/more"))
    table = pd.concat([first, more])
    means = pd.DataFrame({"first set": first.mean(), "more": more.mean(), "all": table.mean()}).T
    print(pd.concat([table, means]).round(3).to_string())


if __name__ == "__main__":
    main()
