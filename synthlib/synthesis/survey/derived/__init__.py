"""Find the columns that are computed from others, so that copies compute them too."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from synthlib.checks import Array
from synthlib.model.coding import Coding, Records, take
from synthlib.synthesis.survey.derived.arithmetic import find_arithmetic, find_repeat
from synthlib.synthesis.survey.derived.cases import find_cases
from synthlib.synthesis.survey.derived.lookup import find_lookup

SAMPLE = 2000  # A relation is sought in this many records, and then fitted to all.


class Relation(Protocol):
    """A way to compute a column."""

    @property
    def parents(self) -> tuple[str, ...]:
        """The columns that it is computed from."""

    def compute(self, records: Records) -> Array:
        """Compute it."""


def same(a: Array, b: Array) -> NDArray[np.bool_]:
    """Compare values, counting two missing ones as equal."""
    return np.asarray((a == b) | (np.isnan(a) & np.isnan(b)))


def ancestors(name: str, relations: dict[str, Relation]) -> set[str]:
    """Return every column that goes into one."""
    parents = relations[name].parents if name in relations else ()
    return set(parents).union(*(ancestors(parent, relations) for parent in parents))


def find_relations(
    survey: Records,
    codings: dict[str, Coding],
    replaced: Sequence[str],
    rng: np.random.Generator,
) -> dict[str, Relation]:
    """Return the relations of replaced columns, and those of kept ones to replaced ones."""
    sample = take(survey, rng.permutation(len(survey[replaced[0]]))[:SAMPLE])
    levels = {name: len(np.unique(values)) for name, values in sample.items()}
    varying = [name for name in survey if levels[name] > 1]
    found: dict[str, Relation] = {}

    def usable(name: str) -> list[str]:
        return [c for c in varying if c != name and name not in ancestors(c, found)]

    def fineness(name: str) -> tuple[bool, float]:
        step = codings[name].step
        return not step, float(np.nanstd(sample[name])) / (step or 1)

    # In total = a + b, any of the three could be called derived. The finest is, since
    # rounding the others loses least. Of equals, the later is.
    targets = [name for name in reversed(replaced) if name in varying]
    numbers = [n for n in targets if not codings[n].is_label and levels[n] > 2]
    for name in sorted(numbers, key=fineness, reverse=True):
        others = [c for c in usable(name) if not codings[c].is_label or levels[c] == 2]
        if arithmetic := find_arithmetic(name, others, sample, survey, codings[name]):
            found[name] = arithmetic
    for name in sorted(targets, key=levels.__getitem__):
        if name not in found and (
            table := find_lookup(name, usable(name), sample, survey, codings)
            or find_cases(name, usable(name), sample, survey, codings)
        ):
            found[name] = table
    for name in (name for name in numbers if name not in found):
        sources = [c for c in usable(name) if c in numbers]
        if repeat := find_repeat(name, sources, sample, codings[name]):
            found[name] = repeat
    for name in (name for name in varying if name not in replaced):
        sources = [c for c in usable(name) if c in replaced]
        if lookup := find_lookup(name, sources, sample, survey, codings):
            found[name] = lookup
    return found


def in_order(replaced: Sequence[str], relations: dict[str, Relation]) -> list[str]:
    """Keep the order asked for, but put off a derived column until its parents are drawn."""
    waiting, order = list(replaced), []
    while waiting:
        ready = next(c for c in waiting if not ancestors(c, relations) & set(waiting))
        waiting.remove(ready)
        order.append(ready)
    return order
