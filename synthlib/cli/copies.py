"""Read the copies that a command names: a release folder, a file for each, or one of all."""

import argparse
import json
import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from synthlib import checks
from synthlib.checks.tables import COPY_COLUMNS, check_complete
from synthlib.cli.options import given, request
from synthlib.errors import SynthlibError, warn
from synthlib.files.reading import read_request
from synthlib.files.release_folder import MANIFEST
from synthlib.model.formula import parse_sides
from synthlib.release.design import SurveyDesign
from synthlib.release.release import Release


def add_copies(parser: argparse.ArgumentParser, needs: str = "") -> None:
    """Add the arguments that name the copies. `needs` says what else their files need."""
    parser.add_argument(
        "paths",
        nargs="+",
        type=Path,
        metavar="DIR|FILE",
        help="a release folder; or copies made elsewhere, as a file for each or one "
        f"stacked file{needs}",
    )
    parser.add_argument(
        "--copy-column",
        metavar="COLUMN",
        help=f"numbers the copies of a stacked file (default: {', '.join(COPY_COLUMNS)})",
    )


def saved_release(paths: list[Path], *others: Path) -> Release | None:
    """Load a release folder, if that is what was named. All the paths must exist."""
    folder = paths[0].parent if paths[0].name == MANIFEST else paths[0]
    if absent := [str(path) for path in [*paths, *others] if not path.exists()]:
        raise SynthlibError(f"There is no file or folder {checks.listing(absent)}.")
    return Release.load(folder) if len(paths) == 1 and folder.is_dir() else None


def read_copies(
    path: Path, options: argparse.Namespace, used: Callable[[list[str]], list[str]]
) -> list[pd.DataFrame]:
    """Read one copy, or split a stacked file. `used` picks the columns that are needed."""
    found: list[str] = []

    def needed(header: list[str]) -> list[str]:
        own = used(header)
        usual = [
            name
            for name in header
            if name.casefold() in COPY_COLUMNS and name not in own
        ]
        found[:] = [options.copy_column] if options.copy_column else usual
        return [*own, *found]

    alone = len(options.paths) == 1
    asked = replace(request(options, needed), spare=alone and not options.copy_column)
    table, others = (x.reset_index(drop=True) for x in read_request(path, asked))
    if len(found) > 1:
        raise SynthlibError(
            f"Any of {checks.listing(found)} could number the copies. Set --copy-column."
        )
    if not found:
        if alone:
            _warn_if_stacked(path, table, others, options)
        return [table]
    [column] = found
    check_complete(path.name, table, found)
    if column.casefold() in COPY_COLUMNS[1:] and (table[column] == 0).any():
        raise SynthlibError(
            f"In {path.name}, the records with {column} = 0 are the original data and not a "
            f"copy. Export the copies without them."
        )
    groups = table.groupby(column, observed=True)
    return [copy.drop(columns=column).reset_index(drop=True) for _, copy in groups]


def warn_of_lost_facts(options: argparse.Namespace) -> None:
    """Warn if the files are a release's copies, which need what only its folder says."""
    own = (x for x in options.paths if re.fullmatch(r"copy_\d+", x.stem))
    for folder in dict.fromkeys(path.parent for path in own):
        # Files are also the way to analyse a release that is damaged.
        with suppress(OSError, ValueError, TypeError, AttributeError):
            facts = json.loads((folder / MANIFEST).read_bytes())
            lost = [str(SurveyDesign(**facts.get("design") or {}))]
            asked = list(given(options, ["method", "prior_exponent"]))
            asked += ["rule", "nests"] * (facts.get("rule") in ("full", "nested"))
            lost += [
                f"{name} {facts[name]}"
                for name in asked
                if facts.get(name) not in (None, getattr(options, name))
            ]
            if any(lost):
                warn(
                    f"These files are copies of a release with {', '.join(filter(None, lost))}"
                    f". This analysis ignores that, so its results may be wrong. Name the "
                    f"folder, {folder}, in their place."
                )


def check_order(paths: list[Path]) -> None:
    """Refuse files as a shell's * sorts them, 10 before 2, which would mix the nests."""
    names = [str(path) for path in paths]
    padded = [
        re.sub(r"\d+", lambda digits: digits[0].zfill(20), name) for name in names
    ]
    for j in range(1, len(names)):
        alike = re.split(r"\d+", names[j]) == re.split(r"\d+", names[j - 1])
        if alike and padded[j] < padded[j - 1] and len(names[j]) < len(names[j - 1]):
            raise SynthlibError(
                f"{names[j - 1]} comes before {names[j]}, but the nested rule needs the "
                f"copies nest by nest. List them in numerical order, as copy_{{1..20}}.csv "
                f"does, or name the release folder."
            )


def _warn_if_stacked(
    path: Path, table: pd.DataFrame, others: pd.DataFrame, options: argparse.Namespace
) -> None:
    """Look for copies stacked under an unknown name: as one copy they would look too good."""
    parts = {name: count for name in others if (count := _copies_by(others[name]))}
    start = f"{path.name} is read as one copy, but"
    if parts:
        name = min(parts, key=lambda name: others[name].nunique())
        if others[name].nunique() == parts[name]:
            sign, cure = f"splits it into {parts[name]} parts", "set --copy-column"
        else:
            sign = f"has each value a multiple of {parts[name]} times"
            cure = "add a column 'copy'"
        warn(f"{start} {name!r} {sign}. If it holds stacked copies, {cure}.")
        return
    predictors = table[list(parse_sides(options.formula, table.columns)[1].predictors)]
    rows = pd.util.hash_pandas_object(predictors.assign(_=0), index=False)
    # A balanced experiment repeats its rows too, but it has few distinct ones.
    if rows.nunique() >= 20 and (copies := math.gcd(*rows.value_counts())) > 1:
        warn(
            f"{start} each combination of predictors occurs a multiple of {copies} times. If "
            f"it holds {copies} copies, add a column 'copy'."
        )


def _copies_by(column: pd.Series) -> int:
    """Count the copies that a column would imply, if it numbered them or their records."""
    codes, n = pd.factorize(column, use_na_sentinel=False)[0], len(column)
    sizes = np.bincount(codes)
    if len(sizes) == 1 or sizes.min() == 1:
        return 0
    in_blocks = bool((np.diff(codes) >= 0).all())
    in_turn = bool((codes == np.arange(n) % len(sizes)).all())
    if len(sizes) > sizes.min():  # Records that are numbered anew in each copy.
        return int(sizes[0]) * (in_turn and not np.ptp(sizes) and len(sizes) >= 20)
    if not np.ptp(sizes):  # Two halves can be equal by luck.
        return len(sizes) * (in_blocks or in_turn or len(sizes) > 2 or n > 1000)
    counted = list(map(str, column.unique())) == [str(j + 1) for j in range(len(sizes))]
    return len(sizes) * bool(in_blocks and counted and sizes.min() > 0.8 * sizes.max())
