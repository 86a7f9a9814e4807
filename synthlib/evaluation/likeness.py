"""`compare`: how well the copies can be told from the survey."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from synthlib import checks
from synthlib.checks import Seed, limits
from synthlib.checks.tables import column_list
from synthlib.errors import SynthlibError
from synthlib.evaluation import plots, propensity
from synthlib.evaluation.propensity import LABELS_ALONE, LABELS_IN_PAIR
from synthlib.evaluation.stacking import Column, Copies, line_up, wrapped_notes
from synthlib.plots import COLORS
from synthlib.release.release import Release

MOST_TALLIES = 2_000_000_000  # Records of all files, times pairs of columns.
MOST_VALUES = 30_000_000  # Of all files, held for the logit.
LEAST_SAMPLE = 2500  # Of each file: five records for each term of the largest logit.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Likeness:
    """How like the survey a release looks, as `compare` returns it.

    It describes confidential records, and is not for publication.

    Attributes
    ----------
    pmse : float
        The propensity mean squared error of the logit, as a mean over the copies.
    pmse_ratio : float
        That over its null mean. About 1 for copies drawn record by record from a good fit
        to the survey, 2 for a second survey of the same size, and 0 for the survey itself.
    by_copy : DataFrame
        The logit's ``pmse``, ``df`` and ``ratio`` for each copy.
    tables : DataFrame
        The same for each table, as means over the copies, with the worst first. The index
        is ``(column, by)``, where ``by`` is empty for a column alone. ``distance`` is the
        share of a copy's records that would have to change cells for the table to agree.
    notes : tuple of str
        Each sample or reduction that was made, and what else bears on the figures.

    Examples
    --------
    >>> couples = sl.datasets.cps1991()[["wife_age", "husband_age"]]
    >>> shuffled = couples.assign(wife_age=couples.wife_age.to_numpy()[::-1])
    >>> sl.compare(shuffled, couples).tables.distance.round(2)
    column       by
    wife_age     husband_age    0.46
                                0.00
    husband_age                 0.00
    Name: distance, dtype: float64
    """

    pmse: float
    pmse_ratio: float
    by_copy: pd.DataFrame
    tables: pd.DataFrame
    notes: tuple[str, ...]
    _margins: Mapping[str, plots.Margin] = field(repr=False)
    _color: str = field(repr=False)

    def plot(self, columns: str | Iterable[str] | None = None) -> Any:
        """Draw real against synthetic for each column, above a map of the tables' ratios.

        The end bins of a histogram also hold the values beyond them. A panel's title gives
        the share that is missing in the survey, and then in the copies.

        Parameters
        ----------
        columns : str or list of str, optional
            Which to show. The default is all; of a wide file, the 12 worst columns are
            drawn and the 40 worst are mapped.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> couples = sl.datasets.cps1991()[["wife_age", "wife_hours"]]
        >>> figure = sl.compare(couples.tail(500), couples.head(500)).plot()
        >>> figure.axes[1].get_title()
        'wife_hours'
        """
        import matplotlib.pyplot as plt  # Importing the library does not load it.

        names = list(self._margins)
        if columns is None:
            drawn = plots.worst_columns(self.tables, names, plots.MOST_PANELS)
            mapped = plots.worst_columns(self.tables, names, plots.MOST_MAPPED)
        else:
            known = pd.DataFrame(columns=names)
            drawn = mapped = column_list("columns", columns, known)
            if not drawn:
                raise SynthlibError("columns is empty. Name at least one column.")
        heights = [plots.margins_height(len(drawn)), plots.map_height(len(mapped))]
        figure: Any = plt.figure(
            figsize=(plots.WIDTH, sum(heights)), layout="constrained"
        )
        top, bottom = figure.subfigures(2, height_ratios=heights)
        plots.draw_margins(top, {n: self._margins[n] for n in drawn}, self._color)
        plots.draw_map(bottom, self.tables, mapped)
        for part, shown in [(top, drawn), (bottom, mapped)]:
            if columns is None and len(shown) < len(names):
                part.supxlabel(
                    f"The {len(shown)} worst of {len(names)} columns", size=9
                )
        return figure

    def __repr__(self) -> str:
        count = len(self.by_copy)
        lines = [
            f"Likeness of {count} {'copy' if count == 1 else 'copies'} to the survey",
            f"  pMSE        {self.pmse:.5f} on {self.by_copy['df'].mean():.0f} terms",
            f"  pMSE ratio  {self.pmse_ratio:.2f}",
            "  worst tables, by their ratio",
        ]
        worst = self.tables["ratio"].head(3).items()
        lines += [f"  {ratio:8.1f}  {table_name(pair)}" for pair, ratio in worst]
        return "\n".join(lines + wrapped_notes(self.notes, indent="  "))


def table_name(pair: Any) -> str:
    """Name a table by its one or two columns."""
    return " by ".join(filter(None, pair))


def compare(
    release: Copies,
    data: pd.DataFrame,
    *,
    columns: str | Iterable[str] | None = None,
    groups: int = 5,
    rng: Seed = None,
) -> Likeness:
    """Measure how well synthetic records can be told from the real ones.

    Each copy is stacked on the survey. A logit with main effects and pairwise products,
    and then each table of one or two columns, tries to say which records are synthetic.
    Records count equally, whatever their weights. A good score does not show that intervals
    from the release are valid, nor that it is safe.

    Parameters
    ----------
    release : Release, DataFrame or list of DataFrame
        The copies, from any program. They may have other sizes and types than `data`, and
        fewer columns.
    data : DataFrame
        The confidential records. Its types say what is a number and what a label, so give a
        number that is a code the type ``category``. A missing value counts as a value.
    columns : str or list of str, optional
        The columns to compare. The default is all that both have.
    groups : int, default 5
        For the tables, numbers and dates are cut into this many groups of equal size in
        `data`. A value that would fill one, such as 0, gets a further group to itself.
    rng : int or numpy.random.Generator, optional
        Picks the records of a long file, and the terms of a wide one. The default picks the
        same on every call.

    Returns
    -------
    Likeness
        Its ``notes`` say if a sample was used, the logit reduced or rare labels merged.

    Raises
    ------
    SynthlibError
        If a column's values in a copy cannot be read as those of `data`.

    Warns
    -----
    SynthlibWarning
        If the copies have columns or labels that `data` lacks.

    Examples
    --------
    >>> couples = sl.datasets.cps1991(earners=True)
    >>> formula = "log(wife_earnings) ~ wife_age"
    >>> release = sl.synthesize(couples, formula, method="plugin", rng=1)
    >>> likeness = sl.compare(release, couples)
    >>> likeness.tables.ratio.round(1).head(1)
    column         by
    wife_earnings        24.2
    Name: ratio, dtype: float64
    """
    files = line_up(release, data)
    names = files.shared("columns", columns)
    if "" in names:
        raise SynthlibError("A column has an empty name. Name it, or leave it out.")
    limits.within("columns compared", len(names), "Choose some with columns.")
    if checks.count("groups", groups, least=2) > LABELS_IN_PAIR:
        raise SynthlibError(f"groups can be at most {LABELS_IN_PAIR}, got {groups}.")
    rng = checks.generator(0 if rng is None else rng)
    sizes = files.sizes
    for_logit = max(LEAST_SAMPLE, MOST_VALUES // (len(names) * len(sizes)))
    pairs = max(1, math.comb(len(names), 2))
    for_pairs = max(LEAST_SAMPLE, MOST_TALLIES // (pairs * len(sizes)))
    orders = [rng.permutation(size)[: max(for_logit, for_pairs)] for size in sizes]

    # One column at a time, of which only samples and summaries are held.
    alone, margins, codes, samples, terms, same, merged = {}, {}, {}, [], [], [], []
    for name in names:
        column = files.column(name)
        cells = propensity.grouped(column, groups, LABELS_ALONE)
        alone[name] = propensity.score_table(cells, sizes[0])
        if len(column.labels) > LABELS_IN_PAIR + 1:
            merged.append(name)
            cells = propensity.grouped(column, groups, LABELS_IN_PAIR)
        codes[name] = _sample(cells, orders, for_pairs)
        samples.append(replace(column, parts=_sample(column.parts, orders, for_logit)))
        terms.append(propensity.terms_of(column))
        margins[name] = plots.margin_of(column)
        same += [name] * _is_unchanged(column)
    ranked = propensity.rank_tables(alone, codes, sizes[0])
    by_copy, reductions = propensity.score_logits(samples, terms, sizes, rng)
    sampled = for_pairs if max(sizes) > for_pairs and len(names) > 1 else 0
    sparse = int((ranked["df"] > min(*sizes, for_pairs) / 5).sum())
    notes = _notes_on_tables(same, merged, sampled, sparse) + _notes_on_release(release)
    return Likeness(
        pmse=float(by_copy["pmse"].mean()),
        pmse_ratio=float(by_copy["ratio"].mean()),
        by_copy=by_copy,
        tables=ranked,
        notes=(*files.notes, *reductions, *notes),
        _margins=margins,
        _color=_color(release),
    )


def _sample(parts: list[Any], orders: list[Any], most: int) -> list[Any]:
    return [part[order[:most]] for part, order in zip(parts, orders, strict=True)]


def _is_unchanged(column: Column) -> bool:
    real, *copies = column.parts
    return all(np.array_equal(real, copy, equal_nan=True) for copy in copies)


def _notes_on_tables(
    same: list[str], merged: list[str], sampled: int, sparse: int
) -> list[str]:
    notes = {
        f"Unchanged from the survey: {checks.listing(same)}. The null mean assumes that whole "
        f"records were drawn, so it flatters these copies.": same,
        f"In {checks.listing(merged)}, labels past the commonest {LABELS_IN_PAIR} "
        f"share a group in tables of two columns, as do those past {LABELS_ALONE:,} "
        f"in tables of one.": merged,
        f"Tables of two columns used a random sample of at most {sampled:,} records of each "
        f"file. Their null means allow for that; their distances include its noise.": sampled,
        f"Tables with fewer than 5 records a cell: {sparse:,}. Their ratios are rough, and "
        f"cannot grow large.": sparse,
    }
    return [note for note, applies in notes.items() if applies]


def _notes_on_release(release: Copies) -> list[str]:
    """Note what a release says of itself that changes the meaning of its ratios."""
    if not isinstance(release, Release):
        return []
    size = len(release.copies[0])
    changed = release.recipe.records if release.recipe else size
    notes = {
        f"Only {changed:,} of {size:,} records were replaced, which lowers every ratio.": (
            changed < size
        ),
        "The copies are new units from a frame. They should resemble the population, so they "
        "may rightly differ from the survey, and score well above 1.": release.size_ratio,
        "The release's weights, strata and clusters play no part here: every record counts "
        "equally.": release.design,
    }
    return [note for note, applies in notes.items() if applies]


def _color(release: Copies) -> str:
    """Find the book's colour for the way in which the copies were made."""
    if not isinstance(release, Release):
        return COLORS["guide"]
    method = "calibrated" if release.calibration else release.method
    return COLORS.get(method, COLORS["guide"])
