"""Compare reading and saving a large clean file with pandas' own reader and writer.

Each measure runs in a process of its own, since the parsers hold memory that
`tracemalloc` does not see. ``python benchmarks/files.py 100000`` tries fewer records.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import synthlib as sl


def survey(n: int) -> pd.DataFrame:
    """Draw 20 columns: measurements, amounts with gaps, whole numbers and labels."""
    rng = np.random.default_rng(1)
    regions = ["north", "south", "east", "west", "islands, other"]
    amounts = rng.lognormal(7, 1, (5, n)).round(2)
    amounts[rng.random(amounts.shape) < 0.02] = np.nan
    return pd.DataFrame(
        {f"x{i}": rng.normal(size=n) for i in range(5)}
        | {f"amount{i}": column for i, column in enumerate(amounts)}
        | {f"count{i}": rng.integers(0, 80, n) for i in range(6)}
        | {f"region{i}": rng.choice(regions, n) for i in range(4)}
    )


def _peak() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _measure(work: Callable[[], object]) -> tuple[float, float, int]:
    """Return the seconds on the clock and on the processors, and the growth in memory."""
    before, start, used = _peak(), time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - start, time.process_time() - used, _peak() - before


def _save(folder: Path, n: int) -> dict[str, float]:
    data = survey(n)
    release = sl.Release([data], "x0 ~ x1", method="plugin")
    return {
        "pandas": _measure(partial(data.to_csv, folder / "a.csv", index=False))[0],
        "csv": _measure(partial(release.save, folder / "csv"))[0],
        "parquet": _measure(
            partial(release.save, folder / "parquet", format="parquet")
        )[0],
    }


def ratios(n: int) -> list[tuple[str, float, str]]:
    """Return each ratio, with its name and target."""
    with (
        tempfile.TemporaryDirectory() as name,
        # A process starts with its parent's peak, so the parent is a small server.
        multiprocessing.get_context("forkserver").Pool(1, maxtasksperchild=1) as pool,
    ):
        folder = Path(name)
        saving = pool.apply(_save, (folder, n))
        readers: dict[str, Callable[[], object]] = {
            "read_csv": partial(pd.read_csv, folder / "a.csv"),
            "read_table": partial(sl.read_table, folder / "a.csv"),
            "Release.load": partial(sl.Release.load, folder / "csv"),
            "Release.load of Parquet": partial(sl.Release.load, folder / "parquet"),
            "read_table of two columns": partial(
                sl.read_table, folder / "a.csv", columns=["x0", "region0"]
            ),
        }
        rounds = [
            [pool.apply(_measure, (x,)) for x in readers.values()] for _ in range(3)
        ]
    best = np.min(rounds, axis=0)
    found = []
    for name, (seconds, used, memory) in zip(
        list(readers)[1:], best[1:] / best[0], strict=True
    ):
        limit = "at most 3" if name.startswith("read_table") else "at most 2"
        found += [
            (f"{name} / read_csv, time", seconds, limit),
            (f"{name} / read_csv, processor time", used, limit),
            (f"{name} / read_csv, memory", memory, "at most 1.5"),
        ]
    return found + [
        (
            f"Release.save as {kind} / to_csv",
            saving[kind] / saving["pandas"],
            "at most 1",
        )
        for kind in ("csv", "parquet")
    ]


if __name__ == "__main__":
    for what, ratio, _ in ratios(int(sys.argv[1])):
        print(f"{ratio:6.2f}  {what}")
