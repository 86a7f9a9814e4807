"""Check that two fits are of one model, and line up their coefficients."""

import re
from typing import Any

import pandas as pd

from synthlib import checks
from synthlib.combining.fitted.layout import Description, describe
from synthlib.combining.result import Pooled
from synthlib.errors import SynthlibError, warn
from synthlib.exact.result import ExactFit

_SYNONYMS = {
    "GLM(Gaussian, Identity)": "OLS",
    "GLM(Binomial, Logit)": "Logit",
    "GLM(Binomial, Probit)": "Probit",
    "GLM(Poisson, Log)": "Poisson",
}
# These can estimate the same coefficients, in different ways.
_LINEAR = {"OLS", "WLS", "GLS", "GLSAR", "RLM", "GEE(Gaussian, Identity)"}


def paired(
    fit: ExactFit | Pooled, original: Any, ours: pd.DataFrame, theirs: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the two fits' tables with the same rows in the same order."""
    _check_alike(_describe(fit), _describe(original))
    if isinstance(fit, ExactFit) and not isinstance(original, ExactFit):
        theirs = _respelled(theirs, fit.params.index)
        theirs = pd.concat({fit.params.columns[0]: theirs}, names=ours.index.names)
    elif isinstance(fit, Pooled):
        if isinstance(original, ExactFit) and original.setting.m == 1:
            theirs = theirs.droplevel("response")
        ours = _respelled(ours, theirs.index)
        if fit._model and fit._model.kind == "MixedLM":
            ours, theirs = _with_or_without_variances(ours, theirs)
    if odd := set(ours.index) ^ set(theirs.index):
        raise SynthlibError(
            f"The two fits differ in the coefficients "
            f"{checks.listing(sorted(odd, key=str), 4)}. Fit one formula to both."
        )
    return ours, theirs.loc[ours.index]


def _describe(fit: Any) -> Description | None:
    if isinstance(fit, ExactFit):
        return Description("OLS", " + ".join(sorted(fit.params.columns)))
    return fit._model if isinstance(fit, Pooled) else describe([fit])


def _check_alike(ours: Description | None, theirs: Description | None) -> None:
    """Refuse fits whose coefficients have the same names but not the same meaning."""
    if ours is None or theirs is None:
        return
    kinds = {_SYNONYMS.get(own.kind, own.kind) for own in (ours, theirs)}
    if len(kinds) > 1:
        _object(
            f"The release's model is {ours.kind} and the original is {theirs.kind}, so "
            f"their intervals differ whatever the release. Fit the same model to both.",
            mild=kinds <= _LINEAR,
        )
    if ours.outcome and theirs.outcome:
        short, long = sorted(map(_plain, (ours.outcome, theirs.outcome)), key=len)
        if short != long:
            # A column may hold a transformation that the other formula spells out.
            names = [set(re.findall(r"\w+", outcome)) for outcome in (short, long)]
            _object(
                f"The release's fit is of {ours.outcome!r} and the original is of "
                f"{theirs.outcome!r}. Fit one formula to both.",
                mild=("(" in short) != ("(" in long) and not names[0] <= names[1],
            )


def _object(message: str, mild: bool) -> None:
    if not mild:
        raise SynthlibError(message)
    warn(message)


def _with_or_without_variances(*tables: pd.DataFrame) -> list[pd.DataFrame]:
    """Keep to the fixed effects if a mixed model at its boundary gave nothing else."""
    fixed = [table[~table.index.str.endswith((" Var", " Cov"))] for table in tables]
    bare = any(len(own) == len(table) for own, table in zip(fixed, tables, strict=True))
    return fixed if bare else list(tables)


def _respelled(table: pd.DataFrame, labels: pd.Index) -> pd.DataFrame:
    spelling = {_plain(str(label)): label for label in labels}
    return table.rename(lambda x: x if x in labels else spelling.get(_plain(x), x))


def _plain(label: str) -> str:
    """Drop what two formula languages write differently: np., quotes, a flag's level."""
    label = re.sub(r"""\bQ\(["'](.*?)["']\)""", r"\1", label)
    return re.sub(r"\b(np|numpy)\.|\[T\.True\]|[\s`]", "", label)
