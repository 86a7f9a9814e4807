"""What a release of a whole survey says about its making. All of it is public."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from synthlib.checks import listing


@dataclass(frozen=True, repr=False, kw_only=True)
class Calibration:
    """How well a release's expected totals match the survey's.

    Attributes
    ----------
    matched : int
        How many totals were calibrated.
    withheld : int
        How many means and pairs were left out because fewer than 10 records bear on them.
    largest_gap : float
        The worst mismatch of the other means and pairs, in the survey's standard errors.
    unmatched : dict
        That mismatch, for each column, pair of columns or preserved formula where it is
        above 0.5.
    candidates : int
        How many candidates each record had.
    effective_candidates : float
        How many were really in play, on average. Near 1, the copies are nearly the same.

    Examples
    --------
    >>> couples = sl.datasets.cps1991()[["wife_age", "wife_hours"]].head(500)
    >>> sl.synthesize_survey(couples, rng=1).calibration.unmatched
    {}
    """

    matched: int
    withheld: int
    largest_gap: float
    unmatched: Mapping[tuple[str, ...], float]
    candidates: int
    effective_candidates: float

    def __repr__(self) -> str:
        gaps = f"; {len(self.unmatched)} unmatched" if self.unmatched else ""
        return (
            f"{self.matched} totals, to within {self.largest_gap:.1f} standard errors{gaps}; "
            f"{self.effective_candidates:.0f} of {self.candidates} candidates in play"
        )


@dataclass(frozen=True, repr=False, kw_only=True)
class Recipe:
    """The choices behind a release of `synthesize_survey`, and what came of them.

    Attributes
    ----------
    replaced, kept : tuple of str
        The columns that were synthesised, in that order, and those that were not.
    records : int
        How many records were changed.
    leaf : int
        The fewest donors in a leaf.
    require, preserve : tuple of str
        As they were given.
    smoothed : tuple of str
        The columns whose rare values were moved.
    derived : dict
        For each column that was computed in the copies, the columns behind it.
    forms : dict
        For each column, the functions whose products were calibrated: "value", "log",
        "square" and "levels", and as numbers the values that had a flag of their own.
    calibration : Calibration or None
        None for plain trees.

    Examples
    --------
    >>> couples = sl.datasets.cps1991()[["wife_hours", "wife_earnings"]].head(500)
    >>> sl.synthesize_survey(couples, rng=1).recipe.forms["wife_earnings"]
    ('value', 'log', 0.0)
    """

    replaced: Sequence[str]
    kept: Sequence[str] = ()
    records: int
    leaf: int
    require: Sequence[str] = ()
    preserve: Sequence[str] = ()
    smoothed: Sequence[str] = ()
    derived: Mapping[str, Sequence[str]] = field(default_factory=dict)
    forms: Mapping[str, Sequence[str | float]] = field(default_factory=dict)
    calibration: Calibration | None = None

    def lines(self) -> dict[str, str]:
        """Describe the recipe, by heading; what does not apply is left out.

        :meta private:
        """
        derived = (f"{name} from {', '.join(of)}" for name, of in self.derived.items())
        lines = {
            "replaced": f"{', '.join(self.replaced)}, in {self.records} records",
            "kept": ", ".join(self.kept),
            "smoothed": ", ".join(self.smoothed),
            "derived": "; ".join(derived),
            "required": "; ".join(self.require),
            "preserved": "; ".join(self.preserve),
            "matched": repr(self.calibration)
            if self.calibration
            else "nothing (plain trees)",
        }
        return {
            heading: textwrap.fill(text, 72) for heading, text in lines.items() if text
        }

    def __repr__(self) -> str:
        lines = self.lines().items()
        return "\n".join(
            f"{name:11}" + text.replace("\n", "\n" + " " * 11) for name, text in lines
        )


def recipe_to_json(recipe: Recipe) -> dict[str, Any]:
    """Give a recipe the types that JSON has."""
    facts = asdict(recipe)
    if recipe.calibration:
        gaps = recipe.calibration.unmatched.items()
        facts["calibration"]["unmatched"] = [{"of": of, "gap": gap} for of, gap in gaps]
    return facts


def recipe_from_json(facts: dict[str, Any], columns: Sequence[str]) -> Recipe:
    """Undo `recipe_to_json`. Facts of the wrong shape raise a ValueError or TypeError."""
    lists = ("replaced", "kept", "require", "preserve", "smoothed")
    found: dict[str, Any] = {name: _texts(facts[name]) for name in lists}
    found["derived"] = {name: _texts(of) for name, of in facts["derived"].items()}
    found["forms"] = {
        name: tuple(form if isinstance(form, str) else float(form) for form in forms)
        for name, forms in facts["forms"].items()
    }
    if odd := {*found["replaced"], *found["kept"]} ^ set(columns):
        raise ValueError(f"the recipe and the copies differ in {listing(sorted(odd))}")
    if (fit := facts["calibration"]) is not None:
        found["calibration"] = Calibration(
            **{name: int(fit[name]) for name in ("matched", "withheld", "candidates")},
            largest_gap=float(fit["largest_gap"]),
            effective_candidates=float(fit["effective_candidates"]),
            unmatched={
                _texts(gap["of"]): float(gap["gap"]) for gap in fit["unmatched"]
            },
        )
    return Recipe(records=int(facts["records"]), leaf=int(facts["leaf"]), **found)


def _texts(items: Any) -> tuple[str, ...]:
    if not isinstance(items, list) or not all(isinstance(item, str) for item in items):
        raise TypeError(f"{items!r} is not a list of texts")
    return tuple(items)
