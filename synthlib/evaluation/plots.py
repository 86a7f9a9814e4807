"""Plots for judging a release: of intervals, null laws, risk, and likeness."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from synthlib import checks
from synthlib.checks import Array
from synthlib.checks.tables import column_list
from synthlib.combining.result import Pooled
from synthlib.errors import SynthlibError
from synthlib.evaluation.stacking import Column
from synthlib.evaluation.utility import intervals
from synthlib.exact.null import NullLaw
from synthlib.exact.result import ExactFit
from synthlib.exact.statistics import STATISTICS
from synthlib.plots import COLORS, LABELS, MARKERS
from synthlib.results import TestResult

BARS, BINS = 8, 20  # The most that a small panel shows legibly.
ACROSS, WIDTH, PANEL_HEIGHT = 3, 7.5, 2.0
MOST_PANELS, MOST_MAPPED = 12, 40
# Names and labels are someone else's text, in which a dollar sign is not mathematics.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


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


@dataclass(frozen=True)
class Margin:
    """Shares of records by label or by bin, with a row for each file, the survey first."""

    kind: str
    shares: Array
    missing: Array
    labels: Sequence[str] = ()
    edges: Array | None = None


def margin_of(column: Column) -> Margin:
    """Count a column's commonest labels, or bin its values."""
    seen = [part[~np.isnan(part)] for part in column.parts]
    sizes = np.array([len(part) for part in column.parts])
    missing = 1 - np.array([len(part) for part in seen]) / sizes
    labels, edges = list(column.labels), None
    if column.kind != "label":
        values = np.unique(np.concatenate([np.unique(x)[: BINS + 1] for x in seen]))
        if column.kind == "number" and len(values) <= BARS:
            labels = [f"{value:.7g}" for value in values]
            seen = [np.searchsorted(values, x).astype(float) for x in seen]
        elif len(values):
            edges = _edges(seen)
    if len(labels) > BARS:
        labels = [*labels[: BARS - 1], f"({len(labels) - BARS + 1:,} others)"]

    def count(x: Array) -> Any:
        if edges is None:
            return np.bincount(
                np.minimum(x, BARS - 1).astype(int), minlength=len(labels)
            )
        return np.histogram(x.clip(edges[0], edges[-1]), edges)[0]

    shares = np.array([count(x) for x in seen]) / sizes[:, None]
    return Margin(column.kind, shares, missing, labels, edges)


def _edges(seen: Sequence[Array]) -> Array:
    """Span all but the far tails, which go in the end bins. Whole numbers fall evenly."""
    ends = [np.quantile(x, [0.005, 0.995], method="nearest") for x in seen if len(x)]
    low, high = np.min(ends), np.max(ends)
    if (seen[0] == np.rint(seen[0])).all() or low == high:
        low, high = np.rint(low), np.rint(high)
        step = np.ceil((high - low + 1) / BINS)
        return np.asarray(low - 0.5 + step * np.arange((high - low) // step + 2))
    return np.linspace(low, high, BINS + 1)


def worst_columns(tables: pd.DataFrame, names: Sequence[str], most: int) -> list[str]:
    """Keep the columns that appear first in the ranked tables, in their own order."""
    order = dict.fromkeys(
        name for pair in tables.index for name in pair if name in names
    )
    chosen = set(list(order)[:most])
    return [name for name in names if name in chosen]


def margins_height(count: int) -> float:
    """Return the inches that so many panels need."""
    return 0.3 + PANEL_HEIGHT * -(-count // ACROSS)


def map_height(count: int) -> float:
    """Return the inches that a map of so many columns needs."""
    return min(WIDTH, 2 + 0.25 * count)


def draw_margins(figure: Any, margins: Mapping[str, Margin], color: str) -> None:
    """Fill a figure with a panel for each column: the survey outlined, the copies filled."""
    from matplotlib.patches import Patch

    real: dict[str, Any] = {"fill": False, "edgecolor": COLORS["original"], "lw": 1}
    synthetic: dict[str, Any] = {"fill": True, "facecolor": color, "alpha": 0.5}
    axes = figure.subplots(-(-len(margins) // ACROSS), ACROSS, squeeze=False).ravel()
    for ax, (name, own) in zip(axes, margins.items(), strict=False):
        layers = [(own.shares[1:].mean(axis=0), synthetic), (own.shares[0], real)]
        (_bars if own.edges is None else _histogram)(ax, own, layers)
        title = _shortened(name, 26)
        if own.missing.any():
            title += f"\nmissing {own.missing[0]:.1%} → {own.missing[1:].mean():.1%}"
        ax.set_title(title, fontsize=8.5, **AS_TEXT)
        ax.tick_params(labelsize=7.5)
        ax.spines[["top", "right"]].set_visible(False)
    for ax in axes[len(margins) :]:
        ax.remove()
    keys = [Patch(**real, label="real"), Patch(**synthetic, label="synthetic")]
    figure.legend(handles=keys, loc="outside upper center", ncols=2, frameon=False)


def _bars(ax: Any, own: Margin, layers: list[Any]) -> None:
    places = np.arange(len(own.labels))
    for shares, style in layers:
        ax.barh(places, shares, height=0.9, **{**style, "lw": 0.5})
    inside = {"transform": ax.get_yaxis_transform(), "va": "center", "fontsize": 7}
    for place, label in enumerate(own.labels):  # Over the bars, where there is room.
        ax.text(
            0.02, place, _shortened(label, 30), in_layout=False, **inside, **AS_TEXT
        )
    ax.set_yticks([])
    ax.margins(y=0.01)
    ax.invert_yaxis()
    ax.set_xlabel("share", fontsize=8)


def _histogram(ax: Any, own: Margin, layers: list[Any]) -> None:
    for shares, style in layers:
        ax.stairs(shares, own.edges, **style)
    ax.set_ylabel("share", fontsize=8)
    ax.locator_params(nbins=4)
    if own.kind == "date":
        days = np.quantile(ax.get_xlim(), [0.25, 0.75]).round()
        ax.set_xticks(days, days.astype(int).astype("datetime64[D]").astype(str))
    elif own.kind == "duration":
        ax.set_xlabel("days", fontsize=8)


def draw_map(figure: Any, tables: pd.DataFrame, names: Sequence[str]) -> None:
    """Colour each pair by its table's ratio. The diagonal has the columns alone."""
    from matplotlib.colors import LinearSegmentedColormap, LogNorm

    place = {name: i for i, name in enumerate(names)}
    grid = np.full((len(names), len(names)), np.nan)
    for (first, second), ratio in zip(tables.index, tables["ratio"], strict=True):
        pair = [place.get(name, -1) for name in (first, second or first)]
        if min(pair) >= 0:
            grid[max(pair), min(pair)] = ratio
    ax = figure.subplots()
    shades = LinearSegmentedColormap.from_list("lost", ["#F2F2F2", COLORS["naive"]])
    mesh = ax.pcolormesh(
        grid.clip(1, 30), cmap=shades, norm=LogNorm(1, 30), edgecolor="white", lw=0.5
    )
    if len(names) <= 12:
        for i, j in np.argwhere(~np.isnan(grid)):
            text = f"{grid[i, j]:.{1 if grid[i, j] < 10 else 0}f}"
            ax.text(j + 0.5, i + 0.5, text, ha="center", va="center", fontsize=8)
    middles, labels = (
        np.arange(len(names)) + 0.5,
        [_shortened(name, 22) for name in names],
    )
    slant = {"rotation": 45 if len(names) <= 12 else 90, "rotation_mode": "anchor"}
    ax.set_xticks(middles, labels, ha="right", va="center", **slant, **AS_TEXT)
    ax.set_yticks(middles, labels, **AS_TEXT)
    ax.tick_params(length=0, labelsize=8, pad=6)
    ax.invert_yaxis()
    ax.spines[:].set_visible(False)
    bar = figure.colorbar(mesh, ax=ax, label="pMSE ratio of the table", shrink=0.8)
    bar.set_ticks([1, 3, 10, 30], labels=["≤ 1", "3", "10", "≥ 30"])
    bar.minorticks_off()


def _shortened(text: str, most: int) -> str:
    """Fit a label on one line. Its end stays, which often tells it from its neighbours."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= most else f"{text[: most - 6]}…{text[-5:]}"
