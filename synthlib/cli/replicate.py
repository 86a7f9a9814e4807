"""``synthlib replicate`` and ``synthlib application``: rerun the papers' studies."""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

from synthlib import checks
from synthlib.cli.options import add_new_folder, command, given
from synthlib.datasets import read_cps2000
from synthlib.files.new_folder import check_free, new_folder
from synthlib.runner import progress_bars
from synthlib.studies import cps, ledger
from synthlib.studies.catalogue import ENTRIES


def register(commands: Any) -> None:
    """Declare both commands."""
    parser = command(
        commands, "replicate", run, "kzs_table1 --runs 100000 --out results"
    )
    parser.add_argument(
        "tables",
        nargs="*",
        metavar="TABLE",
        help=f"any of {', '.join(ENTRIES)} (default: all)",
    )
    parser.add_argument(
        "--runs", type=int, metavar="N", help="a scenario (default: as published)"
    )
    parser.add_argument("--seed", type=int, metavar="S", help="(default: the book's)")
    parser.add_argument(
        "--jobs",
        type=int,
        default=-1,
        metavar="J",
        help="workers; they change no result (default: all cores)",
    )
    add_new_folder(parser, "the CSV files", required=False)

    parser = command(
        commands, "application", run_application, "cps2000.csv --out results"
    )
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="households of the March 2000 extract"
    )
    parser.add_argument(
        "--runs", type=int, default=cps.RUNS, metavar="N", help="(default: 10000)"
    )
    parser.add_argument(
        "--seed", type=int, default=11, metavar="S", help="(default: 11)"
    )
    add_new_folder(parser, "the CSV files")


def run(options: argparse.Namespace) -> None:
    """Rerun tables and figures of the papers, and say whether each reproduces."""
    if options.out:
        check_free(options.out)
    names, sizes = options.tables or ENTRIES, given(options, ["runs", "seed"])
    with progress_bars():
        tables = dict(ledger.rerun(names, **sizes, jobs=options.jobs))
    verdicts = ledger.tally(tables)
    print(verdicts.to_string())
    if options.out:
        _write(options.out, tables | {"verdicts": verdicts.reset_index(names="table")})


def run_application(options: argparse.Namespace) -> None:
    """Run chapter 5 of Moura's thesis on a file of the March 2000 CPS."""
    check_free(options.out)
    study = cps.households(read_cps2000(options.file))
    runs, seed = checks.count("runs", options.runs, least=100), options.seed
    found = cps.summaries(study, runs=runs, rng=seed)
    print(f"{len(study.data)} households: {study.formula}")
    _write(
        options.out,
        {k: ledger.stamped(t, seed=seed, runs=runs) for k, t in found.items()},
    )


def _write(folder: Path, tables: dict[str, pd.DataFrame]) -> None:
    with new_folder(folder) as draft:
        for name, table in tables.items():
            path = draft / f"{name}.csv"
            table.to_csv(path, index=False, float_format="%.7g", lineterminator="\n")
    print(f"Saved in {folder}")
