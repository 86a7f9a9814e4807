"""``synthlib analyze``: the analyst's command."""

import argparse
import json
import math
import re
from dataclasses import asdict
from typing import Any

import pandas as pd

from synthlib.cli.advice import for_shell
from synthlib.cli.copies import (
    add_copies,
    check_order,
    read_copies,
    saved_release,
    warn_of_lost_facts,
)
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
    add_copies(parser, ", with --formula and either --rule or --method")
    parser.add_argument(
        "--formula",
        help="the model, as in 'log(income) ~ age + C(region)' (default: the release's own)",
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
    add_mechanism(exact)
    exact.add_argument(
        "--statistic", choices=list(STATISTICS), help="for --test (default: hotelling)"
    )
    add_reading(parser)


def run(options: argparse.Namespace) -> None:
    """Print a regression table, with valid intervals and tests, from synthetic copies."""
    release = saved_release(options.paths)
    if pooled := _is_for_pooling(release, options):
        refuse(options, EXACT, "is for exact inference, and not for pooling")
        facts, fit = _pooled(release, options)
    else:
        facts, fit = _exact(release, options)
    groups = [_terms(words, list(fit.params.index)) for words in options.test]
    tests = [
        (terms, fit.test(terms, **given(options, ["statistic"]))) for terms in groups
    ]
    if not options.json:
        table, mark, notes = fit.to_string(options.level).partition("Note: ")
        print(table + mark + for_shell(notes, options))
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


def _is_for_pooling(release: Release | None, options: argparse.Namespace) -> bool:
    """Choose between pooling and exact inference, which needs the release's own model."""
    if not release and (
        options.formula is None or not (options.method or options.rule)
    ):
        raise SynthlibError(
            "Files do not say how their copies were made. Give --formula and --method for "
            "exact inference, or --formula and --rule to pool, as the producer states them."
        )
    if not release or given(options, POOLING):
        return bool(given(options, POOLING))
    if options.formula and not _same(options.formula, release.formula):
        return not given(options, EXACT)
    return bool(release.method not in MECHANISMS or release.size_ratio or release.nests)


def _from_files(options: argparse.Namespace) -> list[pd.DataFrame]:
    def used(header: list[str]) -> list[str]:
        aliases = parse_sides(options.formula, header)[0].aliases
        return [*aliases.values(), *columns_of(options.where, header)]

    warn_of_lost_facts(options)
    return [copy for path in options.paths for copy in read_copies(path, options, used)]


def _pooled(
    release: Release | None, options: argparse.Namespace
) -> tuple[dict[str, Any], Any]:
    formula = options.formula or (release and release.formula)
    if not formula:
        raise SynthlibError(
            "This release has no model of its own. Give one with --formula."
        )
    if options.nests:
        check_order(options.paths)
    copies = release.copies if release else _from_files(options)
    pooling = given(options, POOLING)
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
