"""A column that a few conditions on several others settle, such as "both work"."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from synthlib.checks import Array
from synthlib.model.coding import Codes, Coding, Records
from synthlib.synthesis.survey.blocks import FEW_VALUES
from synthlib.synthesis.survey.derived.lookup import EVIDENCE, round_edges

MOST_CASES = 12

Question = tuple[str, ...]  # one column, or two that are compared


@dataclass(frozen=True)
class Cases:
    """A small classification tree that is right for every record of the survey."""

    edges: dict[Question, Array]
    tree: Any
    values: Array

    @property
    def parents(self) -> tuple[str, ...]:
        """The columns that it asks about."""
        return tuple(
            dict.fromkeys(name for question in self.edges for name in question)
        )

    def compute(self, records: Records) -> Array:
        """Drop each record down the tree."""
        return np.asarray(self.values[self.tree.predict(_ranks(self.edges, records))])


def find_cases(
    name: str,
    others: list[str],
    sample: Records,
    survey: Records,
    codings: dict[str, Coding],
) -> Cases | None:
    """See whether a tree of a few leaves gets a column of a few values right."""
    _, codes, counts = np.unique(sample[name], return_inverse=True, return_counts=True)
    # Each leaf can fit a few records by luck, so a rare outcome allows few leaves.
    leaves = min(MOST_CASES, (len(codes) - counts.max() - EVIDENCE) // 4)
    if len(counts) > FEW_VALUES or leaves < 2 or not others:
        return None
    numbers = [c for c in others if not codings[c].is_label]
    questions: list[Question] = [(c,) for c in others]
    if len(counts) <= 3:
        gaps = {pair: _answer(pair, sample) for pair in combinations(numbers[:30], 2)}
        questions += [pair for pair, gap in gaps.items() if _splits(gap, codes)]
    x = np.column_stack(
        [np.nan_to_num(_answer(q, sample), nan=1e30) for q in questions]
    )
    tree = _pure_tree(np.clip(x, -1e30, 1e30), codes, leaves)
    if tree is None:
        return None
    used = [q for j, q in enumerate(questions) if j in tree.tree_.feature]
    answers = {q: _answer(q, survey) for q in used}
    edges = {q: round_edges(np.unique(a[~np.isnan(a)])) for q, a in answers.items()}
    values, codes = np.unique(survey[name], return_inverse=True)
    tree = _pure_tree(_ranks(edges, survey), codes, MOST_CASES)
    return None if tree is None else Cases(edges, tree, values)


def _answer(question: Question, records: Records) -> Array:
    first, *second = (records[name] for name in question)
    return np.sign(first - second[0]) if second else first


def _splits(gap: Array, codes: Codes) -> bool:
    """Say whether all the records on one side of a comparison are alike."""
    sides = (codes[gap > 0], codes[gap < 0])
    return min(map(len, sides)) > 0 and any(np.ptp(side) == 0 for side in sides)


def _ranks(edges: dict[Question, Array], records: Records) -> Array:
    answers = {question: _answer(question, records) for question in edges}
    return np.column_stack(
        [np.searchsorted(edges[q], a) + np.isnan(a) for q, a in answers.items()]
    )


def _pure_tree(x: Array, codes: Codes, leaves: int) -> Any:
    from sklearn.tree import DecisionTreeClassifier

    tree = DecisionTreeClassifier(max_leaf_nodes=leaves, random_state=0).fit(x, codes)
    return tree if (tree.predict(x) == codes).all() else None
