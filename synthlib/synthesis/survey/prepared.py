"""Make a survey ready for the trees: coded, with its relations found and rare amounts moved."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from synthlib.checks import Array
from synthlib.model.coding import Coding, Records, encode, take
from synthlib.model.conditions import Condition
from synthlib.synthesis.survey.derived import (
    Relation,
    find_relations,
    in_order,
)
from synthlib.synthesis.survey.smoothing import has_rare_amounts, smoothed


@dataclass(frozen=True)
class Survey:
    """The records that are to change, from which donors and totals are taken."""

    records: Records
    codings: dict[str, Coding]
    kept: Sequence[str]
    replaced: Sequence[str]  # in the order in which they are drawn
    relations: dict[str, Relation]
    rules: Sequence[Condition]
    smoothed: Sequence[str]
    weights: str | None = None  # one of the kept columns
    effects: dict[str, str] = field(
        default_factory=dict
    )  # of clusters, and on which column

    @property
    def size(self) -> int:
        """The number of records."""
        return len(self.records[self.replaced[0]])

    def weights_of(self, records: Records) -> Array:
        """Return the weights of some records, on a scale on which the survey's average 1."""
        assert self.weights
        return np.asarray(records[self.weights] / self.records[self.weights].mean())

    def part(self, rows: np.ndarray) -> "Survey":
        """Keep some of the records."""
        return replace(self, records=take(self.records, rows))

    def decoded(self, records: Records, columns: Iterable[str]) -> pd.DataFrame:
        """Give coded records the types of the data."""
        return pd.DataFrame({c: self.codings[c].decode(records[c]) for c in columns})


def prepare(
    data: pd.DataFrame,
    kept: Sequence[str],
    replaced: Sequence[str],
    rules: Sequence[Condition],
    smooth: Sequence[str],
    rng: np.random.Generator,
) -> Survey:
    """Code the columns, smooth those in `smooth`, and recompute the derived ones."""
    coded = {name: encode(data[name]) for name in (*kept, *replaced)}
    real = {name: values for name, (values, _) in coded.items()}
    codings = {name: coding for name, (_, coding) in coded.items()}
    relations = find_relations(real, codings, replaced, rng)
    records, moved = dict(real), []
    order = in_order(replaced, relations)
    for name in order:
        if name in smooth and has_rare_amounts(real[name], codings[name]):
            records[name] = smoothed(real[name], codings[name], rng)
            moved.append(name)
        if name in relations:
            coding, relation = codings[name], relations[name]
            slack = 0 if coding.is_label else coding.slack(real[name])
            obeys = np.isclose(
                relation.compute(real), real[name], 1e-6, slack, equal_nan=True
            )
            records[name] = np.where(obeys, relation.compute(records), records[name])
    return Survey(records, codings, kept, order, relations, rules, moved)
