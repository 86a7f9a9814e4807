"""What releases must share to be nested, and the one recipe that holds for them all."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from synthlib import checks
from synthlib.errors import SynthlibError
from synthlib.model.alignment import share_categories
from synthlib.release.recipe import Calibration, Recipe

if TYPE_CHECKING:
    from synthlib.release.release import Release

# Each copy of a nested release carries the number of its nest in DataFrame.attrs.
NEST_KEY = "synthlib_nest"


def check_nests(nests: Any, copies: int) -> int:
    """Return `nests` if the copies fall into that many equal nests of two or more."""
    if checks.count("nests", nests) == 1:
        raise SynthlibError(
            "The nested rule needs at least 2 nests, got 1: copies of one imputed file say "
            "nothing about how uncertain its imputations are. Impute several times, and "
            "make copies of each file."
        )
    if copies % nests or copies == nests:
        raise SynthlibError(
            f"{copies} copies do not make {nests} equal nests of 2 or more, which the nested "
            f"rule needs to tell the noise of synthesis from that of imputation. Use the "
            f"same number of copies, 2 or more, of each imputed file."
        )
    return int(nests)


def label_nests(copies: Sequence[pd.DataFrame], nests: Any, rule: str | None) -> int:
    """Tell each copy its nest. `rule` is the one that a single nest would need."""
    _check_partial(rule)
    each = len(copies) // check_nests(nests, len(copies))
    for j, copy in enumerate(copies):
        copy.attrs[NEST_KEY] = j // each + 1
    return int(nests)


def joined(releases: Sequence["Release"], shared: Sequence[str]) -> dict[str, Any]:
    """Return the facts that nesting changes. The `shared` ones must agree."""
    for release in releases:
        _check_partial(release.rule)
    _check_alike([_facts(release, shared) for release in releases])
    copies = [copy for release in releases for copy in release.copies]
    check_nests(len(releases), len(copies))
    _check_independent([release.copies for release in releases])
    # A rare label may have been drawn in some nests only.
    unlike = [
        c for c in copies[0] if any(x[c].dtype != copies[0][c].dtype for x in copies)
    ]
    copies = share_categories(copies, unlike)
    recipes = [release.recipe for release in releases if release.recipe]
    recipe = common_recipe(recipes) if recipes else None
    return {"copies": copies, "nests": len(releases), "recipe": recipe}


def _check_partial(rule: str | None) -> None:
    if rule == "nested":
        raise SynthlibError(
            "A release that is already nested cannot be nested again. Join the releases of "
            "all the imputed files in one call."
        )
    if rule != "partial":
        kind = "FPPS copies" if rule is None else f"copies that need the {rule} rule"
        raise SynthlibError(
            f"The nested rule does not hold for {kind}. Make partially synthetic copies of "
            f"each imputed file, by trees or with method 'plugin' or 'pps'."
        )


def _check_alike(facts: Sequence[dict[str, Any]]) -> None:
    """Refuse releases that differ in any of their facts."""
    for j, own in enumerate(facts):
        for name, first in facts[0].items():
            if own.get(name) != first:
                raise SynthlibError(
                    f"Release {j + 1} and the first differ in {name}: {own.get(name)!r} "
                    f"against {first!r}. Give every imputed file the same records and "
                    f"columns, and synthesise each with the same arguments."
                )


def _facts(release: "Release", shared: Sequence[str]) -> dict[str, Any]:
    """Return a release's shape, and what its producer chose."""
    recipe, first = release.recipe, release.copies[0]
    lists = ("replaced", "kept", "require", "preserve")
    return {
        "method": release.method,
        **{name: getattr(release, name) for name in shared},
        "copies": len(release.copies),
        "records": len(first),
        "columns": sorted(first.columns, key=str),
        "numeric columns": sorted(first.select_dtypes("number").columns, key=str),
        **{name: recipe and sorted(getattr(recipe, name)) for name in lists},
        "leaf": recipe and recipe.leaf,
        "calibrate": recipe and recipe.calibration is not None,
    }


def _check_independent(nests: Sequence[Sequence[pd.DataFrame]]) -> None:
    """Refuse nests that were drawn with the same random numbers.

    In independent nests, the second copy's value is above the first's in both, or below
    it in both, for half of the records.
    """
    together = np.any([_move_together(nests, name) for name in nests[0][0]], axis=0)
    for i, j in combinations(range(len(nests)), 2):
        if together[i, j] or nests[i][0].equals(nests[j][0]):
            raise SynthlibError(
                f"Releases {i + 1} and {j + 1} were drawn with the same random numbers, "
                f"so intervals would be too short. Do not repeat a release or a seed: pass "
                f"one generator, rng = np.random.default_rng(seed), to all the calls."
            )


def _move_together(nests: Sequence[Sequence[pd.DataFrame]], name: Any) -> Any:
    """Mark the pairs of nests in which a column moves alike from one copy to the next."""
    values = pd.concat([copy[name] for nest in nests for copy in nest[:2]])
    ranks = pd.factorize(values, sort=values.dtype.kind in "iufmM")[0]
    moves = np.sign(
        np.diff(ranks.reshape(len(nests), 2, -1), axis=1)[:, 0], dtype=float
    )
    moved = np.abs(moves) @ np.abs(moves).T
    return moves @ moves.T > np.maximum(6 * np.sqrt(moved), 0.3 * moved)


def common_recipe(recipes: Sequence[Recipe]) -> Recipe:
    """Claim what every nest preserved, and report the worst calibration of any."""
    first = recipes[0]
    return replace(
        first,
        records=max(recipe.records for recipe in recipes),
        smoothed=tuple(dict.fromkeys(c for recipe in recipes for c in recipe.smoothed)),
        derived={
            name: parents
            for name, parents in first.derived.items()
            if all(recipe.derived.get(name) == parents for recipe in recipes)
        },
        forms={
            name: _common_forms([recipe.forms.get(name, ()) for recipe in recipes])
            for name in first.forms
        },
        calibration=first.calibration
        and _worst([recipe.calibration for recipe in recipes if recipe.calibration]),
    )


def _common_forms(forms: list[Sequence[str | float]]) -> tuple[str | float, ...]:
    """Intersect the functions of a column. Its levels span every function of it."""
    narrow = [own for own in forms if "levels" not in own] or forms
    return tuple(form for form in narrow[0] if all(form in own for own in narrow))


def _worst(fits: list[Calibration]) -> Calibration:
    gaps = sorted((gap, of) for fit in fits for of, gap in fit.unmatched.items())
    return Calibration(
        matched=min(fit.matched for fit in fits),
        withheld=max(fit.withheld for fit in fits),
        largest_gap=max(fit.largest_gap for fit in fits),
        unmatched={of: gap for gap, of in gaps},
        candidates=min(fit.candidates for fit in fits),
        effective_candidates=min(fit.effective_candidates for fit in fits),
    )
