"""Ways to sort records into groups, whose sizes calibration matches."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from synthlib.checks import Array
from synthlib.model.coding import Records
from synthlib.synthesis.survey.blocks import SUPPORT, Block, cut
from synthlib.synthesis.survey.proposal import Proposal
from synthlib.synthesis.survey.trees import regress

RESIDUAL_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
MOST_COMPARISONS = 20


class Grouping(NamedTuple):
    """A way to number each record's group, from its columns and its basis."""

    columns: tuple[str, ...]
    size: int
    of: Callable[[Records, Array], NDArray[np.integer]]


def groupings_of(proposal: Proposal) -> list[Grouping]:
    """Group by each column, in their order; then by residuals, and by comparisons."""
    own = [
        Grouping((name,), block.groups, partial(_by_value, name, block))
        for name, block in proposal.blocks.items()
    ]
    return [*own, *_residuals(proposal), *_comparisons(proposal)]


def _residuals(proposal: Proposal) -> Iterator[Grouping]:
    """Cut each amount by its distance from a linear prediction, which keeps that shape."""
    start = 1
    for name, block in proposal.blocks.items():
        if block.is_amount and name in proposal.trees:
            row = start + block.logged
            basis = proposal.basis[:, proposal.basis[row] != 0]
            contrast = np.zeros(len(basis))
            contrast[:start], contrast[row] = (
                -regress(basis[[row]], basis[:start])[0],
                1,
            )
            # The offset keeps an edge off the survey's own values, where rounding would decide.
            edges = np.quantile(contrast @ basis, RESIDUAL_QUANTILES) + 1e-9
            yield Grouping(
                (name,), len(edges) + 2, partial(_by_residual, row, contrast, edges)
            )
        start += block.width


def _comparisons(proposal: Proposal) -> list[Grouping]:
    """Compare amounts of like size, such as the pay of a wife and of her husband."""
    records, replaced = proposal.survey.records, set(proposal.survey.replaced)
    spreads = {
        name: b.scales[0][1] for name, b in proposal.blocks.items() if b.is_amount
    }
    balance = {
        (a, b): int(
            min(np.sum(records[a] > records[b]), np.sum(records[a] < records[b]))
        )
        for a, b in combinations(spreads, 2)
        if replaced & {a, b} and 1 / 3 < spreads[a] / spreads[b] < 3
    }
    best = sorted(balance, key=lambda pair: -balance[pair])[:MOST_COMPARISONS]
    return [
        Grouping(pair, 4, partial(_by_sign, *pair))
        for pair in best
        if max(balance[pair], np.sum(records[pair[0]] == records[pair[1]])) >= SUPPORT
    ]


def _by_value(
    name: str, block: Block, records: Records, _: Array
) -> NDArray[np.integer]:
    return block.group(records[name])


def _by_residual(
    row: int, contrast: Array, edges: Array, _: Records, basis: Array
) -> NDArray[np.integer]:
    return cut(np.where(basis[row] != 0, contrast @ basis, np.nan), edges)


def _by_sign(a: str, b: str, records: Records, _: Array) -> NDArray[np.integer]:
    return cut(np.sign(records[a] - records[b]), np.array([-0.5, 0.5]))
