"""Move the amounts that few records share, before they become donors."""

import numpy as np

from synthlib.checks import Array
from synthlib.model.coding import Coding
from synthlib.synthesis.survey.blocks import MOST_UNCUT, SPIKE

RARE = 5  # Fewer records than this make a value rare.
GROUP = 3  # With two, each could work out the other's value from their total.


def has_rare_amounts(values: Array, coding: Coding) -> bool:
    """Tell amounts and dates from labels, brackets and scales, which must stay as they are."""
    if coding.is_label:
        return False
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) < GROUP or counts.min() >= RARE:
        return False
    sparse = np.ptp(distinct) > 3 * len(distinct) * coding.step
    return bool(len(distinct) > MOST_UNCUT or (sparse and np.mean(counts == 1) > 0.5))


def smoothed(values: Array, coding: Coding, rng: np.random.Generator) -> Array:
    """Pull each rare value part of the way to the mean of its rare neighbours.

    That keeps their total, and stays within the column's range. It is done once for all
    copies, so that averaging them does not undo it.
    """
    distinct, inverse, counts = np.unique(
        values, return_inverse=True, return_counts=True
    )
    rare = counts < RARE
    # A zero or a spike is no neighbour: it often stands for "does not apply".
    amounts = ~np.isnan(distinct) & (
        rare | ((distinct != 0) & (counts < SPIKE * len(values)))
    )
    if amounts.sum() < GROUP:
        amounts = ~np.isnan(distinct)
    x, weights = distinct[amounts], (counts * rare)[amounts]
    group = np.minimum(np.arange(len(x))[::-1] // GROUP, len(x) // GROUP - 1)
    centre = np.bincount(group, weights * x) / np.maximum(
        np.bincount(group, weights), 1
    )
    alone = np.bincount(group, weights > 0) < 2
    centre[alone] = (np.bincount(group, x) / np.bincount(group))[alone]
    share = rng.uniform(0.3, 0.9, len(centre))
    moved = coding.rounded(x + share[group] * (centre[group] - x))
    # Rounding can undo a short move. Such a value takes one step, towards the middle.
    inward = np.where(np.arange(len(x)) < len(x) / 2, 1, -1)
    nudge = coding.step or np.abs(x[np.arange(len(x)) + inward] - x) * share[group] / 2
    moved = np.where(moved == x, coding.rounded(x + inward * nudge), moved)
    distinct[amounts] = np.where(weights > 0, moved, x)
    return np.asarray(distinct[inverse])
