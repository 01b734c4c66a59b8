"""Currency blocs, from daily exchange rates.

FILE is the European Central Bank's eurofxref-hist.zip, which quotes currencies in euros. The paper
used the IMF's rates, which cover other currencies and are quoted in special drawing rights (SDR).
To come near that, each rate here is restated in SDR.
"""

import pandas as pd
from comparison import cluster_all, parser, print_table, save_figure

import torchsponge as ts

# The amounts of each currency in one SDR from October 2016, used here for all years.
SDR = pd.Series({"USD": 0.58252, "EUR": 0.38671, "CNY": 1.0174, "JPY": 11.9, "GBP": 0.085946})


def main() -> None:
    options = parser(__doc__, [4], "currencies.png")
    options.add_argument("file")
    options.add_argument("--since", default="2011", help="the first year or day (2011)")
    arguments = options.parse_args()

    per_euro = ts.read_series(arguments.file).loc[arguments.since :].assign(EUR=1.0)
    euros_per_sdr = (SDR / per_euro[SDR.index]).sum(axis=1, skipna=False)
    per_sdr = per_euro.mul(euros_per_sdr, axis=0).dropna(how="all")
    graph = ts.correlation_graph(per_sdr.dropna(axis=1))

    results = cluster_all(graph, arguments)
    print_table(graph, results)
    for (k, title), result in results.items():
        blocs = pd.Series(graph.names).groupby(result.labels.numpy()).agg(" ".join)
        print(f"\n{title}, k = {k}", *blocs, sep="\n  ")
    save_figure(
        results, lambda r, ax: ts.plot.adjacency(graph, labels=r, ax=ax), arguments.plot, (4.8, 4.2)
    )


if __name__ == "__main__":
    main()
