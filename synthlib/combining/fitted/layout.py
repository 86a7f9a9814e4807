"""What type of model a fit is, and where each parameter lies in it.

Its classes are recognised by their names, so that statsmodels need not be imported.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from synthlib.checks import Array
from synthlib.errors import SynthlibError
from synthlib.model.hypotheses import terms_from_names

MULTINOMIAL = ("MNLogit", "ConditionalMNLogit")
# The attributes of a model that change what a coefficient means.
_LINKS = ("family", "family.link", "link", "link_precision")
_VARIANTS = (
    *("distr", "loglike_method", "inflation", "truncation", "parameterization"),
    *("model_main.parameterization", "model2.model_main.parameterization"),
)


class Description(NamedTuple):
    """What two fits must share, if their coefficients are to be compared."""

    kind: str
    outcome: str | None


class Predictor(NamedTuple):
    """A linear predictor: ``design @ params[positions] + offset``."""

    design: Array
    positions: list[int]
    offset: Array | float = 0.0


def is_fit(fit: Any) -> bool:
    """Say whether this is a fitted model, from statsmodels or elsewhere."""
    return hasattr(fit, "params") and callable(getattr(fit, "cov_params", None))


def is_kind(model: Any, *names: str) -> bool:
    """Say whether `model` is of a class with one of these names, or of a subclass."""
    return any(cls.__name__ in names for cls in type(model).__mro__)


def attribute(owner: Any, path: str) -> Any:
    """Follow a dotted path of attributes; None if one is absent."""
    for name in path.split("."):
        owner = getattr(owner, name, None)
    return owner


def kind(fit: Any) -> str:
    """Name the type of model, with its family, link and the like."""
    model = attribute(fit, "model")
    name = type(fit if model is None else model).__name__
    if not is_kind(model, "Model"):
        return name
    paths = _LINKS if is_kind(model, "GLM", "BetaModel") else _VARIANTS
    quantile = fit.q if is_kind(model, "QuantReg") else None
    found = [*(attribute(model, path) for path in paths), quantile]
    variants = [_name(variant) for variant in found if variant is not None]
    return f"{name}({', '.join(variants)})" if variants else name


def describe(fits: list[Any]) -> Description | None:
    """Describe fits of one kind; None if they are not from statsmodels."""
    if not is_kind(attribute(fits[0], "model"), "Model"):
        return None
    outcomes = {_outcome(fit.model) for fit in fits}
    return Description(kind(fits[0]), outcomes.pop() if len(outcomes) == 1 else None)


def copy_attrs(fit: Any) -> dict[Any, Any]:
    """Return the ``attrs`` of the fit's data, in which a `Release` marks its copies."""
    return attribute(fit, "model.data.frame.attrs") or {}


def stored(fit: Any) -> pd.Series:
    """Return the parameters as the model stores them, in the covariance's order."""
    order: Literal["C", "F"] = (
        "F" if is_kind(attribute(fit, "model"), "MNLogit") else "C"
    )
    return pd.Series(np.asarray(fit.params).ravel(order), index=labels_of(fit))


def labels_of(fit: Any) -> list[str]:
    """Name the parameters, in the covariance's order."""
    model, params = attribute(fit, "model"), fit.params
    if is_kind(model, *MULTINOMIAL):
        table = [[f"{y}: {x}" for x in model.exog_names] for y in _outcomes(model)[1:]]
        # MNLogit goes by outcome, and the other by column.
        rows = table if is_kind(model, "MNLogit") else zip(*table, strict=True)
        return [label for row in rows for label in row]
    if np.ndim(params) > 1:
        raise SynthlibError(
            f"params must be a vector, got shape {np.shape(params)}. Flatten it to match "
            f"cov_params() and use combine."
        )
    if isinstance(params, pd.Series):
        names = [str(name) for name in params.index.tolist()]
    else:
        known = [attribute(model, path) for path in ("exog_names", "data.param_names")]
        fitting = (list(own) for own in known if own and len(own) == np.size(params))
        names = next(fitting, [f"q{i + 1}" for i in range(np.size(params))])
    if is_kind(model, "HurdleCountModel"):
        return _hurdle_labels(names, _columns(model))
    return names


def predictors(fit: Any) -> list[Predictor]:
    """List the linear predictors, those built on the model's own design first."""
    model, labels = attribute(fit, "model"), labels_of(fit)
    if not is_kind(model, "Model") or model.exog is None:
        return []
    design = np.asarray(model.exog, dtype=float)
    parts = [getattr(model, name, None) for name in ("offset", "exposure")]
    offset = sum(np.asarray(x) for x in parts if x is not None)  # Both are logs.
    found = [Predictor(design, own, offset) for own in _positions(model, labels)]
    p = design.shape[1]
    if is_kind(model, "OrderedModel"):  # The first threshold is minus the intercept.
        design = np.column_stack([design, -np.ones(len(design))])
        return [Predictor(design, list(range(p + 1)), offset)]
    for name, start in [("exog_infl", 0), ("exog_precision", p)]:
        if (other := getattr(model, name, None)) is not None:
            positions = list(range(start, start + other.shape[1]))
            found.append(Predictor(np.asarray(other, dtype=float), positions))
    return found


def column_of(fit: Any) -> dict[str, str]:
    """Map the label of each coefficient to the column of the design that it multiplies."""
    model, labels = attribute(fit, "model"), labels_of(fit)
    if not is_kind(model, "Model") or model.exog is None:
        return {}
    named = _columns(model) or (
        model.exog_names if is_kind(model, *MULTINOMIAL) else []
    )
    return {
        labels[position]: named[i] if named else labels[position]
        for positions in _positions(model, labels)
        for i, position in enumerate(positions)
    }


def terms(fit: Any) -> dict[str, list[str]]:
    """Group the coefficients by the term of the formula that they belong to."""
    columns, spec = column_of(fit), formula_spec(fit)
    if spec is None:
        groups = terms_from_names(dict.fromkeys(columns.values()))
    else:
        slices = getattr(spec, "term_name_slices", None) or spec.term_slices
        groups = {str(term): list(spec.column_names[at]) for term, at in slices.items()}
    groups |= {column: [column] for column in columns.values()}
    found = {
        term: [label for label, column in columns.items() if column in members]
        for term, members in groups.items()
    }
    others = terms_from_names(x for x in labels_of(fit) if x not in columns)
    return others | {term: labels for term, labels in found.items() if labels}


def formula_spec(fit: Any) -> Any:
    """Return what patsy or formulaic recorded of the design; None without a formula."""
    data = attribute(fit, "model.data")
    return attribute(data, "model_spec") or attribute(data, "design_info")


def record_weights(model: Any) -> Array:
    """Return how much each record counts in the likelihood."""
    weights = np.ones(len(model.endog))
    if is_kind(model, "GLM"):
        return np.asarray(weights * model.freq_weights * model.var_weights)
    return np.asarray(weights * model.weights) if is_kind(model, "WLS") else weights


def _positions(model: Any, labels: list[str]) -> list[list[int]]:
    """Find the coefficients of the design's columns, in each equation that uses them."""
    p, columns = model.exog.shape[1], _columns(model)
    if is_kind(model, *MULTINOMIAL):
        return [
            [labels.index(f"{y}: {x}") for x in model.exog_names]
            for y in _outcomes(model)[1:]
        ]
    if is_kind(model, "HurdleCountModel"):
        starts = [0, len(model.model1.exog_names)]
    elif columns and set(columns) <= set(labels):
        return [[labels.index(column) for column in columns]]
    elif is_kind(model, "AutoReg"):
        starts = [len(labels) - p]
    else:
        starts = [getattr(model, "k_inflate", 0)] if p <= len(labels) else []
    return [list(range(start, start + p)) for start in starts]


def _columns(model: Any) -> list[str]:
    """Return the names that the user gave to the design's columns, if any."""
    columns = attribute(model, "data.orig_exog.columns")
    named = columns is not None and len(columns) == model.exog.shape[1]
    return [str(column) for column in columns.tolist()] if named else []


def _outcomes(model: Any) -> list[str]:
    labels = [str(label) for label in model._ynames_map.values()]
    name = model.endog_names
    return [label if "[" in label else f"{name}={label}" for label in labels]


def _hurdle_labels(labels: list[str], columns: list[str]) -> list[str]:
    """A hurdle model numbers its columns x1, x2, ...; undo that if it would mislead."""
    numbered = [label.removeprefix("zm_") for label in labels[: len(columns)]]
    true = dict(zip(numbered, columns, strict=True))
    if all(label == column or label not in columns for label, column in true.items()):
        return labels
    true |= {f"zm_{label}": f"zm_{column}" for label, column in true.items()}
    return [true.get(label, label) for label in labels]


def _name(variant: Any) -> str:
    if isinstance(variant, str | int | float):
        return str(variant)
    if type(variant).__name__ == "Power":
        return f"Power {variant.power:g}"
    name = str(getattr(variant, "name", type(variant).__name__))
    return name[0].upper() + name[1:]  # Links have aliases in lower case.


def _outcome(model: Any) -> str | None:
    if isinstance(formula := getattr(model, "formula", None), str):
        names = model.endog_names
        if is_kind(model, "GLM") and isinstance(names, list) and names[0].endswith("]"):
            # It models the first of two labels.
            return str(names[0]).removesuffix("[True]")
        return formula.partition("~")[0].strip()
    name = attribute(model, "data.orig_endog.name")
    return name if isinstance(name, str) else None
