"""Check that one model was fitted to every copy, and that the rule suits the copies."""

from typing import Any

from synthlib.checks import copy_name, listing, several
from synthlib.combining.fitted.kinds import attribute, is_kind, kind
from synthlib.combining.fitted.layout import column_of, formula_spec, stored
from synthlib.combining.fitted.maximum import check_estimable
from synthlib.errors import SynthlibError
from synthlib.release.mechanisms import FPPS_NOTE
from synthlib.release.nesting import NEST_KEY
from synthlib.release.release import METHOD_KEY


def comparable(name: str, fits: Any, least: int = 2) -> list[Any]:
    """Return the fits, if their coefficients exist and mean the same in each copy."""
    items = several(name, fits, least)
    for j, fit in enumerate(items):
        if not is_fit(fit):
            raise SynthlibError(
                f"{name} must hold fitted models, with params and cov_params(), but "
                f"{copy_name(j)} is of type {type(fit).__name__}. Call .fit() on a model; "
                f"pass arrays to combine, or to lr_test with loglike."
            )
        if kind(fit) != kind(items[0]):
            raise SynthlibError(
                f"In {name}, {copy_name(j)} is {kind(fit)} but the first is "
                f"{kind(items[0])}. Fit the same model to every copy."
            )
    _check_categories(items)
    _check_columns(items)
    for j, fit in enumerate(items):
        check_estimable(fit, f"{copy_name(j)} of {name}")
    return items


def is_fit(fit: Any) -> bool:
    """Say whether this is a fitted model, from statsmodels or elsewhere."""
    return hasattr(fit, "params") and callable(getattr(fit, "cov_params", None))


def release_method(fit: Any) -> str | None:
    """Return the method that made the fit's data, if they are a copy from a `Release`."""
    return (attribute(fit, "model.data.frame.attrs") or {}).get(METHOD_KEY)


def mechanism_notes(
    fits: list[Any], rule: str, nests: int | None = None
) -> tuple[str, ...]:
    """Say so if the fits come from a release for which `rule` is known to fail."""
    attrs = [attribute(fit, "model.data.frame.attrs") or {} for fit in fits]
    methods = {release_method(fit) for fit in fits}
    return nest_notes(attrs, rule, nests) or rule_notes(methods, rule, len(fits))


def nest_notes(
    attrs: list[dict[Any, Any]], rule: str, nests: int | None
) -> tuple[str, ...]:
    """Hold the rule against the nests that the copies carry, if they carry any."""
    found = [own.get(NEST_KEY) for own in attrs]
    if None in found:
        return ()
    if nests is None:
        return (
            f"These are copies of imputed files, for which the {rule} rule does not hold. "
            f"Use all the copies of the release, with rule='nested' and its nests.",
        )
    each = len(found) // nests
    if len(set(found)) != nests or any(
        nest != found[j - j % each] for j, nest in enumerate(found)
    ):
        raise SynthlibError(
            f"nests = {nests} does not fit these copies, which come from the nests "
            f"{listing(found, 12)}. Pass them nest by nest, as the release has them, and "
            f"give the number of different nests."
        )
    return ()


def rule_notes(methods: set[str | None], rule: str, copies: int) -> tuple[str, ...]:
    """Say so if `rule` is known to fail for copies that these methods made."""
    if "fpps" in methods and copies > 1:
        return (FPPS_NOTE,)
    if "trees" in methods and rule in ("full", "simple", "simple_ppd"):
        return (
            f"These copies come from trees, for which the {rule} rule does not hold. Use "
            f"rule='partial', with two copies or more.",
        )
    if "plugin" in methods and rule in ("full", "simple_ppd"):
        return (
            f"These are plug-in copies, and the {rule} rule needs a posterior draw for "
            f"each copy. Use rule='partial' or 'simple'.",
        )
    if methods & {"pps", "fpps", "categorical"} and rule == "simple":
        return (
            "These copies come from posterior draws, whose variance the simple rule "
            "leaves out. Use rule='partial' or 'simple_ppd'.",
        )
    return ()


def _check_columns(fits: list[Any]) -> None:
    first = column_of(fits[0])
    for j, fit in enumerate(fits):
        for label, column in column_of(fit).items():
            if first.get(label, column) != column:
                raise SynthlibError(
                    f"The coefficient {label!r} is that of {column!r} in {copy_name(j)} "
                    f"but of {first[label]!r} in the first. Use one formula for all."
                )


def _categories(fit: Any) -> dict[str, list[Any]]:
    """List the categories that the fit saw, for each factor and for the outcome."""
    model, spec = attribute(fit, "model"), formula_spec(fit)
    found = {}
    for factor, info in getattr(spec, "factor_infos", {}).items():  # patsy
        if info.type == "categorical":
            found[factor.name()] = list(info.categories)
    for factor, (_, state) in getattr(spec, "encoder_state", {}).items():  # formulaic
        if "categories" in state:
            found[factor] = list(state["categories"])
    if is_kind(model, "MNLogit"):
        found["the outcome"] = [str(label) for label in model._ynames_map.values()]
    elif isinstance(getattr(model, "endog_names", None), list) and spec is not None:
        found["the outcome"] = model.endog_names
    return found


def _check_categories(fits: list[Any]) -> None:
    """Compare the categories themselves: equal coefficient names are not enough.

    Copies with categories (a, c) and (b, c) both have a coefficient for c alone.
    """
    seen = [_categories(fit) for fit in fits]
    for factor in seen[0]:
        levels = [own.get(factor, seen[0][factor]) for own in seen]
        every = list(dict.fromkeys(level for own in levels for level in own))
        for j, own in enumerate(levels):
            if absent := [level for level in every if level not in own]:
                raise SynthlibError(
                    f"Category {listing(absent)} of {factor} is absent from "
                    f"{copy_name(j)}, so the coefficient {_affected(fits, j, factor)} is "
                    f"missing there or has another meaning, and others may have changed "
                    f"meaning with it. Merge rare categories in every copy."
                )
        for j, own in enumerate(levels):
            if own != levels[0]:
                raise SynthlibError(
                    f"The categories of {factor} are {listing(own)} in {copy_name(j)} but "
                    f"{listing(levels[0])} in the first. Give them one order."
                )


def _affected(fits: list[Any], j: int, factor: str) -> str:
    own = list(stored(fits[j]).index)
    every = dict.fromkeys(name for fit in fits for name in stored(fit).index)
    lost = [name for name in every if name not in own]
    return listing(lost or [name for name in own if factor in name] or own)
