"""``synthlib synthesize`` and ``synthlib nest``: the producer's commands."""

import argparse
import filecmp
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from synthlib import checks
from synthlib.checks.tables import column_list
from synthlib.cli.options import (
    MANY,
    OFF,
    ON,
    add_mechanism,
    add_new_folder,
    add_reading,
    columns_of,
    command,
    given,
    read,
    refuse,
)
from synthlib.errors import SynthlibError, warn
from synthlib.files.new_folder import check_free
from synthlib.files.release_folder import FORMATS, saved_spellings
from synthlib.files.request import Spellings
from synthlib.model.formula import parse_formula
from synthlib.release.nesting import check_nests
from synthlib.release.release import Release
from synthlib.synthesis.normal import synthesize
from synthlib.synthesis.survey.pipeline import synthesize_survey

DESIGN = ("weights", "strata", "clusters")
TREES = ("where", "leaf", "calibrate", "preserve", "require", "smooth", *DESIGN)
NORMAL = ("formula", "method", "prior_exponent", "size")


def register(commands: Any) -> None:
    """Declare both commands."""
    parser = command(commands, "synthesize", run, "survey.csv --drop id --out release")
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="CSV, TSV, xlsx, Stata, SPSS, SAS or Parquet; or several imputations of one "
        "survey, which give a nested release with --copies of each",
    )
    add_new_folder(parser, "the release")
    parser.add_argument(
        "--copies", type=int, default=5, metavar="N", help="how many (default: 5)"
    )
    parser.add_argument(
        "--format", choices=FORMATS, default="csv", help="of the copies (default: csv)"
    )
    names = {"metavar": "COLUMN", **MANY}
    parser.add_argument(
        "--keep", default=[], help="columns to release unchanged", **names
    )
    parser.add_argument(
        "--seed",
        type=int,
        help="for trials: whoever guesses it can undo the noise of a real release",
    )
    trees = parser.add_argument_group("calibrated trees, for any survey (the default)")
    trees.add_argument(
        "--columns", help="to replace, in order (default: all not kept)", **names
    )
    trees.add_argument("--drop", help="to leave out, such as identifiers", **names)
    trees.add_argument("--where", metavar="CONDITION", help="change only these records")
    trees.add_argument(
        "--leaf", type=int, metavar="N", help="the fewest donors (default: 20)"
    )
    trees.add_argument(
        "--preserve", metavar="FORMULA", help="fits that must survive", **MANY
    )
    trees.add_argument(
        "--require", metavar="CONDITION", help="such as 'net <= gross'", **MANY
    )
    trees.add_argument(
        "--no-calibrate", dest="calibrate", help="use plain trees", **OFF
    )
    trees.add_argument(
        "--no-smooth", dest="smooth", help="republish rare amounts", **OFF
    )
    for role in DESIGN:
        trees.add_argument(f"--{role}", metavar="COLUMN", help=f"the sample's {role}")
    normal = parser.add_argument_group("the normal model, which allows exact inference")
    normal.add_argument(
        "--formula",
        help="sensitive columns ~ predictors, as in 'log(income) + tax ~ age + C(region)'",
    )
    add_mechanism(normal)
    normal.add_argument(
        "--frame", type=Path, metavar="FILE", help="draw new units from this"
    )
    normal.add_argument("--size", type=int, metavar="N", help="how many, for each copy")
    normal.add_argument(
        "--drop-missing",
        help="leave out records with a gap in the formula's columns",
        **ON,
    )
    add_reading(parser)

    parser = command(commands, "nest", run_nest, "first second third --out release")
    parser.add_argument(
        "folders",
        nargs="+",
        type=Path,
        metavar="DIR",
        help="a release folder for each imputed file, all made with the same options",
    )
    add_new_folder(parser, "the release")


def run(options: argparse.Namespace) -> None:
    """Turn a confidential survey file into a release folder."""
    check_free(options.out)
    checks.count("copies", options.copies)
    rng = checks.generator(options.seed)
    _check_imputations(options.files, options.copies)
    shared = {"copies": options.copies, "keep": options.keep, "rng": rng}
    spellings: Spellings = {name: {} for name in _as_written(options)}
    make = _by_normal_model if given(options, (*NORMAL, "frame")) else _by_trees
    parts = [make(file, options, shared, spellings) for file in options.files]
    release = Release.nested(parts) if len(parts) > 1 else parts[0]
    release._save(options.out, options.format, spellings)
    print(f"{release}\nSaved in {options.out}")
    _warn_of_guessable(options.seed)


def run_nest(options: argparse.Namespace) -> None:
    """Join the releases of several imputations of one survey into a nested release."""
    check_free(options.out)
    parts = [Release.load(folder) for folder in options.folders]
    release = Release.nested(parts)
    spellings: dict[str, dict[str, str]] = {}
    for folder, part in zip(options.folders, parts, strict=True):
        for name, known in saved_spellings(folder, part.copies[0]).items():
            spellings.setdefault(name, {}).update(known)
    release._save(options.out, "csv", spellings)
    print(f"{release}\nSaved in {options.out}")


def _as_written(options: argparse.Namespace) -> list[str]:
    """List the kept columns, with the design's codes: cluster 1.1 is not cluster 1.10."""
    return [*options.keep, *given(options, ["strata", "clusters"]).values()]


def _check_imputations(files: list[Path], copies: int) -> None:
    """Refuse several files that cannot give a nested release."""
    if len(files) > 1:
        check_nests(len(files), len(files) * copies)
    for one, other in combinations(files, 2):
        if filecmp.cmp(one, other, shallow=False):
            raise SynthlibError(
                f"{one} and {other} are the same. Several files must be separate imputations "
                f"of one survey, each with random numbers of its own."
            )


def _by_normal_model(
    file: Path,
    options: argparse.Namespace,
    shared: dict[str, Any],
    spellings: Spellings,
) -> Release:
    if options.formula is None or options.method is None:
        raise SynthlibError(
            "The normal model needs both --formula and --method. For trees, give neither."
        )
    refuse(options, (*TREES, "columns", "drop"), "is for trees, and not for --formula")
    modelled: list[str] = []

    def used(header: list[str]) -> list[str]:
        if not options.frame:
            column_list("keep", options.keep, pd.DataFrame(columns=header))
        modelled[:] = parse_formula(options.formula, header).columns
        return [*modelled, *([] if options.frame else options.keep)]

    def only_kept(header: list[str]) -> list[str]:
        return [
            name for name in header if name in options.keep and name not in modelled
        ]

    data = read(file, options, used, keep=only_kept, spellings=spellings)
    if options.drop_missing:
        data = _complete(data, modelled)
    if options.frame:
        known = [
            *parse_formula(options.formula, data.columns).predictors,
            *options.keep,
        ]
        shared["frame"] = read(
            options.frame, options, lambda _: known, keep=only_kept, spellings=spellings
        )
    return synthesize(data, **given(options, NORMAL), **shared)


def _complete(data: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Drop the records that have a gap in these columns, and say what that assumes."""
    complete = data.dropna(subset=columns)
    if len(complete) < len(data):
        warn(
            f"{len(data) - len(complete)} of {len(data)} records have a gap in "
            f"{checks.listing(name for name in columns if data[name].hasnans)}, and are left "
            f"out. A regression stays valid only if the chance of a gap does not depend on "
            f"its response, given its predictors."
        )
    return complete


def _by_trees(
    file: Path,
    options: argparse.Namespace,
    shared: dict[str, Any],
    spellings: Spellings,
) -> Release:
    refuse(options, ["drop_missing"], "is for --formula, as trees synthesise the gaps")
    if options.columns:
        refuse(
            options, ["drop"], "is not needed with --columns, which releases no others"
        )
    kept = [*options.keep, *given(options, DESIGN).values()]
    replaced: list[str] = []

    def used(header: list[str]) -> list[str]:
        for name, value in given(options, ["drop", "keep", *DESIGN]).items():
            column_list(name, value, pd.DataFrame(columns=header))
        dropped = options.drop or []
        if both := set(dropped) & set(options.keep):
            raise SynthlibError(
                f"{min(both)!r} is in both --drop and --keep. Choose one."
            )
        others = [name for name in header if name not in {*dropped, *kept}]
        replaced[:] = options.columns or others
        return [*replaced, *kept, *columns_of(options.where, header)]

    codes = _as_written(options)
    data = read(file, options, used, keep=codes, spellings=spellings, dates=True)
    named = options.columns or len(data.columns) > len({*replaced, *kept})
    columns = replaced if named else None
    return synthesize_survey(data, columns, **given(options, TREES), **shared)


def _warn_of_guessable(seed: int | None) -> None:
    """Warn of a seed that a search would find: a short one, or one of few digits."""
    if seed is not None and (seed < 2**64 or len(set(str(seed))) < 5):
        warn(
            "This --seed can be guessed, and whoever guesses it can undo the noise. For "
            "a real release leave it out, or keep secret one that is made by "
            "python -c 'import secrets; print(secrets.randbits(128))'."
        )
