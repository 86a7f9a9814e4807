"""Check what `synthesize_survey` is asked for, before any slow work."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api import types

from synthlib.checks import limits, listing
from synthlib.checks.tables import column_list
from synthlib.errors import SynthlibError, warn
from synthlib.model.coding import is_label
from synthlib.model.conditions import Condition, read_condition
from synthlib.release.design import SurveyDesign
from synthlib.synthesis.leaks import is_identifier
from synthlib.synthesis.survey.derived import same
from synthlib.synthesis.survey.prepared import Survey

_NAMED_AS_ID = re.compile(
    r"(?i:(^|[^a-z])((case|hh|p)?id|ssn|serial|phone)[ _]?(no|nr|num|number)?$|^id[^a-z])"
    r"|[a-z]I[Dd]$"
)


def split_columns(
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


def check_enough(selected: NDArray[np.bool_], leaf: int) -> None:
    """Refuse so few records that no tree could split them."""
    n = int(selected.sum())
    if n < (least := max(2 * leaf, 20)):
        subject = f"data has {n}" if selected.all() else f"where selects {n}"
        lower = f", or lower leaf to {n // 2}" if n >= 20 else ""
        raise SynthlibError(
            f"Too few records: {subject}, and leaf={leaf} needs at least {least}. "
            f"Synthesise more records{lower}."
        )


def check_identifiers(
    data: pd.DataFrame, kept: Sequence[str], replaced: Sequence[str]
) -> None:
    """Refuse to reshuffle identifiers, and warn of publishing them."""
    if found := [name for name in replaced if _identifies(data[name])]:
        raise SynthlibError(
            f"{listing(found)} looks like an identifier: most records have a value of their "
            f"own, which the copies would repeat. Leave it out. If it holds amounts or dates "
            f"as text, convert it; if rare labels, merge them."
        )
    if found := [name for name in kept if _identifies(data[name])]:
        warn(
            f"The kept {listing(found)} looks like an identifier, and links each released "
            f"record to a respondent. Leave it out of keep, unless it is meaningless."
        )


def check_settled(survey: Survey, named: bool) -> None:
    """Object to a replaced column that the kept ones settle; refuse one that was named."""
    for name, relation in survey.relations.items():
        if name not in survey.replaced or not set(relation.parents) <= set(survey.kept):
            continue
        if same(relation.compute(survey.records), survey.records[name]).all():
            message = (
                f"{name!r} can be computed from the kept {listing(relation.parents)}, so the "
                f"copies would publish its true values. Replace those too; or if it is no "
                f"secret, add it to keep."
            )
            if named:
                raise SynthlibError(message)
            warn(message)


def read_rules(
    require: Any, data: pd.DataFrame, released: Sequence[str]
) -> list[Condition]:
    """Parse the rules, which the data must obey."""
    rules = [
        read_condition("require", text, data) for text in texts("require", require)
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


def texts(name: str, value: Any) -> tuple[str, ...]:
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
        except (
            TypeError
        ):  # Values such as lists get their own error when they are coded.
            return False
    if types.infer_dtype(column) not in ("integer", "floating"):
        return False
    x = column.dropna().to_numpy(dtype=float)
    if not np.isfinite(x).all() or (x % 1).any() or not is_identifier(column):
        return False
    counts_up = len(np.unique(x)) == len(x) and np.ptp(x) < 20 * len(x) and len(x) >= 20
    serial = counts_up and (np.ptp(x) < 2 * len(x) or len(x) >= 400)
    return bool(serial or x.max() > 2**53 or _NAMED_AS_ID.search(str(column.name)))
