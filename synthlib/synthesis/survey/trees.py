"""Grow a tree for each replaced column, whose leaves hold the donors of its values."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from synthlib.checks import Array
from synthlib.model.coding import Codes, Records
from synthlib.synthesis.survey import tuning
from synthlib.synthesis.survey.derived import same
from synthlib.synthesis.survey.expansion import slopes_on
from synthlib.synthesis.survey.preparation import Survey


class Predictors(NamedTuple):
    """What a tree may split on: earlier columns, and a linear prediction from them."""

    numbers: dict[str, tuple[float, float]]  # each one's least value, and its range
    labels: dict[str, Array]  # the targets' means for each label, which order them
    slopes: Array  # of the targets on the earlier columns' functions

    def of(self, records: Records, basis: Array) -> NDArray[np.float32]:
        """Return a row for each record. `basis` holds the earlier columns' functions."""
        width = len(self.numbers) + len(self.slopes) * (1 + len(self.labels))
        x = np.empty((width, basis.shape[1]), dtype=np.float32)
        x[: len(self.slopes)], row = self.slopes @ basis, len(self.slopes)
        for name, (least, spread) in self.numbers.items():
            x[row] = (records[name] - least) * (1 / spread)
            np.fmax(x[row], -1, out=x[row])  # A missing value goes below all others.
            row += 1
        for name, means in self.labels.items():
            x[row : row + len(means)] = means[:, records[name].astype(np.intp)]
            row += len(means)
        return x.T


class Donors(NamedTuple):
    """A fitted tree, and the survey's records sorted by their leaf."""

    predictors: Predictors
    tree: Any  # None if there is nothing to split on
    rows: Codes
    starts: Codes
    sizes: Codes

    def draw(self, records: Records, basis: Array, rng: np.random.Generator) -> Codes:
        """Drop each record down the tree, and return a survey row from the same leaf."""
        leaves = np.zeros(basis.shape[1], dtype=np.intp)
        if self.tree is not None:
            leaves = self.tree.apply(self.predictors.of(records, basis))
        offsets = (rng.random(len(leaves)) * self.sizes[leaves]).astype(np.intp)
        return np.asarray(self.rows[self.starts[leaves] + offsets])


class Trees(NamedTuple):
    """The sequence of trees, and the survey on which they grew."""

    survey: Survey
    donors: dict[str, Donors]  # A column that is always computed has none.
    exceptions: dict[str, NDArray[np.bool_]]  # the records that break a relation


def grow_trees(survey: Survey, leaf: int, rng: np.random.Generator) -> Trees:
    """Grow a tree for each replaced column, given the kept columns and the earlier ones."""
    records, donors = survey.records, {}
    exceptions = {
        name: ~same(relation.compute(records), records[name])
        for name, relation in survey.relations.items()
    }
    for name in survey.replaced:
        if name in exceptions and not exceptions[name].any():
            continue
        targets = survey.expansions[name].targets(records[name], rng)
        if name in exceptions:
            targets = np.vstack([tuning.EXCEPTION_SCALE * exceptions[name], targets])
        donors[name] = _grow(survey, name, targets, leaf)
    return Trees(survey, donors, exceptions)


def _grow(survey: Survey, name: str, targets: Array, leaf: int) -> Donors:
    """Fit a regression tree to `targets`, with at least `leaf` records in each leaf."""
    from sklearn.tree import DecisionTreeRegressor  # Importing it takes a second.

    columns, basis = list(survey.expansions), survey.basis[: survey.starts[name]]
    earlier = columns[: columns.index(name)]
    targets = np.round(targets * tuning.GRID) / tuning.GRID
    predictors = _predictors(survey, earlier, targets[: tuning.MOST_PREDICTIONS], basis)
    tree, leaves = None, np.zeros(survey.size, dtype=np.intp)
    if earlier:
        x = predictors.of(survey.records, basis)
        model = DecisionTreeRegressor(min_samples_leaf=leaf, random_state=0)
        tree = model.fit(x, targets.T).tree_
        leaves = tree.apply(x)
    sizes = np.bincount(leaves)
    rows = np.argsort(leaves, kind="stable")
    return Donors(predictors, tree, rows, np.cumsum(sizes) - sizes, sizes)


def _predictors(
    survey: Survey, earlier: list[str], targets: Array, basis: Array
) -> Predictors:
    numbers, labels = {}, {}
    for name in earlier:
        values, groups = survey.records[name], survey.expansions[name].groups
        if not survey.expansions[name].is_label or groups <= 3:  # two labels at most
            least, most = np.fmin.reduce(values), np.fmax.reduce(values)
            numbers[name] = np.nan_to_num(least), np.nan_to_num(most - least) or 1.0
            continue
        codes = values.astype(np.intp)
        counts = np.bincount(codes, minlength=groups)
        totals = np.array([np.bincount(codes, y - y.mean(), groups) for y in targets])
        means = totals / np.maximum(counts, 1)
        # A rare label passes for the commonest. Its own mean would lead its records back
        # to their own values.
        commonest = means[:, [counts.argmax()]]
        labels[name] = np.where(counts >= tuning.SUPPORT, means, commonest)
    return Predictors(numbers, labels, slopes_on(targets, basis))
