"""Do stocks that move together belong to one sector?

PRICES has a row for each day and a column for each stock. SECTORS is a CSV of ticker and sector,
with a header. As in the paper, the market's log return is subtracted from each stock's.
"""

import pandas as pd
from comparison import cluster_all, parser, print_table, save_figure

import torchsponge as ts


def main() -> None:
    options = parser(__doc__, [], "stocks.png")
    options.add_argument("prices")
    options.add_argument("sectors")
    options.add_argument("--market", help="a file with a Close column; else the stocks' mean")
    arguments = options.parse_args()

    sectors = pd.read_csv(arguments.sectors, index_col=0, dtype=str, keep_default_na=False).iloc[
        :, 0
    ]
    prices = ts.read_series(arguments.prices)
    if unknown := [ticker for ticker in prices if ticker not in sectors]:
        print(f"Left out for want of a sector: {', '.join(unknown)}")
    market = ts.read_series(arguments.market)["Close"] if arguments.market else None
    graph = ts.correlation_graph(prices.drop(columns=unknown), market=market, adjust="excess")
    truth = sectors[list(graph.names)].tolist()
    arguments.k = arguments.k or [len(set(truth))]

    def draw(result, ax):
        ts.plot.composition(result, categories=truth, ax=ax)
        ax.get_legend().set_visible(ax.get_subplotspec().is_last_col())

    results = cluster_all(graph, arguments)
    print_table(graph, results, truth)
    save_figure(results, draw, arguments.plot, size=(3.5, 3))


if __name__ == "__main__":
    main()
