"""Draw candidate records column by column, and redraw those that break a rule."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from synthlib.checks import Array
from synthlib.errors import SynthlibError
from synthlib.model.coding import Codes, Records, take
from synthlib.synthesis.survey import tuning
from synthlib.synthesis.survey.derived import same
from synthlib.synthesis.survey.preparation import Survey
from synthlib.synthesis.survey.trees import Trees


class Candidates(NamedTuple):
    """K candidates for each record of a batch; all the first candidates come first."""

    rows: Codes  # of those records in the survey
    records: Records  # only the replaced columns
    allowed: NDArray[np.bool_]  # K by records

    def in_full(self, survey: Survey) -> Records:
        """Return the candidates with their kept columns too."""
        owners = np.tile(self.rows, len(self.allowed))
        kept = survey.records.keys() - self.records.keys()
        return {name: survey.records[name][owners] for name in kept} | self.records

    def picked(self, k: Codes) -> Records:
        """Return candidate k[i] of each record i."""
        return take(self.records, k * len(k) + np.arange(len(k)))


def propose(trees: Trees, k: int, rng: np.random.Generator) -> list[Candidates]:
    """Draw k candidates for each record, of which at least one obeys every rule."""
    return [_candidates(trees, rows, k, rng) for rows in batches(trees.survey.size, k)]


def plain_copy(trees: Trees, rng: np.random.Generator) -> Records:
    """Draw a copy straight from the trees."""
    return joined([batch.records for batch in propose(trees, 1, rng)])


def batches(records: int, k: int) -> list[Codes]:
    """Split the rows into runs whose candidates are handled at once."""
    return np.array_split(np.arange(records), -(-records * k // tuning.BATCH))


def joined(parts: Sequence[Records]) -> Records:
    """Put records end to end."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _candidates(
    trees: Trees, rows: Codes, k: int, rng: np.random.Generator
) -> Candidates:
    owners = np.tile(rows, k)
    records = _draw(trees, owners, rng)
    allowed = np.all([*_checks(trees, records, owners).values()], axis=0)
    for tries in range(tuning.MOST_TRIES):
        last_resort = tries >= tuning.TRIES_FOR_HALF
        needed = k if tries < tuning.TRIES_FOR_ALL else max(k // 2, 1)
        short = allowed.reshape(k, -1).sum(axis=0) < (1 if last_resort else needed)
        slots = np.flatnonzero(~allowed & np.tile(short, k))
        if not len(slots):
            drawn = {name: records[name] for name in trees.survey.replaced}
            return Candidates(rows, drawn, allowed.reshape(k, -1))
        # The fewer are left, the more attempts each can have at once.
        attempts = np.clip(tuning.REDRAWS // len(slots), 1, tuning.MOST_REDRAWS)
        slots = np.repeat(slots, attempts)
        again = _draw(trees, owners[slots], rng, perturb=last_resort)
        checks = _checks(trees, again, owners[slots])
        good = np.flatnonzero(np.all([*checks.values()], axis=0))
        filled, first = np.unique(slots[good], return_index=True)
        for name, values in records.items():
            values[filled] = again[name][good[first]]
        allowed[filled] = True
    broken = [rule for rule, obeyed in checks.items() if not obeyed.all()]
    raise SynthlibError(
        f"For {short.sum()} records no draw obeys {' and '.join(broken)}. Replace all "
        f"the columns that such a rule ties together, or loosen it."
    )


def _draw(
    trees: Trees, owners: Codes, rng: np.random.Generator, perturb: bool = False
) -> Records:
    """Draw a record for each of the rows `owners`, whose kept columns it shares."""
    records: Records = {}
    survey, basis = trees.survey, np.ones((len(trees.survey.basis), len(owners)))
    for name, expansion in survey.expansions.items():
        rows, start = owners, survey.starts[name]
        if name in trees.donors:
            rows = trees.donors[name].draw(records, basis[:start], rng)
        values = survey.records[name][rows]
        if name in survey.replaced and name in survey.relations:
            computed = survey.relations[name].compute(records)
            values = np.where(trees.exceptions[name][rows], values, computed)
        elif name in survey.replaced and perturb:
            values = _perturbed(survey, name, values, rng)
        records[name] = values
        basis[start : start + expansion.width] = expansion.expand(values)
    return records


def _perturbed(
    survey: Survey, name: str, values: Array, rng: np.random.Generator
) -> Array:
    """Swap some values for any in the column, and rescale some amounts."""
    chance = rng.random(len(values))
    others = rng.choice(survey.records[name], len(values))
    values = np.where(chance < tuning.SWAPPED, others, values)
    if not survey.expansions[name].is_amount:
        return values
    factors = rng.lognormal(0, tuning.RESCALING, len(values))
    rescaled = survey.codings[name].rounded(values * factors)
    return np.where(chance > 1 - tuning.RESCALED, rescaled, values)


def _checks(
    trees: Trees, records: Records, owners: Codes
) -> dict[str, NDArray[np.bool_]]:
    """Try the producer's rules, and those that the survey's own relations imply."""
    survey, obeyed = trees.survey, {}
    for name in survey.replaced:
        values, coding = records[name], survey.codings[name]
        fits = (values >= coding.low) & (values <= coding.high)
        obeyed[f"the range of {name!r}"] = fits | (np.isnan(values) & coding.has_gaps)
    storable = np.all([*obeyed.values()], axis=0)
    for name in survey.relations.keys() - set(survey.replaced):
        agrees = same(survey.relations[name].compute(records), records[name])
        obeyed[f"the kept column {name!r}"] = agrees | trees.exceptions[name][owners]
    for rule in survey.request.rules:
        holds = obeyed[repr(rule.text)] = np.ones(len(owners), dtype=bool)
        kept = {c: survey.records[c][owners] for c in rule.columns if c not in records}
        table = survey.decoded(take(records | kept, storable), rule.columns)
        holds[storable] = rule.holds(table, if_missing=True)
    return obeyed
