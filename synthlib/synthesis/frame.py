"""Fully synthetic samples: new units from a sampling frame, with drawn answers."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from synthlib.checks import Array, listing
from synthlib.errors import SynthlibError
from synthlib.model.design import evaluate
from synthlib.release.mechanisms import Parameters
from synthlib.synthesis.plan import Plan


def frame_design(
    plan: Plan, data: pd.DataFrame, frame: pd.DataFrame, public: Sequence[str]
) -> Array:
    """Return the frame's X R^-1, so that whitened coefficients apply to it."""
    if secret := [name for name in public if name in plan.model.sensitive]:
        raise SynthlibError(
            f"keep would publish the true {listing(secret)}. Take it out."
        )
    for name in plan.model.predictors:
        if (gaps := frame[name].isna()).any():
            raise SynthlibError(
                f"The frame lacks {name!r} for {gaps.sum()} units (rows "
                f"{listing(frame.index[gaps], 3)}). Use predictors that it has for all."
            )
    try:
        x = evaluate(plan.model, frame, evaluate(plan.model, data)[2])[0]
    except SynthlibError as error:
        raise SynthlibError(
            f"The survey's model does not apply to the frame. Merge any category that no "
            f"respondent is in, and code the columns alike. {error}"
        ) from None
    if len(bad := frame.index[np.flatnonzero(~np.isfinite(x).all(axis=1))]):
        raise SynthlibError(
            f"A term is infinite or undefined in rows {listing(bad, 3)} of the frame. Mend "
            f"those values, or change the term."
        )
    return np.asarray(solve_triangular(plan.design.factor, x.T, trans="T").T)


def new_samples(
    design: Array, parameters: Parameters, size: int, rng: np.random.Generator
) -> Iterator[tuple[NDArray[np.int64], Array]]:
    """Yield each copy's rows of the frame, and their responses.

    Units are drawn with replacement. A copy's own variance u is then right whatever
    share of the frame it takes, and the full rule subtracts u.
    """
    for effects, root in zip(*parameters, strict=True):
        rows = rng.integers(len(design), size=size)
        yield (
            rows,
            design[rows] @ effects + rng.standard_normal((size, len(root))) @ root.T,
        )
