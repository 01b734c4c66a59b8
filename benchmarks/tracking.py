"""How many stocks change cluster each month, and how well the clusters fit the next quarter.

The fit is the correlation, over pairs, between sharing a cluster and the next quarter's correlation
of the returns that remain after a regression on the mean of all series.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

import torchsponge as ts
from benchmarks.common import data_folder
from torchsponge.series.rolling import align_labels

YEAR, QUARTER, MONTH = 252, 63, 21


def correlations(prices: pd.DataFrame) -> np.ndarray:
    return ts.correlation_graph(prices, adjust="beta").to_dense().numpy()


def scores(labels: pd.DataFrame, prices: pd.DataFrame) -> dict[str, float]:
    """Moves are counted after the best matching of numbers, so that no method pays for its own."""
    rows = [pd.factorize(row)[0] for row in labels.to_numpy()]
    moved = [(align_labels(b, a) != a).mean() for a, b in zip(rows, rows[1:], strict=False)]
    pairs, fits = np.triu_indices(prices.shape[1], 1), []
    for row, end in zip(rows, prices.index.get_indexer(labels.index), strict=True):
        if end + QUARTER < len(prices) and row.any():
            later = correlations(prices.iloc[end : end + QUARTER + 1])
            fits.append(np.corrcoef((row[:, None] == row)[pairs], later[pairs])[0, 1])
    changes = np.count_nonzero(np.diff([row.max() for row in rows]))
    return {"moved": np.mean(moved), "fit": np.mean(fits), "k changes": changes}


def tracked(prices: pd.DataFrame, k: int | str, **options) -> pd.DataFrame:
    model = ts.SPONGE(k)
    return ts.track_clusters(
        prices, model=model, window=YEAR, step=MONTH, adjust="beta", **options
    ).labels


def ward(prices: pd.DataFrame, k: int) -> pd.DataFrame:
    rows = {}
    for end in range(YEAR, len(prices) + 1, MONTH):
        distances = np.sqrt(
            1 - squareform(correlations(prices.iloc[end - YEAR : end]), checks=False)
        )
        rows[prices.index[end - 1]] = fcluster(linkage(distances, "ward"), k, "maxclust")
    return pd.DataFrame.from_dict(rows, orient="index")


def other_prices(folder) -> dict[str, pd.DataFrame]:
    rates = ts.read_series(folder / "series/eurofxref-hist.zip").loc["2005":"2022"]
    rates = rates.dropna(axis=1).assign(EUR=1.0)
    stocks = ts.read_series(folder / "series/prices_with_gaps.csv").loc["2007":].dropna(axis=1)
    return {
        "currencies": rates.div(np.exp(np.log(rates).mean(axis=1)), axis=0),
        "few stocks": stocks,
    }


def volatilities(prices: pd.DataFrame) -> dict[str, float]:
    """Yearly, of skfolio's nested portfolios, each fitted to a year and held for a quarter."""
    from skfolio.cluster import HierarchicalClustering
    from skfolio.model_selection import WalkForward, cross_val_predict
    from skfolio.optimization import NestedClustersOptimization

    clusterers = {
        "ours": ts.SignedSpectralClustering(10, meaning="distance"),
        "Ward": HierarchicalClustering(max_clusters=10),
    }
    returns, folds = prices.pct_change().iloc[1:], WalkForward(QUARTER, YEAR)
    found = {}
    for name, clusterer in clusterers.items():
        model = NestedClustersOptimization(clustering_estimator=clusterer, cv="ignore")
        daily = cross_val_predict(model, returns, cv=folds).returns
        found[name] = round(float(daily.std() * YEAR**0.5), 5)
    return found


def main() -> None:
    if (folder := data_folder()) is None:
        return
    warnings.simplefilter("ignore", UserWarning)
    prices = ts.read_series(folder / "series/sp500_prices.csv")
    cases = {("100 stocks", k): (prices, k, {}) for k in (5, 10, "auto")}
    cases["their 10 neighbours", 5] = prices, 5, {"neighbors": 10}
    for name, other in other_prices(folder).items():
        cases |= {(name, k): (other, k, {}) for k in (4, "auto")}
    rows = {}
    for key, (table, k, options) in cases.items():
        for persistence in (0, 0.5):
            labels = tracked(table, k, persistence=persistence, **options)
            rows[*key, f"persistence {persistence}"] = scores(labels, table)
        if k != "auto" and not options:
            rows[*key, "Ward"] = scores(ward(table, k), table)
    sectors = pd.read_csv(folder / "series/sp500_sectors.csv", index_col=0)["sector"][
        prices.columns
    ]
    times = prices.index[YEAR - 1 :: MONTH]
    rows["100 stocks", 5, "sectors"] = scores(pd.DataFrame([sectors] * len(times), times), prices)
    print(pd.DataFrame(rows).T.round(3).to_string())
    print("volatility:", volatilities(prices))


if __name__ == "__main__":
    main()
