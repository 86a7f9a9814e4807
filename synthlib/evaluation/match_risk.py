"""`match_risk`: whom an intruder finds in the copies, and what he learns."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from synthlib import checks
from synthlib.core.risk import match_rates
from synthlib.errors import SynthlibError
from synthlib.evaluation import intruder
from synthlib.evaluation.stacking import Codes, Copies, Files, line_up, wrapped_notes
from synthlib.release.release import Release

SOURCES = ["one copy", "all copies", "real file", "guessing"]
BY_RECORD = ["replicated_uniques", "disclosed", "guessed", "expected"]
MEASURES = [*BY_RECORD, "true_rate", "false_rate"]

# For some measures, what each of the SOURCES achieves: for each record, or on average.
Results = dict[str, Sequence[Any]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MatchRisk:
    """What looking people up in a release achieves, as `match_risk` returns it.

    The six figures are fractions, and means over the copies. One that does not apply is
    NaN. They describe confidential records, and are not for publication.

    Attributes
    ----------
    replicated_uniques : float
        The share of real records whose keys are unique in both the survey and the copy.
    disclosed : float
        The share whose keys lead only to right values of the target (synthpop's DiSCO).
    guessed : float
        The share for whom the likeliest value among the copy's matches is right. Where
        nothing matches, the intruder takes the likeliest in the whole copy.
    expected : float
        The share whose own row he finds, if he picks at random among equal matches.
    true_rate : float
        The share with just one match, which is their own row.
    false_rate : float
        Of those with just one match, the share for whom it is someone else's row.
    table : DataFrame
        Those figures for ``one copy``, beside the same for an intruder who uses
        ``all copies`` together, who has the ``real file``, or who is ``guessing``. With all
        copies, a unique counts if any copy replicates it.
    records : DataFrame
        Each real record's part in the first four, under the data's own index.
    keys : tuple of str
        The columns that the intruder knows.
    target : str or None
        The one that he wants.
    notes : tuple of str
        What bears on the figures, and why any is absent.

    Examples
    --------
    >>> real = pd.DataFrame({"age": [30, 30, 41, 52], "union": ["no", "yes", "no", "no"]})
    >>> copy = pd.DataFrame({"age": [30, 41, 52, 52], "union": ["no", "yes", "no", "no"]})
    >>> risk = sl.match_risk(copy, real, keys="age", target="union", aligned=False)
    >>> risk.records
       replicated_uniques  disclosed  guessed
    0                 0.0        1.0      1.0
    1                 0.0        0.0      0.0
    2                 1.0        0.0      0.0
    3                 0.0        1.0      1.0
    """

    replicated_uniques: float
    disclosed: float
    guessed: float
    expected: float
    true_rate: float
    false_rate: float
    table: pd.DataFrame
    records: pd.DataFrame
    keys: tuple[str, ...]
    target: str | None
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        wants = "" if self.target is None else f", and wants {self.target!r}"
        heading = f"An intruder knows {checks.listing(self.keys)}{wants}"
        table = self.table.to_string(float_format="{:.3f}".format, na_rep="-")
        return "\n".join(
            [textwrap.fill(heading, 80), table, *wrapped_notes(self.notes)]
        )


def match_risk(
    release: Copies,
    data: pd.DataFrame,
    *,
    keys: str | Iterable[str] | None = None,
    target: str | None = None,
    tolerance: float = 0.0,
    widths: Mapping[str, float] | None = None,
    aligned: bool | None = None,
) -> MatchRisk:
    """Measure what an intruder learns by looking up, in the copies, people whom he knows.

    He knows that a person is in the survey, and knows the person's keys without error. The
    figures describe that one attack, and are no formal guarantee of privacy.

    Parameters
    ----------
    release : Release, DataFrame or list of DataFrame
        The copies, from any program. They may have other sizes and types than `data`, and
        fewer columns.
    data : DataFrame
        The confidential records.
    keys : str or list of str, optional
        The columns that he knows. The default is all but the target, which counts records
        that were copied whole. A missing value matches a missing value, and numbers in the
        copies are first rounded as they are in `data`.
    target : str, optional
        The column that he wants to learn.
    tolerance : float, default 0
        For a target that is an amount, the relative error up to which he is right.
    widths : dict, optional
        Keys that he knows only roughly, and the widths of their bands, which start at 0:
        ``{"age": 5}`` matches 40 with 44. Dates are in days.
    aligned : bool, optional
        Whether row i of each copy is the person in row i of `data`, whatever their indexes.
        `expected`, `true_rate` and `false_rate` need that. By default it is assumed if some
        column follows the survey's row by row, as a kept one does.

    Returns
    -------
    MatchRisk

    Raises
    ------
    SynthlibError
        If a column's values in a copy cannot be read as those of `data`.

    Warns
    -----
    SynthlibWarning
        If the copies have labels that `data` lacks, or if a column that the release kept is
        not as it is in `data`.

    Examples
    --------
    >>> couples = sl.datasets.cps1991(earners=True)
    >>> formula = "log(wife_earnings) ~ wife_age + wife_education"
    >>> release = sl.synthesize(couples, formula, method="plugin", rng=1)
    >>> keys = ["wife_age", "wife_education"]
    >>> risk = sl.match_risk(
    ...     release, couples, keys=keys, target="wife_earnings", tolerance=0.1
    ... )
    >>> risk.table.loc["guessed"].round(2)
    one copy      0.12
    all copies    0.12
    real file     0.34
    guessing      0.15
    Name: guessed, dtype: float64
    """
    files = line_up(release, data)
    names, target = _checked_columns(files, keys, target)
    if tolerance != 0:
        checks.number("tolerance", tolerance, above=0, below=1)
        if target is None:
            raise SynthlibError(f"tolerance={tolerance} needs a target. Name one.")

    real, *copies = intruder.cells_of(files, names, _checked_widths(widths, names))
    results = _uniques(real, copies)
    if target is not None:
        results |= _attributes(
            real, copies, intruder.ranks_of(files, target, tolerance)
        )
    if _are_aligned(release, files, aligned):
        results |= _identities(real, copies)
    rows = {name: [float(np.mean(x)) for x in row] for name, row in results.items()}
    records = {name: results[name][0] for name in BY_RECORD if name in results}
    return MatchRisk(
        **{name: rows[name][0] if name in rows else np.nan for name in MEASURES},
        table=pd.DataFrame.from_dict(rows, orient="index", columns=SOURCES),
        records=pd.DataFrame(records, data.index),
        keys=tuple(names),
        target=target,
        notes=tuple(files.notes),
    )


def _checked_columns(
    files: Files, keys: Any, target: str | None
) -> tuple[list[str], str | None]:
    if target is not None:
        if len(targets := files.shared("target", target)) > 1:
            raise SynthlibError(
                f"target is one column, got {targets}. Ask for each in turn."
            )
        [target] = targets
    names = files.shared("keys", keys)
    if target in names and (keys is not None or len(names) == 1):
        raise SynthlibError(
            f"{target!r} is both the target and a key. Name other keys."
        )
    return [name for name in names if name != target], target


def _checked_widths(widths: Any, keys: list[str]) -> dict[str, float]:
    if widths is None:
        return {}
    if not isinstance(widths, Mapping):
        raise SynthlibError(
            f"widths must be a dict such as {{'age': 5}}, got {widths!r}."
        )
    if odd := [name for name in widths if str(name) not in keys]:
        raise SynthlibError(
            f"widths names {odd[0]!r}, which is not a key. {checks.suggestion(odd[0], keys)}"
        )
    return {
        str(name): checks.number(f"The width of {name!r}", width, above=0)
        for name, width in widths.items()
    }


def _are_aligned(release: Copies, files: Files, aligned: bool | None) -> bool:
    """Decide whether the copies' rows are the survey's people, and note why."""
    odd = [size for size in files.sizes if size != len(files.data)]
    if aligned is not None:
        if checks.flag("aligned", aligned) and odd:
            raise SynthlibError(
                f"aligned=True needs a row for each of the {len(files.data)} records of data, "
                f"but a copy has {odd[0]}. Leave it out."
            )
        return bool(aligned)
    if isinstance(release, Release) and release.size_ratio:
        reason = "the copies are new units from a frame"
    elif odd:
        reason = "the files differ in size"
    elif moved := _kept_yet_changed(release, files):
        files.caution(
            f"The release kept {moved!r}, but it is not as in data. If these are the same "
            f"people, pass data in the order in which it was synthesised."
        )
        reason = "the rows seem to be in another order"
    elif tie := intruder.tying_column(files):
        files.notes.append(
            f"Rows are taken to be the same people, as {tie!r} suggests."
        )
        return True
    else:
        reason = "no column follows data row by row"
    files.notes.append(f"No one's own row was looked for, as {reason}.")
    return False


def _kept_yet_changed(release: Copies, files: Files) -> str | None:
    """Find a column that the release's recipe kept, yet that differs from the survey's."""
    if isinstance(release, Release) and release.recipe:
        for name in (name for name in release.recipe.kept if name in files.data):
            real, copy = files.first_copy().column(name).parts
            if ((real != copy) & ~np.isnan(real)).any():  # A gap may have been imputed.
                return name
    return None


def _uniques(real: Codes, copies: list[Codes]) -> Results:
    shares = sum(intruder.replicated(real, copy) / len(copies) for copy in copies)
    in_any, in_real = np.greater(shares, 0), intruder.replicated(real, real)
    return {"replicated_uniques": [shares, in_any, in_real, np.nan]}


def _attributes(
    real: Codes, copies: list[Codes], ranks: list[tuple[Codes, Codes, Codes]]
) -> Results:
    truth, *drawn = ranks
    _, low, high = truth

    def attack(people: Codes, file: Codes, values: Codes, *reach: Codes) -> Any:
        guess = intruder.best_guesses(people, file, values, *reach)
        sure = intruder.disclosed(people, low, high, file, values)
        return sure, (low <= guess) & (guess <= high)

    each = [attack(real, copy, *own) for copy, own in zip(copies, drawn, strict=True)]
    together = attack(real, np.concatenate(copies), *np.concatenate(drawn, axis=1))
    _, blind = attack(0 * real, 0 * real, *truth)  # Everybody is in one cell.
    sources = [np.mean(each, 0), together, attack(real, real, *truth), (blind, blind)]
    disclosed, guessed = zip(*sources, strict=True)
    return {"disclosed": disclosed, "guessed": guessed}


def _identities(real: Codes, copies: list[Codes]) -> Results:
    each = [intruder.best_matches(real, [copy]) for copy in copies]
    sources = [
        pd.DataFrame([match_rates(*own) for own in each]).mean(),  # It skips NaN.
        match_rates(*intruder.best_matches(real, copies)),
        match_rates(*intruder.best_matches(real, [real])),
        (1 / len(real), np.nan, np.nan),
    ]
    expected, true, false = zip(*sources, strict=True)
    shares = np.mean([among / np.maximum(count, 1) for count, among in each], axis=0)
    return {"expected": [shares, *expected[1:]], "true_rate": true, "false_rate": false}
