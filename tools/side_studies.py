"""Record a chapter's calls of ``sl.simulate``, so that the tests need rerun only a few runs.

The kernels of `make refresh` record, and those of `make test` replay. A reader's kernel does
neither, and the papers' tables do not go through ``sl.simulate``: both are always live.
"""

import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import synthlib as sl
from synthlib.runner import simulate

Run = Callable[[np.random.Generator], Any]
SHARE_RERUN = 1 / 20
CURE = "Run `make refresh` for this chapter, and reread its prose."


def record_of(notebook: Path) -> Path:
    """Give the file that holds a line for each of a notebook's studies."""
    return notebook.parent / "side_studies" / f"{notebook.stem}.jsonl"


def environment(task: str, path: Path, scratch: Path) -> dict[str, str]:
    """Give the variables with which a kernel calls `install` as it starts."""
    start = scratch / "start.py"
    call = f"run_path({__file__!r})['install']({task!r}, {str(path)!r})"
    start.write_text(f"__import__('runpy').{call}", "utf-8")  # It binds no name.
    return {"PYTHONSTARTUP": str(start)}


def numbers(table: pd.DataFrame) -> list[list[float]]:
    """List each run's numbers, whose cells may be arrays."""
    rows = table.itertuples(index=False)
    return [[float(f"{x:.9g}") for cell in row for x in np.ravel(cell)] for row in rows]


def record(path: Path, one_run: Run, runs: int, **options: Any) -> pd.DataFrame:
    """Run a study in full, and add it to the file."""
    table = simulate(one_run, runs, **options)
    with path.open("a", encoding="utf-8", newline="\n") as file:
        print(json.dumps(numbers(table), separators=(",", ":")), file=file)
    return table


def replay(
    lines: Iterator[str], one_run: Run, runs: int, *, rng: Any, **options: Any
) -> pd.DataFrame:
    """Rerun a study's first runs, which must be the recorded ones, and return them all."""
    stored = np.array(json.loads(next(lines, "[]")))
    if len(stored) != runs:
        raise AssertionError(f"{len(stored)} runs are recorded, not {runs}. {CURE}")
    live = simulate(
        one_run, max(int(runs * SHARE_RERUN), min(runs, 2)), rng=rng, **options
    )
    np.testing.assert_allclose(
        numbers(live), stored[: len(live)], 1e-7, 1e-10, err_msg=CURE
    )
    if isinstance(rng, np.random.Generator):
        rng.spawn(
            runs - len(live)
        )  # The next study then gets the generators that it had.
    firsts = [np.array(live[name].tolist()) for name in live]
    parts = np.split(stored, np.cumsum([first[0].size for first in firsts]), axis=1)
    columns = (
        list(part.reshape(runs, *first.shape[1:]).astype(first.dtype))
        for first, part in zip(firsts, parts, strict=False)
    )
    return pd.DataFrame(dict(enumerate(columns))).set_axis(live.columns, axis=1)


def install(task: str, name: str) -> None:
    """Make ``sl.simulate`` "record" to a file, or "replay" from it."""
    path = Path(name)
    if task == "record":
        sl.simulate = partial(record, path)
    else:
        lines = path.read_text("utf-8").splitlines() if path.exists() else []
        sl.simulate = partial(replay, iter(lines))
