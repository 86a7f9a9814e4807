"""Measure speed and memory as ratios within one run: ``python benchmarks/run.py``."""

import platform
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from shutil import which

import baselines
import numpy as np
import pandas as pd
from files import ratios
from surveys import survey_coverage, survey_speed

import synthlib as sl
from synthlib.exact.null import find_once
from synthlib.studies import kzs, moura, reiter
from synthlib.studies.analyses import design, exact_analyses

P, RESPONSES, COPIES = 25, 3, 5
PREDICTORS = [f"x{i}" for i in range(1, P)]
FORMULA = "y0 + y1 + y2 ~ " + " + ".join(PREDICTORS)
CPS = {"n": 141, "p": 24, "responses": 3, "copies": 5}


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """Return the best of several timings, each with no null law remembered."""
    best = np.inf
    for _ in range(repeats):
        find_once.cache_clear()
        start = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - start)
    return float(best)


def report(what: str, ratio: float, target: str = "") -> None:
    """Print one line of the results."""
    print(
        f"{ratio:9,.1f}  {what}{f' (target: {target})' if target else ''}", flush=True
    )


def survey(n: int) -> pd.DataFrame:
    """Draw a survey with three responses."""
    values = np.random.default_rng(1).standard_normal((n, P - 1 + RESPONSES))
    return pd.DataFrame(values, columns=[*PREDICTORS, "y0", "y1", "y2"])


def release_of(data: pd.DataFrame) -> sl.Release:
    """Make five PPS copies, whose null law is the dearest to find."""
    return sl.synthesize(data, FORMULA, method="pps", copies=COPIES, rng=1)


def fitting() -> None:
    """Compare `fit_exact(...).summary()` with a regression for each copy and response."""
    release = release_of(survey(200_000))
    ours = seconds(lambda: sl.fit_exact(release).summary(), 5)
    loop = partial(baselines.statsmodels_loop, release, PREDICTORS)
    report(
        "statsmodels formula loop / fit_exact",
        seconds(partial(loop, True), 2) / ours,
        "15",
    )
    report(
        "statsmodels array loop / fit_exact", seconds(partial(loop, False), 2) / ours
    )
    if which("Rscript") is None:
        print("           R is not installed, so lm and pool.syn are not timed")
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "copies.bin")
        np.array([copy.to_numpy().T for copy in release.copies]).tofile(path)
        script = Path(__file__).with_name("pool.R")
        found = subprocess.check_output(["Rscript", script, path, "200000"], text=True)
    report("R's lm and mice::pool.syn / fit_exact", float(found) / ours)


def null_draws() -> None:
    """Compare draws of the trace (plug-in, CPS design, k = 12) with plain simulations."""
    law = sl.null_law("plugin", **CPS, k=12, statistic="hotelling", draws=99)  # type: ignore[arg-type]
    rng = np.random.default_rng(1)
    ours = seconds(lambda: law.sample(200_000, rng=rng), 5) / 200_000
    batched = seconds(lambda: baselines.batched_trace(50_000, rng)) / 50_000
    single = seconds(lambda: [baselines.one_trace(rng) for _ in range(2000)]) / 2000
    report("batched numpy.linalg / null draws", batched / ours, "10")
    report("one draw at a time / null draws", single / ours)


def quadrature() -> None:
    """Compare one p-value at the CPS design, from nothing, with 100,000 draws."""
    for method in ("plugin", "fpps"):
        law = partial(sl.null_law, method, **CPS)  # type: ignore[arg-type]
        x, sampler = law().isf(0.05), law(draws=99)
        drawn = seconds(partial(sampler.sample, 100_000), 7)
        exact = seconds(lambda law=law, x=x: law().sf(x), 7)  # type: ignore[misc]
        report(
            f"100,000 draws / one p-value by quadrature, {method}", drawn / exact, "1"
        )


def studies() -> None:
    """Compare each paper's study with a loop over records, at n = 1,000."""
    rng, n = np.random.default_rng(1), 1000
    cutoffs = {
        (m, k): kzs.cutoff("pps", n, m, k) for m in kzs.COPIES for k in (kzs.P, 1)
    }
    largest = design("plugin", n, 3, 2, 5)
    edges = {
        (s, k): moura.cutoff(s, k, "true", rng)
        for s in exact_analyses(largest)
        for k in (2, 3)
    }
    for name, study, shape in [
        ("Reiter", partial(reiter.fully_synthetic, k=2, copies=5), (1, 3, 5)),
        (
            "Klein et al.",
            partial(kzs.simulate, method="pps", n=n, cutoffs=cutoffs),
            (10, 1, 10),
        ),
        ("Moura", partial(moura.simulate, largest=largest, edges=edges), (3, 2, 5)),
    ]:
        ours = seconds(partial(study, 5000, rng)) / 5000
        loop = seconds(partial(baselines.record_loop, 200, rng, n, *shape)) / 200
        report(f"NumPy loop over records / study, {name}", loop / ours, "50")


def scale() -> None:
    """Time and trace `synthesize` followed by `fit_exact` as the records grow tenfold."""

    def both(data: pd.DataFrame) -> None:
        sl.fit_exact(release_of(data)).summary()

    times = {n: seconds(partial(both, survey(n))) for n in (20_000, 200_000, 2_000_000)}
    for n in (200_000, 2_000_000):
        report(
            f"time for {n:,} records / time for a tenth",
            times[n] / times[n // 10],
            "at most 12",
        )
    n, data = 2_000_000, survey(2_000_000)
    tracemalloc.start()
    both(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    needed = 8 * n * (P + COPIES * RESPONSES)
    report("peak memory / (design + synthetic columns)", peak / needed, "at most 3")


def files() -> None:
    """Compare reading and saving a million records with ``read_csv`` and ``to_csv``."""
    for what, ratio, target in ratios(1_000_000):
        report(what, ratio, target)


if __name__ == "__main__":
    print(
        f"Python {platform.python_version()}, numpy {np.__version__}, {platform.machine()}"
    )
    for part in (
        fitting,
        null_draws,
        quadrature,
        studies,
        scale,
        files,
        survey_speed,
        survey_coverage,
    ):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
