"""Draw candidate records column by column, and redraw those that break a rule."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from synthlib.checks import Array
from synthlib.errors import SynthlibError
from synthlib.model.coding import Records, take
from synthlib.synthesis.survey.blocks import Block, block_of
from synthlib.synthesis.survey.derived import same
from synthlib.synthesis.survey.prepared import Survey
from synthlib.synthesis.survey.trees import Donors, grow

PLAIN_TRIES = 8  # After these, a record whose leaves hold no valid value looks further.
MOST_TRIES = 60


class Drawn(NamedTuple):
    """K candidates for each of some records; all the first candidates come first."""

    records: Records
    basis: Array  # the constant and every column's block
    allowed: NDArray[np.bool_]  # K by records


@dataclass(frozen=True)
class Proposal:
    """The sequence of trees."""

    survey: Survey
    blocks: dict[str, Block]
    basis: Array  # of the survey
    trees: dict[str, Donors]
    exceptions: dict[str, NDArray[np.bool_]]  # the records that break a relation

    def candidates(
        self, rows: NDArray[np.intp], k: int, rng: np.random.Generator
    ) -> Drawn:
        """Draw k candidates for each row, of which at least one obeys every rule."""
        owners = np.tile(rows, k)
        records, basis = self._draw(owners, rng)
        allowed = self._obeys(records, owners)
        for tries in range(MOST_TRIES):
            valid = allowed.reshape(k, -1).sum(axis=0)
            short = valid < (
                k if tries < 2 else max(k // 2, 1) if tries < PLAIN_TRIES else 1
            )
            slots = np.flatnonzero(~allowed & np.tile(short, k))
            if not len(slots):
                return Drawn(records, basis, allowed.reshape(k, -1))
            # The fewer are left, the more attempts each can have at once.
            slots = np.repeat(slots, np.clip(2000 // len(slots), 1, 50))
            again, its_basis = self._draw(
                owners[slots], rng, stray=tries >= PLAIN_TRIES
            )
            good = np.flatnonzero(self._obeys(again, owners[slots]))
            filled, first = np.unique(slots[good], return_index=True)
            for name, values in records.items():
                values[filled] = again[name][good[first]]
            basis[:, filled], allowed[filled] = its_basis[:, good[first]], True
        broken = [
            text for text, ok in self._checks(again, owners[slots]) if not ok.all()
        ]
        raise SynthlibError(
            f"For {short.sum()} records no draw obeys {' and '.join(broken)}. Replace all "
            f"the columns that such a rule ties together, or loosen it."
        )

    def _draw(
        self, owners: NDArray[np.intp], rng: np.random.Generator, stray: bool = False
    ) -> tuple[Records, Array]:
        records: Records = {}
        survey, start = self.survey, 1
        basis = np.ones((len(self.basis), len(owners)))
        for name, block in self.blocks.items():
            rows = owners
            if name in self.trees:
                rows = self.trees[name].draw(records, basis[:start], rng)
            values = survey.records[name][rows]
            if name in survey.replaced and name in survey.relations:
                computed = survey.relations[name].compute(records)
                values = np.where(self.exceptions[name][rows], values, computed)
            elif name in survey.replaced and stray:
                values = self._strayed(name, values, rng)
            records[name] = values
            basis[start : start + block.width] = block.expand(values)
            start += block.width
        return records, basis

    def _strayed(self, name: str, values: Array, rng: np.random.Generator) -> Array:
        """Swap some values for any in the column, and rescale some amounts."""
        chance, size = rng.random(len(values)), len(values)
        values = np.where(
            chance < 0.3, rng.choice(self.survey.records[name], size), values
        )
        if not self.blocks[name].is_amount:
            return values
        rescaled = self.survey.codings[name].rounded(
            values * rng.lognormal(0, 0.4, size)
        )
        return np.where(chance > 0.7, rescaled, values)

    def _obeys(self, records: Records, owners: NDArray[np.intp]) -> NDArray[np.bool_]:
        checks = [ok for _, ok in self._checks(records, owners)]
        return np.asarray(np.all(checks, axis=0))

    def _checks(
        self, records: Records, owners: NDArray[np.intp]
    ) -> list[tuple[str, NDArray[np.bool_]]]:
        """Try the producer's rules, and those that the survey's own relations imply."""
        survey, found = self.survey, []
        for name in survey.replaced:
            values, coding = records[name], survey.codings[name]
            fits = (values >= coding.low) & (values <= coding.high)
            found.append(
                (f"the range of {name!r}", fits | (np.isnan(values) & coding.has_gaps))
            )
        storable = np.all([ok for _, ok in found], axis=0)
        for name in survey.relations.keys() - set(survey.replaced):
            agrees = same(survey.relations[name].compute(records), records[name])
            found.append(
                (f"the kept column {name!r}", agrees | self.exceptions[name][owners])
            )
        for rule in survey.rules:
            obeyed = np.ones(len(owners), dtype=bool)
            table = survey.decoded(take(records, storable), rule.columns)
            obeyed[storable] = rule.holds(table, if_missing=True)
            found.append((repr(rule.text), obeyed))
        return found


def blocks_of(survey: Survey) -> dict[str, Block]:
    """Choose the functions of each column, in the order of drawing."""
    return {
        name: block_of(survey.records[name], survey.codings[name].is_label)
        for name in (*survey.kept, *survey.replaced)
    }


def fit_proposal(
    survey: Survey,
    blocks: dict[str, Block],
    leaf: int,
    rng: np.random.Generator,
    tick: Callable[[], object],
) -> Proposal:
    """Grow a tree for each replaced column, given the kept columns and the earlier ones."""
    records = survey.records
    expanded = [block.expand(records[name]) for name, block in blocks.items()]
    basis = np.concatenate([np.ones((1, survey.size)), *expanded])
    exceptions = {
        name: ~same(relation.compute(records), records[name])
        for name, relation in survey.relations.items()
    }
    earlier: dict[str, Block] = {}
    trees, start = {}, 1
    for name, block in blocks.items():
        if name in survey.replaced and (
            name not in exceptions or exceptions[name].any()
        ):
            targets = block.targets(records[name], rng)
            if name in exceptions:
                targets = np.vstack([4.0 * exceptions[name], targets])
            trees[name] = grow(targets, records, earlier, basis[:start], leaf)
        earlier[name], start = block, start + block.width
        tick()
    return Proposal(survey, blocks, basis, trees, exceptions)
