"""Check what `synthesize_survey` is asked for, before any slow work."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api import types

from synthlib import checks
from synthlib.checks import limits, listing
from synthlib.checks.tables import check_table, column_list
from synthlib.errors import SynthlibError, warn
from synthlib.model.coding import is_label
from synthlib.model.conditions import Condition, read_condition, selected_by
from synthlib.release.design import SurveyDesign, check_design
from synthlib.synthesis.leaks import check_leaks, is_identifier
from synthlib.synthesis.survey import tuning

_NAMED_AS_ID = re.compile(
    r"(?i:(^|[^a-z])((case|hh|p)?id|ssn|serial|phone)[ _]?(no|nr|num|number)?$|^id[^a-z])"
    r"|[a-z]I[Dd]$"
)


class Request(NamedTuple):
    """The arguments of `synthesize_survey`, checked."""

    data: pd.DataFrame  # only the columns that are released
    selected: NDArray[np.bool_]
    kept: list[str]  # with those of the design
    replaced: list[str]
    named: bool  # whether the caller listed the replaced columns
    design: SurveyDesign
    rules: list[Condition]
    preserve: tuple[str, ...]
    smooth: list[str]
    copies: int
    leaf: int
    calibrate: bool
    progress: bool

    @property
    def candidates(self) -> int:
        """K, the number of candidates for each record."""
        k = np.clip(tuning.ALL_CANDIDATES // self.selected.sum(), *tuning.CANDIDATES)
        return max(int(k), min(self.copies, tuning.MOST_CANDIDATES))


def check_request(
    data: pd.DataFrame,
    columns: Any,
    design: SurveyDesign,
    keep: Any,
    where: Any,
    copies: int,
    leaf: int,
    calibrate: bool,
    preserve: Any,
    require: Any,
    smooth: Any,
    progress: bool | None,
) -> Request:
    """Refuse what cannot be done, and warn of what the kept columns would give away."""
    copies, leaf = checks.count("copies", copies), checks.count("leaf", leaf)
    calibrate = checks.flag("calibrate", calibrate)
    check_table("data", data)
    check_design(design, data)
    kept, replaced = _split_columns(data, columns, keep, design)
    selected, released = selected_by(where, data), {*kept, *replaced}
    rules = _read_rules(require, data, released)
    data = data[[name for name in data.columns if name in released]]
    limits.within("numbers held at once", copies * data.size, "Make fewer copies.")
    _check_enough(selected, leaf)
    _check_identifiers(data, kept, replaced, design)
    preserve = _texts("preserve", preserve)
    if preserve and not calibrate:
        raise SynthlibError("preserve works by calibration. Leave out calibrate=False.")
    if isinstance(smooth, bool | np.bool_):
        smooth = replaced if smooth else []
    smooth = column_list("smooth", smooth, data[replaced])
    if progress is None:
        progress = int(selected.sum()) * len(released) >= tuning.LONG_WORK
    progress = checks.flag("progress", progress)
    # With nothing kept, a synthetic row has no tie to the real one in its place.
    check_leaks(data[selected], replaced, kept, order=bool(kept))
    return Request(
        data,
        selected,
        kept,
        replaced,
        columns is not None,
        design,
        rules,
        preserve,
        smooth,
        copies,
        leaf,
        calibrate,
        progress,
    )


def _split_columns(
    data: pd.DataFrame, columns: Any, keep: Any, design: SurveyDesign
) -> tuple[list[str], list[str]]:
    """Return the kept columns and the replaced ones."""
    kept = list(
        dict.fromkeys([*column_list("keep", keep, data), *design.columns.values()])
    )
    if columns is None:
        if odd := [name for name in data.columns if not isinstance(name, str)]:
            raise SynthlibError(
                f"Column names must be text, got {listing(odd)}. Rename them, as with "
                f"data.rename(columns=str)."
            )
        columns = [name for name in data.columns if name not in kept]
    replaced = column_list("columns", columns, data)
    if both := [name for name in replaced if name in kept]:
        raise SynthlibError(
            f"{listing(both)} is in both columns and keep, or the design. Choose one."
        )
    if not replaced:
        raise SynthlibError("No column is left to replace. Name one, or keep fewer.")
    limits.within("columns of a survey", len(kept) + len(replaced), "Release fewer.")
    return kept, replaced


def _check_enough(selected: NDArray[np.bool_], leaf: int) -> None:
    """Refuse so few records that no tree could split them."""
    n = int(selected.sum())
    if n < (least := max(2 * leaf, tuning.FEWEST_RECORDS)):
        subject = f"data has {n}" if selected.all() else f"where selects {n}"
        lower = f", or lower leaf to {n // 2}" if n >= tuning.FEWEST_RECORDS else ""
        raise SynthlibError(
            f"Too few records: {subject}, and leaf={leaf} needs at least {least}. "
            f"Synthesise more records{lower}."
        )


def _check_identifiers(
    data: pd.DataFrame,
    kept: Sequence[str],
    replaced: Sequence[str],
    design: SurveyDesign,
) -> None:
    """Refuse to reshuffle identifiers, and warn of publishing them."""
    if found := [name for name in replaced if _identifies(data[name])]:
        raise SynthlibError(
            f"{listing(found)} looks like an identifier: most records have a value of their "
            f"own, which the copies would repeat. Leave it out. If it holds amounts or dates "
            f"as text, convert it; if rare labels, merge them."
        )
    kept = [name for name in kept if name not in design.columns.values()]
    if found := [name for name in kept if _identifies(data[name])]:
        warn(
            f"The kept {listing(found)} looks like an identifier, and links each released "
            f"record to a respondent. Leave it out of keep, unless it is meaningless."
        )


def _read_rules(
    require: Any, data: pd.DataFrame, released: set[str]
) -> list[Condition]:
    """Parse the rules, which the data must obey."""
    rules = [
        read_condition("require", text, data) for text in _texts("require", require)
    ]
    for rule in rules:
        if absent := [name for name in rule.columns if name not in released]:
            raise SynthlibError(
                f"The rule {rule.text!r} uses {listing(absent)}, which is not released. Add it "
                f"to columns or to keep."
            )
        if (broken := ~rule.holds(data, if_missing=True)).any():
            raise SynthlibError(
                f"The data break the rule {rule.text!r} in {broken.sum()} of {len(data)} "
                f"records (rows {listing(data.index[broken], 3)}). Mend those records, or "
                f"the rule."
            )
    return rules


def _texts(name: str, value: Any) -> tuple[str, ...]:
    """Return one text, or several, as a tuple."""
    items = (
        tuple(value)
        if isinstance(value, Iterable) and not isinstance(value, str)
        else (value,)
    )
    if not all(isinstance(item, str) for item in items):
        raise SynthlibError(f"{name} must be text or a list of texts, got {value!r}.")
    return tuple(dict.fromkeys(items))


def _identifies(column: pd.Series) -> bool:
    """Know a number for an identifier by its name, its length or its counting up."""
    if is_label(column):
        try:
            return is_identifier(column)
        except TypeError:  # A list, say, gets its own error when it is coded.
            return False
    if types.infer_dtype(column) not in ("integer", "floating"):
        return False
    x = column.dropna().to_numpy(dtype=float)
    if not np.isfinite(x).all() or (x % 1).any() or not is_identifier(column):
        return False
    span = (
        tuning.SERIAL_SPAN if len(x) < tuning.MANY_SERIALS else tuning.LOOSE_SERIAL_SPAN
    )
    distinct = len(np.unique(x)) == len(x) >= tuning.FEWEST_RECORDS
    serial = distinct and np.ptp(x) < span * len(x)
    return bool(serial or x.max() > 2**53 or _NAMED_AS_ID.search(str(column.name)))
