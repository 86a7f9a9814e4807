"""Set a rerun beside a printed table, and judge each cell by one rule."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from synthlib import datasets
from synthlib.exact.tails import Tail


def limit(cells: int) -> float:
    """Return the bound on z that a faithful table keeps in all its cells, 99 times in 100.

    Examples
    --------
    >>> round(limit(1), 2), round(limit(100), 2)
    (2.58, 3.89)
    """
    return float(stats.norm.isf(0.005 / cells))


def compare_table(table: str, cells: pd.DataFrame) -> pd.DataFrame:
    """Judge a rerun against every number of a printed table.

    Parameters
    ----------
    table : str
        The printed table, as `synthlib.datasets.published` names it.
    cells : DataFrame
        ``rerun``, and the standard error ``se`` of its difference from the printed
        number. The index holds the table's key columns and, if it prints several
        columns of numbers, a last level ``quantity`` that names them.

    Returns
    -------
    DataFrame
        ``printed`` (and ``as_printed``, its text), ``rerun`` and ``se``; ``z``, the part
        of rerun minus printed that rounding cannot explain, over ``se``; and ``agrees``,
        which is true where z is within `limit`.

    Examples
    --------
    >>> index = sl.datasets.published("reiter_table2").set_index(["copies", "nominal"]).index
    >>> cells = pd.DataFrame({"rerun": 0.04, "se": 0.001}, index)
    >>> compare_table("reiter_table2", cells)[["printed", "z", "agrees"]].head(2)
                    printed     z  agrees
    copies nominal
    5      0.10       0.081 -40.5   False
           0.05       0.038   1.5    True
    """
    text = printed_text(table, list(map(str, cells.index.names)))
    cells = cells.loc[text.index]
    printed = text.astype(float)
    half_unit = text.map(lambda x: 10.0 ** int(Decimal(x).as_tuple().exponent) / 2)
    gap = cells["rerun"] - printed
    excess = np.sign(gap) * (gap.abs() - half_unit).clip(lower=0)
    z = (excess / cells["se"]).where(excess != 0, 0.0)
    return cells.assign(
        printed=printed, as_printed=text, z=z, agrees=z.abs() <= limit(len(z))
    )[["printed", "as_printed", "rerun", "se", "z", "agrees"]]


def printed_text(table: str, levels: Sequence[str]) -> "pd.Series[str]":
    """Return a table's numbers as they are printed, one to a row."""
    typed = datasets.published(table)
    keys = [name for name in levels if name in typed]
    text = datasets.published(table, as_text=True).drop(columns=keys)
    text.index = pd.MultiIndex.from_frame(typed[keys])
    stacked: Any = text.stack() if len(levels) > len(keys) else text.iloc[:, 0]
    return pd.Series(stacked.rename_axis(list(levels)))


def as_cells(
    results: Mapping[Any, tuple[float, float]], levels: Sequence[str]
) -> pd.DataFrame:
    """Turn pairs of a rerun value and a standard error into what `compare_table` takes."""
    index = pd.MultiIndex.from_tuples(list(results), names=list(levels))
    return pd.DataFrame(list(results.values()), index, ["rerun", "se"])


def rate_error(rate: Any, runs: int, printed_runs: int) -> Any:
    """Return the standard error of the difference between two simulated proportions."""
    # Two added hits and misses keep the error positive in a short rerun.
    rate = (rate * runs + 2) / (runs + 4)
    return np.sqrt(rate * (1 - rate) * (1 / runs + 1 / printed_runs))


class Cutoff(NamedTuple):
    """Our 5% point of a log statistic, and how far a paper's may lie from it by chance."""

    score: float
    score_error: float
    coverage_error: float  # what that error does to a coverage of 0.95

    @classmethod
    def of(cls, tail: Tail, printed_draws: int) -> "Cutoff":
        """Allow for our own simulation, if any, and for the paper's of so many draws."""
        low, score, high = (tail.quantile(q, 1 - q) for q in (0.055, 0.05, 0.045))
        ours = tail.error(np.array([score]))[0]
        error = np.hypot(ours, np.sqrt(0.05 * 0.95 / printed_draws))
        return cls(score, error * (high - low) / 0.01, error)

    def with_draws(self, draws: int, *, instead_of: int) -> "Cutoff":
        """Return the same cut-off, had the paper's come from another number of draws."""
        if not self.coverage_error:
            return self
        extra = 0.05 * 0.95 * (1 / draws - 1 / instead_of)
        ratio = float(np.sqrt(1 + extra / self.coverage_error**2))
        return Cutoff(self.score, self.score_error * ratio, self.coverage_error * ratio)

    def coverage_se(self, rate: float, runs: int, printed_runs: int) -> float:
        """Return the error of rerun minus printed, for a coverage at this cut-off."""
        return float(
            np.hypot(rate_error(rate, runs, printed_runs), self.coverage_error)
        )

    def size_se(
        self, mean: float, sd: float, runs: int, printed_runs: int, power: float = 1
    ) -> float:
        """Return the same for a mean size, which varies as this power of the cut-off."""
        from_runs = sd * np.sqrt(1 / runs + 1 / printed_runs)
        return float(np.hypot(from_runs, mean * power * self.score_error))


# The combining rules take their cut-offs from the t and F distributions.
NO_ERROR = Cutoff(np.nan, 0.0, 0.0)
