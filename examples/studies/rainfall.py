"""Australia's climate regions, found from rainfall alone and drawn on a map.

RAINFALL has a row for each month and a column for each station. STATIONS is a CSV with the
columns station, lat and lon. The coordinates play no part in the clustering.
"""

import numpy as np
import pandas as pd
from comparison import cluster_all, parser, print_table, save_figure
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import confusion_matrix
from sklearn.neighbors import NearestNeighbors

import torchsponge as ts


def like(labels: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Give each cluster the number of the one in `reference` that it overlaps most."""
    count = max(labels.max(), reference.max()) + 1
    overlaps = confusion_matrix(labels, reference, labels=range(count))
    return linear_sum_assignment(overlaps, maximize=True)[1][labels]


def main() -> None:
    options = parser(__doc__, [6, 10], "rainfall.png")
    options.add_argument("rainfall")
    options.add_argument("stations")
    arguments = options.parse_args()

    graph = ts.correlation_graph(ts.read_series(arguments.rainfall), returns="raw")
    stations = pd.read_csv(arguments.stations, dtype={"station": str}, index_col="station")
    places = stations.loc[list(graph.names), ["lat", "lon"]]
    search = NearestNeighbors(n_neighbors=1, metric="haversine").fit(np.radians(places.to_numpy()))
    nearest = search.kneighbors(return_distance=False)[:, 0]

    def draw(result, ax):
        colours = like(result.labels.numpy(), references[result.k]) % 10
        ax.scatter(places["lon"], places["lat"], c=colours, cmap="tab10", vmin=0, vmax=9, s=16)
        ax.set(aspect=1 / np.cos(np.radians(places["lat"].mean())), xticks=[], yticks=[])

    results = cluster_all(graph, arguments)
    # A row's panels take their colours from its first, and that takes them from the finest row.
    firsts = {k: results[k, "SPONGE"].labels.numpy() for k in arguments.k}
    references = {k: like(labels, firsts[max(firsts)]) for k, labels in firsts.items()}
    # No true regions are known, but a good one is in one piece.
    print_table(graph, results, contiguous=lambda y: float((y == y[nearest]).double().mean()))
    save_figure(results, draw, arguments.plot, size=(3.2, 2.9))


if __name__ == "__main__":
    main()
