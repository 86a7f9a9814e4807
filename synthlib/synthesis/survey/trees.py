"""Draw a column from the real values in a leaf of a tree, given the earlier columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from synthlib.checks import Array
from synthlib.model.coding import Records
from synthlib.synthesis.survey.blocks import SUPPORT, Block

MOST_SCORES = 2  # linear predictions, and codings of a label, that it may split on


@dataclass(frozen=True)
class Predictors:
    """What a tree may split on: earlier columns, and a linear prediction from them."""

    numbers: dict[str, tuple[float, float]]  # each one's least value, and its range
    labels: dict[
        str, Array
    ]  # the targets' means for each label, which order the labels
    slopes: Array  # of the targets on the earlier columns' blocks

    def of(self, records: Records, basis: Array) -> NDArray[np.float32]:
        """Return a row for each record. `basis` holds the earlier columns' blocks."""
        width = len(self.numbers) + len(self.slopes) * (1 + len(self.labels))
        x = np.empty((width, basis.shape[1]), dtype=np.float32)
        x[: len(self.slopes)], row = self.slopes @ basis, len(self.slopes)
        for name, (least, spread) in self.numbers.items():
            np.multiply(
                records[name] - least, 1 / spread, out=x[row], casting="same_kind"
            )
            np.fmax(x[row], -1, out=x[row])  # A missing value goes below all others.
            row += 1
        for name, means in self.labels.items():
            x[row : row + len(means)] = means[:, records[name].astype(np.intp)]
            row += len(means)
        return x.T


@dataclass(frozen=True)
class Donors:
    """A fitted tree, and the survey's records sorted by their leaf."""

    predictors: Predictors
    tree: Any  # None if there is nothing to split on
    rows: NDArray[np.intp]
    starts: NDArray[np.intp]
    sizes: NDArray[np.intp]

    def draw(
        self, records: Records, basis: Array, rng: np.random.Generator
    ) -> NDArray[np.intp]:
        """Drop each record down the tree, and return a survey row from the same leaf."""
        leaves = np.zeros(basis.shape[1], dtype=np.intp)
        if self.tree is not None:
            leaves = self.tree.apply(self.predictors.of(records, basis))
        offsets = (rng.random(len(leaves)) * self.sizes[leaves]).astype(np.intp)
        return np.asarray(self.rows[self.starts[leaves] + offsets])


def grow(
    targets: Array,
    survey: Records,
    earlier: dict[str, Block],
    basis: Array,
    leaf: int,
) -> Donors:
    """Fit a regression tree to `targets`, with at least `leaf` records in each leaf."""
    from sklearn.tree import DecisionTreeRegressor  # Importing it takes a second.

    # On this grid sums are exact, so that splits that tie do so on every machine.
    targets = np.round(targets * 1024) / 1024
    predictors = _predictors(targets[:MOST_SCORES], survey, earlier, basis)
    tree, leaves = None, np.zeros(basis.shape[1], dtype=np.intp)
    if earlier:
        x = predictors.of(survey, basis)
        model = DecisionTreeRegressor(min_samples_leaf=leaf, random_state=0)
        tree = model.fit(x, targets.T).tree_
        leaves = tree.apply(x)
    sizes = np.bincount(leaves)
    rows = np.argsort(leaves, kind="stable")
    return Donors(predictors, tree, rows, np.cumsum(sizes) - sizes, sizes)


def regress(targets: Array, basis: Array) -> Array:
    """Return the slopes of each target on a basis, whose columns may be dependent."""
    gram = basis @ basis.T + np.eye(len(basis))
    return np.linalg.solve(gram, basis @ targets.T).T


def _predictors(
    targets: Array, survey: Records, earlier: dict[str, Block], basis: Array
) -> Predictors:
    numbers, labels = {}, {}
    for name, block in earlier.items():
        values = survey[name]
        if not block.is_label or block.groups <= 3:
            least, most = np.fmin.reduce(values), np.fmax.reduce(values)
            numbers[name] = np.nan_to_num(least), np.nan_to_num(most - least) or 1.0
            continue
        codes = values.astype(np.intp)
        counts = np.bincount(codes, minlength=block.groups)
        totals = np.array(
            [np.bincount(codes, y - y.mean(), block.groups) for y in targets]
        )
        means = totals / np.maximum(counts, 1)
        # A rare label passes for the commonest. Its own mean would lead its records back
        # to their own values.
        labels[name] = np.where(counts >= SUPPORT, means, means[:, [counts.argmax()]])
    return Predictors(numbers, labels, regress(targets, basis))
