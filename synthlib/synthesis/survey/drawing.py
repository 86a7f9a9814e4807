"""Draw the copies of a survey, part by part: propose, calibrate, and choose."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from synthlib.checks import limits
from synthlib.model.coding import Records, take
from synthlib.release.recipe import Calibration
from synthlib.synthesis.survey.calibration import choose
from synthlib.synthesis.survey.cluster_effects import with_cluster_effects
from synthlib.synthesis.survey.matching import Match, match
from synthlib.synthesis.survey.moments import MOST_FURTHER, Moments
from synthlib.synthesis.survey.prepared import Survey
from synthlib.synthesis.survey.preserved import Scores, scores_of
from synthlib.synthesis.survey.proposal import Proposal, blocks_of, fit_proposal

BATCH = 8000  # candidates handled at once, which then stay in the processor's cache
MOST_IN_PART = 100_000  # records
PART_NUMBERS = 450_000_000  # held for the candidates of a part: under 2 GB
UNMATCHED = 0.5  # A gap of this many standard errors lowers 95% coverage to 92%.


def draw_copies(
    survey: Survey,
    preserved: Sequence[str] | None,
    clusters: NDArray[np.intp] | None,
    copies: int,
    leaf: int,
    rng: np.random.Generator,
    advance: Callable[[float], object],
) -> tuple[list[Records], dict[str, tuple[str | float, ...]], Calibration | None]:
    """Return the copies, the forms of the columns, and the fit. None preserves nothing.

    A large survey is dealt at random into parts, each with trees and totals of its own.
    Time then grows as the records do, and memory does not. `advance` counts to 100.
    """
    # Copies share their candidates, which adds a variance of up to u / K.
    k = max(int(np.clip(80_000 // survey.size, 6, 24)), min(copies, 40))
    blocks = blocks_of(survey)
    forms = {name: block.forms for name, block in blocks.items()}
    if clusters is not None:
        survey, blocks = with_cluster_effects(survey, blocks, clusters, rng)
    functions = sum(block.width for block in blocks.values())
    limits.within(
        "functions of a survey", functions, "Release fewer columns, or merge labels."
    )
    most = min(
        MOST_IN_PART,
        PART_NUMBERS // (k * (functions + 10 * len(blocks) + MOST_FURTHER)),
    )
    shuffled = rng.permutation(survey.size)
    parts = np.array_split(shuffled, -(-survey.size // most))
    drawn, fits, share = [], [], 100 / len(parts)
    for rows in parts:
        part = survey.part(rows)
        models = [
            own for formula in preserved or () for own in scores_of(formula, part)
        ]
        proposal = fit_proposal(
            part, blocks, leaf, rng, _ticker(advance, 0.3 * share, len(blocks))
        )
        if preserved is None:
            drawn.append(plain_copies(proposal, copies, rng))
            continue
        own, fit = calibrated_copies(
            proposal, models, copies, k, rng, _ticker(advance, 0.7 * share, 15)
        )
        drawn.append(own)
        fits.append(fit)
    back = np.argsort(shuffled)
    found = [take(joined(pieces), back) for pieces in zip(*drawn, strict=True)]
    if not fits:
        return found, {}, None
    return found, forms, _worst(fits)


def plain_copies(
    proposal: Proposal, copies: int, rng: np.random.Generator
) -> list[Records]:
    """Draw each copy straight from the trees."""
    batches = _batches(proposal.survey.size, 1)
    drawn = (
        joined([proposal.candidates(rows, 1, rng).records for rows in batches])
        for _ in range(copies)
    )
    return [{name: copy[name] for name in proposal.survey.replaced} for copy in drawn]


def calibrated_copies(
    proposal: Proposal,
    preserved: Sequence[Scores],
    copies: int,
    k: int,
    rng: np.random.Generator,
    tick: Callable[[], object],
) -> tuple[list[Records], Calibration]:
    """Draw k candidates for each record, and choose one of them for each copy."""
    survey, moments = proposal.survey, Moments(proposal, preserved)
    # Single precision halves the work, but a seed then gives the same copies only on
    # the same kind of processor. So it is kept for surveys that need it.
    dtype = np.float32 if survey.size > 2000 else np.float64
    drawn, functions, allowed = [], [], []
    for rows in _batches(survey.size, k):
        records, basis, ok = proposal.candidates(rows, k, rng)
        functions.append(moments.functions(records, basis, dtype))
        drawn.append({name: records[name] for name in survey.replaced})
        allowed.append(ok)
    real = [
        moments.functions(take(survey.records, rows), proposal.basis[:, rows], dtype)
        for rows in _batches(survey.size, 1)
    ]
    tick()
    found = match(moments.families(), real, functions, allowed, tick)

    def one_copy() -> Records:
        picks = (
            choose(p, rng) * p.shape[1] + np.arange(p.shape[1]) for p in found.chances
        )
        return joined([take(*pair) for pair in zip(drawn, picks, strict=True)])

    return [one_copy() for _ in range(copies)], _report(found, moments, k)


def joined(parts: Sequence[Records]) -> Records:
    """Put records end to end."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _batches(records: int, k: int) -> list[np.ndarray]:
    return np.array_split(np.arange(records), -(-records * k // BATCH))


def _report(found: Match, moments: Moments, k: int) -> Calibration:
    gaps = np.concatenate([np.zeros(1), *(gap for _, gap in found.gaps)])
    worst: dict[tuple[str, ...], float] = {}
    for family, own in found.gaps:
        for feature in np.flatnonzero(own > UNMATCHED):
            names = moments.describe(family, int(feature))
            worst[names] = max(worst.get(names, 0), round(float(own[feature]), 1))
    effective = np.concatenate([1 / (p**2).sum(axis=0) for p in found.chances])
    return Calibration(
        matched=found.matched,
        withheld=int(np.isnan(gaps).sum()),
        largest_gap=round(float(np.nanmax(gaps)), 2),
        unmatched=worst,
        candidates=k,
        effective_candidates=round(float(effective.mean()), 1),
    )


def _worst(fits: Sequence[Calibration]) -> Calibration:
    """Report each gap at its worst in any part."""
    gaps = sorted(
        (item for fit in fits for item in fit.unmatched.items()), key=lambda x: x[1]
    )
    unmatched = dict(sorted(dict(gaps).items(), key=lambda item: -item[1]))
    return replace(max(fits, key=lambda fit: fit.largest_gap), unmatched=unmatched)


def _ticker(
    advance: Callable[[float], object], share: float, steps: int
) -> Callable[[], object]:
    """Spread a share of the progress bar over some steps. Further ones add nothing."""
    sizes = iter([share / steps * 0.999] * steps)
    return lambda: advance(next(sizes, 0))
