"""Make a survey ready for the trees: coded, smoothed, expanded, and dealt into parts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate

import numpy as np
import pandas as pd

from synthlib.checks import Array, limits, listing
from synthlib.core.design import effect_posterior
from synthlib.errors import SynthlibError, warn
from synthlib.model.coding import Codes, Coding, Records, encode, take
from synthlib.release.design import units
from synthlib.synthesis.survey import tuning
from synthlib.synthesis.survey.derived import Relation, find_relations, in_order, same
from synthlib.synthesis.survey.expansion import Expansion, expansion_of, slopes_on
from synthlib.synthesis.survey.request import Request


@dataclass(frozen=True)
class Survey:
    """The records that are to change, from which donors and totals are taken."""

    request: Request
    records: Records
    codings: dict[str, Coding]
    expansions: dict[str, Expansion]  # of the kept columns, and then of the replaced
    replaced: Sequence[str]  # in the order in which they are drawn
    relations: dict[str, Relation]
    smoothed: Sequence[str]
    effects: dict[str, str] = field(default_factory=dict)  # of clusters, on a column

    @property
    def size(self) -> int:
        """The number of records."""
        return len(self.records[self.replaced[0]])

    @cached_property
    def starts(self) -> dict[str, int]:
        """The row of the basis at which each column's functions start."""
        widths = (expansion.width for expansion in self.expansions.values())
        return dict(zip(self.expansions, accumulate(widths, initial=1), strict=False))

    @cached_property
    def basis(self) -> Array:
        """The basis of the real records."""
        return self.basis_of(self.records)

    def basis_of(self, records: Records) -> Array:
        """Return the constant and each column's functions, with a column for each record."""
        rows = [own.expand(records[name]) for name, own in self.expansions.items()]
        return np.concatenate([np.ones((1, rows[0].shape[1])), *rows])

    def weights_of(self, records: Records) -> Array:
        """Return the weights of some records, on a scale on which the survey's average 1."""
        name = self.request.design.weights
        assert name
        return np.asarray(records[name] / self.records[name].mean())

    def part(self, rows: Codes) -> "Survey":
        """Keep some of the records."""
        return replace(self, records=take(self.records, rows))

    def decoded(self, records: Records, columns: Iterable[str]) -> pd.DataFrame:
        """Give coded records the types of the data."""
        return pd.DataFrame({c: self.codings[c].decode(records[c]) for c in columns})


def prepare(request: Request, rng: np.random.Generator) -> Survey:
    """Code the columns, find the derived ones, smooth, and choose each one's functions."""
    data, design = request.data[request.selected], request.design
    kept = [name for name in request.kept if name != design.clusters]
    typed = data.astype({design.strata: "category"}) if design.strata else data
    real, codings = {}, {}
    for name in (*kept, *request.replaced):
        real[name], codings[name] = encode(typed[name])
    relations = find_relations(real, codings, request.replaced, rng)
    order = in_order(request.replaced, relations)
    records, moved = dict(real), []
    for name in order:
        coding = codings[name]
        if name in request.smooth and _has_rare_amounts(real[name], coding):
            records[name] = _smoothed(real[name], coding, rng)
            moved.append(name)
        if relation := relations.get(name):  # It follows its parents' smoothed values.
            slack = 0 if coding.is_label else coding.slack(real[name])
            computed = relation.compute(real)
            obeys = np.isclose(computed, real[name], 1e-6, slack, equal_nan=True)
            records[name] = np.where(obeys, relation.compute(records), records[name])
    columns = [*kept, *order]
    expansions = {c: expansion_of(records[c], codings[c].is_label) for c in columns}
    if design.clusters:  # No tree splits on it, but a rule may name it.
        records[design.clusters], codings[design.clusters] = encode(
            data[design.clusters]
        )
    survey = Survey(request, records, codings, expansions, order, relations, moved)
    _check_settled(survey)
    if design.clusters:
        return _with_cluster_effects(survey, units(design, data)[1], rng)
    return survey


def deal_into_parts(survey: Survey, rng: np.random.Generator) -> list[Codes]:
    """Deal the rows at random into parts, each to have trees and totals of its own.

    Time then grows as the records do, and the memory for candidates does not.
    """
    functions = sum(expansion.width for expansion in survey.expansions.values())
    advice = "Release fewer columns, or merge labels."
    limits.within("functions of a survey", functions, advice)
    numbers = functions + tuning.NUMBERS_PER_COLUMN * len(survey.expansions)
    per_record = survey.request.candidates * (numbers + tuning.MOST_HIGHER_ORDER)
    most = min(tuning.MOST_IN_PART, tuning.PART_NUMBERS // per_record)
    return np.array_split(rng.permutation(survey.size), -(-survey.size // most))


def _check_settled(survey: Survey) -> None:
    """Object to a replaced column that the kept ones settle; refuse one that was named."""
    kept = set(survey.request.kept)
    for name, relation in survey.relations.items():
        if name in kept or not set(relation.parents) <= kept:
            continue
        if same(relation.compute(survey.records), survey.records[name]).all():
            message = (
                f"{name!r} can be computed from the kept {listing(relation.parents)}, so the "
                f"copies would publish its true values. Replace those too; or if it is no "
                f"secret, add it to keep."
            )
            if survey.request.named:
                raise SynthlibError(message)
            warn(message)


def _has_rare_amounts(values: Array, coding: Coding) -> bool:
    """Tell amounts and dates from labels, brackets and scales, which must stay as they are."""
    if coding.is_label:
        return False
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) < tuning.NEIGHBOURS or counts.min() >= tuning.RARE:
        return False
    sparse = np.ptp(distinct) > tuning.SPARSE * len(distinct) * coding.step
    mostly_single = np.mean(counts == 1) > 0.5
    return bool(len(distinct) > tuning.MOST_UNCUT or (sparse and mostly_single))


def _smoothed(values: Array, coding: Coding, rng: np.random.Generator) -> Array:
    """Pull each rare value part of the way to the mean of its rare neighbours.

    That keeps their total, and stays within the column's range. It is done once for all
    copies, so that averaging them does not undo it.
    """
    distinct, inverse, counts = np.unique(
        values, return_inverse=True, return_counts=True
    )
    rare = counts < tuning.RARE
    # A zero or a spike is no neighbour: it often stands for "does not apply".
    ordinary = (distinct != 0) & (counts < tuning.SPIKE * len(values))
    amounts = ~np.isnan(distinct) & (rare | ordinary)
    if amounts.sum() < tuning.NEIGHBOURS:
        amounts = ~np.isnan(distinct)
    x, weights = distinct[amounts], (counts * rare)[amounts]
    place, size = np.arange(len(x)), tuning.NEIGHBOURS
    group = np.minimum(place[::-1] // size, len(x) // size - 1)
    centre = np.bincount(group, weights * x) / np.bincount(group, weights).clip(1)
    alone = np.bincount(group, weights > 0) < 2
    centre[alone] = (np.bincount(group, x) / np.bincount(group))[alone]
    share = rng.uniform(*tuning.MOVE, len(centre))
    moved = coding.rounded(x + share[group] * (centre[group] - x))
    # Rounding can undo a short move. Such a value takes one step, towards the middle.
    inward = np.where(place < len(x) / 2, 1, -1)
    nudge = coding.step or np.abs(x[place + inward] - x) * share[group] / 2
    moved = np.where(moved == x, coding.rounded(x + inward * nudge), moved)
    distinct[amounts] = np.where(weights > 0, moved, x)
    return np.asarray(distinct[inverse])


def _with_cluster_effects(
    survey: Survey, clusters: Codes, rng: np.random.Generator
) -> Survey:
    """Put before each replaced column its effects, which are used but never released.

    A column's residual is taken to be a cluster's effect plus a record's own error. One
    draw of the effects from their posterior is related to the records as the true effects
    are, so trees that split on it reproduce the intraclass correlation.
    """
    records, expansions, effects, alike = dict(survey.records), {}, {}, set()
    basis = survey.basis_of(records)
    for name, expansion in survey.expansions.items():
        if name in survey.replaced and name not in survey.relations:
            targets = expansion.targets(records[name], rng)[: tuning.MOST_EFFECTS]
            x = basis[: survey.starts[name]]
            for i, errors in enumerate(targets - slopes_on(targets, x) @ x):
                rho = _intraclass_correlation(errors, clusters)
                if rho < tuning.LEAST_CORRELATION or errors.std() < tuning.LEAST_ERROR:
                    continue
                if rho > tuning.MOST_CORRELATION:
                    alike.add(name)
                hidden = f"{name} (cluster effect {i + 1})"
                drawn = _draw_effects(errors, clusters, rho, rng)
                scale = float(drawn.mean()), float(drawn.std()) or 1.0
                records[hidden], effects[hidden] = drawn, name
                expansions[hidden] = Expansion(np.empty(0), np.empty(0), (scale,))
        expansions[name] = expansion
    if alike:
        warn(
            f"{listing(sorted(alike))} varies more between clusters than within them. The "
            f"copies show roughly each cluster's true level, and yet their clusters are less "
            f"alike than the survey's, so intervals can be too short. Synthesise such a "
            f"column in a file with one record for each cluster."
        )
    return replace(survey, records=records, expansions=expansions, effects=effects)


def _intraclass_correlation(errors: Array, clusters: Codes) -> float:
    """Average the products of two errors in a cluster, over the mean square."""
    sizes, squares = np.bincount(clusters), errors @ errors
    products = (np.bincount(clusters, errors) ** 2).sum() - squares
    pairs = max(sizes @ (sizes - 1), 1)
    return float(products / pairs / (squares / len(errors) + 1e-300))


def _draw_effects(
    errors: Array, clusters: Codes, rho: float, rng: np.random.Generator
) -> Array:
    """Draw each cluster's effect from its posterior, and give it to the records."""
    totals, sizes = np.bincount(clusters, errors / errors.std()), np.bincount(clusters)
    mean, precision = effect_posterior(totals, sizes, min(rho, tuning.MOST_CORRELATION))
    drawn = mean + rng.standard_normal(len(mean)) / np.sqrt(precision)
    return np.asarray(np.round(drawn[clusters], 6))
