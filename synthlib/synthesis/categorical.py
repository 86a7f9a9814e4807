"""Synthesise a categorical column, cell by cell."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from synthlib import checks
from synthlib.checks import Seed, limits
from synthlib.checks.tables import check_complete, check_table, column_list
from synthlib.errors import SynthlibError, warn
from synthlib.model.formula import quoted
from synthlib.release.release import Release
from synthlib.synthesis.leaks import check_cells, check_leaks, is_identifier
from synthlib.synthesis.plan import fill_copies, public_columns, publish

MOST_UNDECLARED_CATEGORIES = 100
PRIOR_COUNTS = {"haldane": 0, "uniform": 1}


def synthesize_categorical(
    data: pd.DataFrame,
    column: str,
    *,
    by: str | Iterable[str] = (),
    copies: int = 5,
    keep: str | Iterable[str] = (),
    prior: str = "haldane",
    rng: Seed = None,
) -> Release:
    """Replace a categorical column by Dirichlet-multinomial draws within cells.

    For each copy and each cell, the category probabilities are drawn from their
    Dirichlet posterior, and the cell's records are drawn from those probabilities.

    Parameters
    ----------
    data : DataFrame
        The confidential records, complete in `column` and `by`.
    column : str
        The sensitive column. Its categories are those of its pandas ``category``
        type, if it has one, and otherwise the values that occur.
    by : str or sequence of str, optional
        The columns whose combinations are the cells. They are released unchanged.
    copies : int, default 5
        The number of copies, M.
    keep : str or sequence of str, optional
        Further columns to release unchanged.
    prior : {"haldane", "uniform"}, default "haldane"
        "haldane" gives Dirichlet(counts). Every cell keeps its shares on average, and
        gets no category that it lacks; so where all in a cell agree, the copies are
        true. "uniform" gives Dirichlet(counts + 1), which hides such cells, but pulls
        small cells towards equal shares and so biases the analysis. It draws even a
        declared category that no record has.
    rng : int or numpy.random.Generator, optional
        The source of randomness. Keep the seed of a real release secret.

    Returns
    -------
    Release
        Its method is "categorical". Analyse it with ``rule="partial"``.

    Raises
    ------
    SynthlibError
        If every copy would equal the true column.

    Warns
    -----
    SynthlibWarning
        If the column is like an identifier, or the columns released unchanged or the
        order of the rows give it back. If a cell has one record. If cells in which all
        agree hold a tenth of the records, or reveal any but the most common category.

    Examples
    --------
    >>> couples = sl.datasets.cps1991(earners=True)
    >>> sl.synthesize_categorical(couples, "wife_union", by="wife_black", rng=1)
    Release: 5 copies of 2648 records
      formula  wife_union ~ C(wife_black)
      method   categorical
      columns  wife_black, wife_union
    """
    copies, rng = checks.count("copies", copies), checks.generator(rng)
    prior_count = PRIOR_COUNTS[checks.choice("prior", prior, PRIOR_COUNTS)]
    check_table("data", data)
    [column], by = column_list("column", [column], data), column_list("by", by, data)
    check_complete("data", data, [column, *by])
    public = public_columns(data, by, keep)

    values = _categories(data[column])
    check_leaks(data, [column], public)
    cell = np.zeros(len(data), dtype=np.intp)
    if by:
        cell[:] = data[by].reset_index(drop=True).groupby(by, observed=True).ngroup()
    widest = max(len(values.categories), copies * (len(public) + 1))
    limits.within(
        "numbers held at once", len(data) * widest, "Use fewer copies or categories."
    )
    counts = np.zeros((cell.max() + 1, len(values.categories)))
    np.add.at(counts, (cell, values.codes), 1)
    check_cells(counts, column, by, closed=not prior_count)

    tables = []
    for _ in range(copies):
        gamma = rng.gamma(counts + prior_count)  # Over their sum, they are Dirichlet.
        cumulative = gamma.cumsum(axis=1) / gamma.sum(axis=1, keepdims=True)
        codes = (rng.random((len(data), 1)) > cumulative[cell, :-1]).sum(axis=1)
        drawn = pd.Series(values.categories[codes], name=column)
        tables.append(drawn.astype(data[column].dtype).to_frame())
    cells = ":".join(f"C({quoted(name)})" for name in by) or "1"
    formula = f"{quoted(column)} ~ {cells}"
    return publish(fill_copies(data, tables, public), formula, method="categorical")


def _categories(column: pd.Series) -> pd.Categorical:
    """Code the column, refusing one whose "categories" are the secrets themselves."""
    values = pd.Categorical(column)
    levels = values.categories
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    fractional = levels.dtype.kind == "f" and (levels.to_numpy(float) % 1 != 0).any()
    if not declared and (fractional or len(levels) > MOST_UNDECLARED_CATEGORIES):
        raise SynthlibError(
            f"{column.name!r} has {len(levels)} distinct values and looks like a "
            f"measurement or an identifier, whose true values the copies would repeat. "
            f"Use synthesize for a measurement, and leave an identifier out. Only if many "
            f"records share each value, declare it with .astype('category')."
        )
    if len(levels) < 2:
        raise SynthlibError(
            f"{column.name!r} has one category, so every copy would equal it. Declare "
            f"all possible categories with pandas.Categorical, and use prior='uniform'."
        )
    if is_identifier(column):
        warn(
            f"{column.name!r} has {column.nunique()} distinct values in {len(column)} "
            f"records, like an identifier, and the copies repeat those true values. "
            f"Leave it out of the release, or merge its values into broad categories."
        )
    return values
