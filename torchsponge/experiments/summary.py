"""Means and standard errors over a sweep's repetitions."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from torchsponge.experiments.grid import Row, Run

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class CellResult:
    """The repetitions of one method on one kind of graph. `rows` leaves out the failed ones."""

    parameters: Row
    rows: list[Row]
    failed: int

    @property
    def unconverged(self) -> int:
        return sum(str(row["converged"]).lower() != "true" for row in self.rows)

    def estimate(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        """The mean and its standard error, for each number in `column`; NaN where undefined."""
        if not self.rows:
            return np.full(1, np.nan), np.full(1, np.nan)
        values = np.array([str(row[column]).split() for row in self.rows], dtype=float)
        if len(values) == 1:
            return values[0], np.full_like(values[0], np.nan)
        return values.mean(0), values.std(0, ddof=1) / np.sqrt(len(values))


def gather(runs: list[Run], rows: dict[int, Row]) -> list[CellResult]:
    """Group the rows of a finished sweep by cell."""
    first = [run for run in runs if run.repetition == 0]
    results = []
    for run in first:
        repeats = [rows[number] for number in range(run.number, len(runs), len(first))]
        good = [row for row in repeats if not row.get("error")]
        results.append(CellResult({**run.graph, **run.method}, good, len(repeats) - len(good)))
    return results


def summary_table(results: list[CellResult]) -> "pd.DataFrame":
    import pandas as pd

    statistics = [
        {
            "runs": len(result.rows),
            "failed": result.failed,
            "unconverged": result.unconverged,
            **{
                f"{column}_{name}": value[0]
                for column in ("ari", "seconds")
                for name, value in zip(("mean", "sem"), result.estimate(column), strict=True)
            },
        }
        for result in results
    ]
    parameters = pd.DataFrame([result.parameters for result in results], dtype=object)
    return parameters.join(pd.DataFrame(statistics))
