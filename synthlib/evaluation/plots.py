"""Three plots for judging a release. Each draws on given axes, or on new ones."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from synthlib import checks
from synthlib.checks.tables import column_list
from synthlib.combining.result import Pooled
from synthlib.errors import SynthlibError
from synthlib.evaluation.utility import intervals
from synthlib.exact.null import NullLaw
from synthlib.exact.result import ExactFit
from synthlib.exact.statistics import STATISTICS
from synthlib.plots import COLORS, LABELS, MARKERS
from synthlib.results import TestResult


def plot_intervals(
    fits: Mapping[str, ExactFit | Pooled],
    *,
    response: str | None = None,
    coefficients: Sequence[str] | None = None,
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """Plot the confidence intervals of several fits side by side.

    Parameters
    ----------
    fits : dict
        Results of `fit_original`, `fit_exact` or `pool`, by their labels in the legend.
    response : str, optional
        Which response to show, as the formula writes it, if there are several.
    coefficients : list of str, optional
        Which coefficients to show. The default is all but the intercept.
    level : float, default 0.95
        The confidence level.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> couples = sl.datasets.cps1991(earners=True)
    >>> formula = "log(wife_earnings) ~ wife_education + wife_age"
    >>> release = sl.synthesize(couples, formula, method="plugin", rng=1)
    >>> fits = {"real": sl.fit_original(couples, formula), "ours": sl.fit_exact(release)}
    >>> [label.get_text() for label in sl.plot_intervals(fits).get_yticklabels()]
    ['wife_education', 'wife_age']
    """
    if not isinstance(fits, Mapping) or not fits:
        raise SynthlibError("fits must be a dict such as {'original': fit}.")
    tables = {name: _one_response(fit, response, level) for name, fit in fits.items()}
    if coefficients is None:
        names = list(next(iter(tables.values())).index)
        coefficients = [name for name in names if name != "Intercept"] or names
    ax = _axes(ax)
    for i, (label, marker) in enumerate(zip(fits, cycle(MARKERS))):
        shown = column_list("coefficients", coefficients, tables[label].T)
        ends, fit = tables[label].loc[shown], fits[label]
        kind = fit.rule if isinstance(fit, Pooled) else fit.setting.method
        ax.errorbar(
            (ends.lower + ends.upper) / 2,
            np.arange(len(shown)) + 0.6 * ((i + 0.5) / len(fits) - 0.5),
            xerr=(ends.upper - ends.lower) / 2,
            fmt=marker,
            color=COLORS.get(kind, COLORS["full"]),
            label=label,
        )
    ax.axvline(0, color=COLORS["guide"], lw=0.8)
    ax.set_yticks(range(len(shown)), shown, parse_math=False)
    ax.set(
        ylim=(len(shown) - 0.5, -0.5), xlabel=f"{100 * level:g}% confidence interval"
    )
    ax.legend()
    return ax


def plot_null_law(
    law: NullLaw,
    observed: float | TestResult | None = None,
    *,
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """Plot the density of a statistic's logarithm, with its cut-off and observed value.

    Parameters
    ----------
    law : NullLaw
        From `null_law`, or the ``law`` of a confidence set.
    observed : float or TestResult, optional
        The statistic that was observed.
    level : float, default 0.95
        The rejection region at 1 - level is shaded.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> sl.plot_null_law(sl.null_law("plugin", n=50, p=3), 0.5).get_xlabel()
    'determinant'
    """
    if not isinstance(law, NullLaw):
        raise SynthlibError(f"law must come from null_law, got {type(law).__name__}.")
    statistic, cutoff = STATISTICS[law.statistic], law.value(law.critical_score(level))
    least = max(0.001, 2 * law.tail.least)
    edges = np.geomspace(law.ppf(least), law.isf(least), 81)
    density = np.diff(law.cdf(edges)) / np.diff(np.log(edges))
    x, color = np.sqrt(edges[1:] * edges[:-1]), COLORS.get(law.setting.method)
    rejected = (x > cutoff) == statistic.rejects_when_large
    ax = _axes(ax)
    ax.plot(x, density, color=color, label="null law")
    label = f"rejected at {100 * (1 - level):g}%"
    ax.fill_between(x, density, where=rejected, color=color, alpha=0.3, label=label)
    if observed is not None:
        value = observed.statistic if isinstance(observed, TestResult) else observed
        value = checks.number("observed", value, above=0)
        ax.axvline(value, color=COLORS["original"], ls="--", label="observed")
    ax.set(xscale="log", xlabel=statistic.title, ylabel="density of the logarithm")
    ax.set_ylim(bottom=0)
    ax.legend()
    return ax


def plot_risk_utility(
    table: pd.DataFrame, *, risk: str = "risk", utility: str = "utility", ax: Any = None
) -> Any:
    """Plot risk against utility: a line for each mechanism, and a point for each M.

    Parameters
    ----------
    table : DataFrame
        A row for each release considered, with columns ``method`` and ``copies``.
    risk, utility : str
        The columns to plot.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> table = pd.DataFrame({"copies": [1, 5], "risk": [0.06, 0.09], "utility": [0.7, 0.9]})
    >>> [text.get_text() for text in sl.plot_risk_utility(table.assign(method="pps")).texts]
    ['1', '5']
    """
    column_list("plot_risk_utility", ["method", "copies", risk, utility], table)
    ax = _axes(ax)
    for (method, rows), marker in zip(
        table.groupby("method", sort=False), cycle(MARKERS)
    ):
        rows, name = rows.sort_values("copies"), str(method)
        style = {"color": COLORS.get(name), "label": LABELS.get(name, name)}
        [line] = ax.plot(rows[utility], rows[risk], marker=marker, **style)
        for copies, x, y in zip(rows["copies"], rows[utility], rows[risk], strict=True):
            offset = {"xytext": (-3, 5), "textcoords": "offset points", "ha": "right"}
            ax.annotate(str(copies), (x, y), size=8, color=line.get_color(), **offset)
    ax.set(xlabel=utility, ylabel=risk)
    ax.legend()
    return ax


def _one_response(fit: ExactFit | Pooled, response: str | None, level: float) -> Any:
    table = intervals(fit, level)
    if isinstance(fit, Pooled):
        return table
    labels = list(fit.params.columns)
    only = labels[0] if response is None and len(labels) == 1 else response
    return table.loc[checks.choice("response", only, labels)]


def _axes(ax: Any) -> Any:
    import matplotlib.pyplot as plt  # Here, so that importing the library does not load it.

    return plt.subplots()[1] if ax is None else ax
