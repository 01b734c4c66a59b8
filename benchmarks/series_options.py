"""How the options of `correlation_graph` change the agreement of clusters with sectors.

    python -m benchmarks.series_options FOLDER

FOLDER holds series/sp500_prices.csv, sp500_sectors.csv and spy_prices.csv, and
fin_ynet/fin_ynetYEAR_adj.npz with fin_ynetYEAR_labels.npy. It defaults to $TORCHSPONGE_DATA.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts

MARKET = "SPY"
OPTIONS = [
    {},
    {"returns": "simple"},
    {"correlation": "spearman"},
    {"market": MARKET},
    {"market": MARKET, "adjust": "beta"},
    {"adjust": "excess"},
    {"adjust": "beta"},
    {"adjust": "factor"},
    {"adjust": "factor", "correlation": "spearman"},
    {"adjust": "factor", "p_value": 0.01},
    {"adjust": "factor", "threshold": 0.2},
    {"adjust": "factor", "neighbors": 20},
    {"neighbors": 20},
]


def sector_ari(series, sectors, options: dict) -> float:
    labels = ts.SPONGE(len(set(sectors))).cluster(ts.correlation_graph(series, **options))
    return adjusted_rand_score(sectors, labels)


def returns_with(correlations: np.ndarray) -> np.ndarray:
    """Series of mean zero whose Pearson correlations are exactly these."""
    values, vectors = np.linalg.eigh(correlations)
    kept = values > 1e-9
    root = (vectors[:, kept] * np.sqrt(values[kept])).T
    return np.vstack([root, -root])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", default=os.environ.get("TORCHSPONGE_DATA"), type=Path)
    folder = parser.parse_args().folder or parser.error("name the folder of data")
    # Thresholds split some graphs into pieces, which is part of what is measured.
    warnings.simplefilter("ignore", ts.SpongeWarning)
    prices = ts.read_series(folder / "series/sp500_prices.csv")
    spy = ts.read_series(folder / "series/spy_prices.csv")["Close"]
    sectors = pd.read_csv(folder / "series/sp500_sectors.csv", index_col=0)["sector"][list(prices)]
    years = [year for _, year in prices.groupby(prices.index.year) if len(year) > 200]
    matrices = []
    for path in sorted(folder.glob("fin_ynet/*_adj.npz")):
        correlations = ts.read_graph(path).to_dense().double().numpy()
        labels = np.load(path.with_name(path.name.replace("adj.npz", "labels.npy")))
        matrices.append((returns_with(correlations + np.eye(len(labels))), labels))

    print(
        f"| options | all years | mean of {len(years)} years | fin_ynet, mean of {len(matrices)} |"
    )
    print("|---|---|---|---|")
    for options in OPTIONS:
        given = {**options, "market": spy} if "market" in options else options
        whole = sector_ari(prices, sectors, given)
        yearly = np.mean([sector_ari(year, sectors, given) for year in years])
        # Only correlations are published, and they don't determine what these options need.
        needs_more = {"returns", "correlation", "market", "p_value"} & set(options)
        published = ""
        if not needs_more and options.get("adjust") in (None, "factor"):
            scores = [sector_ari(*matrix, {**options, "returns": "raw"}) for matrix in matrices]
            published = f"{np.mean(scores):.2f}"
        title = ", ".join(f"{name}={value!r}" for name, value in options.items()).replace("'", '"')
        print(f"| {f'`{title}`' if title else 'none'} | {whole:.2f} | {yearly:.2f} | {published} |")


if __name__ == "__main__":
    main()
