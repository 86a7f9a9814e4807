"""``synthlib analyze``: the analyst's command."""

import argparse
import json
import math
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from synthlib import checks
from synthlib.checks.tables import COPY_COLUMNS
from synthlib.cli.copies import read_copies
from synthlib.cli.nest import check_order
from synthlib.cli.options import (
    OFF,
    ON,
    add_mechanism,
    add_reading,
    columns_of,
    command,
    given,
    refuse,
)
from synthlib.combining.analyze import analyze
from synthlib.combining.fitted.families import FAMILIES
from synthlib.combining.rules import RULES
from synthlib.errors import SynthlibError
from synthlib.exact.fit import fit_exact
from synthlib.exact.statistics import STATISTICS
from synthlib.files.release_folder import MANIFEST
from synthlib.model.formula import parse_sides
from synthlib.release.mechanisms import MECHANISMS
from synthlib.release.release import MODEL_FACTS, Release

POOLING = ("rule", "family", "where", "effects", "robust", "size_ratio", "nests")
EXACT = ("method", "prior_exponent", "statistic")


def register(commands: Any) -> None:
    """Declare the command."""
    parser = command(
        commands, "analyze", run, "release --formula 'log(income) ~ age + C(region)'"
    )
    parser.add_argument(
        "paths",
        nargs="+",
        type=Path,
        metavar="DIR|FILE",
        help="a release folder; or copies made elsewhere, as a file for each or one "
        "stacked file, with --formula and either --rule or --method",
    )
    parser.add_argument(
        "--formula",
        help="the model, as in 'log(income) ~ age + C(region)' (default: the release's own)",
    )
    parser.add_argument(
        "--copy-column",
        metavar="COLUMN",
        help=f"numbers the copies of a stacked file (default: {', '.join(COPY_COLUMNS)})",
    )
    parser.add_argument(
        "--test",
        nargs="+",
        action="append",
        default=[],
        metavar="TERM",
        help="test that these terms are all zero, for every response; may be repeated",
    )
    parser.add_argument(
        "--level", type=float, default=0.95, help="of the intervals (default: 0.95)"
    )
    parser.add_argument(
        "--json", action="store_true", help="print JSON instead of a table"
    )
    pooling = parser.add_argument_group("pooling any model")
    pooling.add_argument(
        "--rule", choices=list(RULES), help="default: the release's own"
    )
    pooling.add_argument(
        "--nests", type=int, metavar="N", help="imputed files, for --rule nested"
    )
    pooling.add_argument("--family", choices=list(FAMILIES), help="default: gaussian")
    pooling.add_argument(
        "--where", metavar="CONDITION", help="analyse only these records"
    )
    pooling.add_argument("--effects", help="give average marginal effects", **ON)
    pooling.add_argument(
        "--no-robust", dest="robust", help="trust the model's variances", **OFF
    )
    pooling.add_argument(
        "--size-ratio",
        type=float,
        metavar="C",
        help="records in a copy over those surveyed",
    )
    exact = parser.add_argument_group(
        "exact inference for the normal model that made the copies"
    )
    add_mechanism(exact, list(MECHANISMS))
    exact.add_argument(
        "--statistic", choices=list(STATISTICS), help="for --test (default: hotelling)"
    )
    add_reading(parser)


def run(options: argparse.Namespace) -> None:
    """Print a regression table, with valid intervals and tests, from synthetic copies."""
    release, pooling = _saved(options), given(options, POOLING)
    if release and options.formula and not _same(options.formula, release.formula):
        pooled = not given(options, EXACT) or bool(pooling)
    else:
        pooled = bool(pooling) or bool(
            release
            and (
                release.method not in MECHANISMS or release.size_ratio or release.nests
            )
        )
    if pooled:
        refuse(options, EXACT, "is for exact inference, and not for pooling")
        facts, fit = _pooled(release, options, pooling)
    else:
        facts, fit = _exact(release, options)
    groups = [_terms(words, list(fit.params.index)) for words in options.test]
    tests = [
        (terms, fit.test(terms, **given(options, ["statistic"]))) for terms in groups
    ]
    if not options.json:
        print(fit.to_string(options.level))
        for terms, result in tests:
            print(f"\nAre {', '.join(terms)} zero?\n{result}")
        return
    summary = fit.summary(options.level)
    rows = (summary.rename_axis("coefficient") if pooled else summary).reset_index()
    report = facts | {
        "level": options.level,
        "coefficients": [_finite(row) for row in rows.to_dict("records")],
        "tests": [
            _finite({"terms": terms, **asdict(result)}) for terms, result in tests
        ],
    }
    print(json.dumps(report, indent=2, allow_nan=False))


def _saved(options: argparse.Namespace) -> Release | None:
    """Load a release folder, if that is what was named."""
    paths: list[Path] = options.paths
    folder = paths[0].parent if paths[0].name == MANIFEST else paths[0]
    if len(paths) == 1 and folder.is_dir():
        return Release.load(folder)
    if absent := [str(path) for path in paths if not path.exists()]:
        raise SynthlibError(f"There is no file or folder {checks.listing(absent)}.")
    if options.formula is None or (options.method is None and options.rule is None):
        raise SynthlibError(
            "Files do not say how their copies were made. Give --formula and --method for "
            "exact inference, or --formula and --rule to pool, as the producer states them."
        )
    return None


def _from_files(options: argparse.Namespace) -> list[pd.DataFrame]:
    def used(header: list[str]) -> list[str]:
        aliases = parse_sides(options.formula, header)[0].aliases
        return [*aliases.values(), *columns_of(options.where, header)]

    return [copy for path in options.paths for copy in read_copies(path, options, used)]


def _pooled(
    release: Release | None, options: argparse.Namespace, pooling: dict[str, Any]
) -> tuple[dict[str, Any], Any]:
    formula = options.formula or (release and release.formula)
    if not formula:
        raise SynthlibError(
            "This release has no model of its own. Give one with --formula."
        )
    if options.nests:
        check_order(options.paths)
    copies = release.copies if release else _from_files(options)
    pooled = analyze(release or copies, formula, **pooling)
    facts = {"formula": formula, "family": "gaussian", **pooling, "rule": pooled.rule}
    facts |= {"copies": len(copies), "records": len(copies[0]), "notes": pooled.notes}
    return facts | ({"nests": pooled.nests} if pooled.nests else {}), pooled


def _exact(
    release: Release | None, options: argparse.Namespace
) -> tuple[dict[str, Any], Any]:
    if release is None:
        release = Release(_from_files(options), **given(options, MODEL_FACTS))
    for name, value in given(options, MODEL_FACTS).items():
        if not _same(value, saved := getattr(release, name)):
            raise SynthlibError(
                f"This release was made with the {name} {saved!r}, and exact inference "
                f"holds only for that. Leave out --{name.replace('_', '-')}."
            )
    facts = {name: getattr(release, name) for name in MODEL_FACTS}
    facts |= {"copies": len(release.copies), "records": len(release.copies[0])}
    return facts, fit_exact(release)


def _same(one: object, other: object) -> bool:
    return "".join(str(one).split()) == "".join(str(other).split())


def _terms(words: list[str], coefficients: list[str]) -> list[str]:
    """Accept 'a b', 'a,b' and 'a + b' alike, unless the whole is part of a name."""
    terms = []
    for word in words:
        whole = any(word in name for name in coefficients)
        parts = [word] if whole else re.split(r"[,+](?![^()\[\]]*[)\]])", word)
        terms += [part.strip() for part in parts if part.strip()]
    return terms


def _finite(record: dict[Any, Any]) -> dict[Any, Any]:
    """Write infinity, which JSON lacks, as null."""
    return {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in record.items()
    }
