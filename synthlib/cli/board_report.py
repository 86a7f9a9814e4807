"""``synthlib report``: a page for the disclosure board."""

import argparse
import os
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api.types import infer_dtype

from synthlib import __version__, checks
from synthlib.checks.tables import COPY_COLUMNS
from synthlib.cli.copies import add_copies, read_copies, saved_release
from synthlib.cli.options import MANY, add_reading, command, read, refuse
from synthlib.errors import SynthlibError, SynthlibWarning, warn
from synthlib.evaluation.board_page import page
from synthlib.evaluation.likeness import compare
from synthlib.evaluation.match_risk import MatchRisk, match_risk
from synthlib.files.release_folder import MANIFEST
from synthlib.files.values import MISSING


def register(commands: Any) -> None:
    """Declare the command."""
    example = (
        "release --data survey.csv --keys age region --target income --out board.html"
    )
    parser = command(commands, "report", run, example)
    add_copies(parser)
    parser.add_argument(
        "--data",
        type=Path,
        required=True,
        metavar="FILE",
        help="the confidential survey",
    )
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help="a new HTML file, outside any release folder",
    )
    names = {"metavar": "COLUMN", **MANY}
    parser.add_argument("--keys", help="what an intruder knows", **names)
    parser.add_argument(
        "--target", help="what he wants; each is tried in turn", **names
    )
    parser.add_argument(
        "--tolerance",
        type=_setting,
        metavar="TARGET=ERROR",
        help="the relative error up to which he is right, as in income=0.1",
        **MANY,
    )
    parser.add_argument(
        "--width",
        type=_setting,
        metavar="KEY=WIDTH",
        help="bands for a key that he knows roughly, as in age=5",
        **MANY,
    )
    parser.add_argument(
        "--aligned",
        action=argparse.BooleanOptionalAction,
        help="whether the copies' rows are the survey's people (default: see if they are)",
    )
    parser.add_argument(
        "--labels", help="numbers that are codes of categories", **names
    )
    parser.add_argument("--drop", help="to leave out, such as row numbers", **names)
    add_reading(parser)


def run(options: argparse.Namespace) -> None:
    """Write a confidential HTML page on a release's risk, and its likeness to the survey."""
    _check_place(options.out, options.paths, options.data)
    if not options.keys:
        refuse(options, ["target", "width"], "needs --keys")
    for name, _ in options.tolerance or []:
        if name not in (options.target or []):
            raise SynthlibError(f"--tolerance names {name!r}. Add it to --target.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SynthlibWarning)
        release, description = _copies(options)
        data = _survey(release, options)
        targets = (options.target or [None]) if options.keys else []
        attacks = [_attack(release, data, target, options) for target in targets]
        likeness = compare(release, data)
        whole = match_risk(release, data, aligned=False)
    ours = (str(w.message) for w in caught if w.category is SynthlibWarning)
    cautions = list(dict.fromkeys(ours))
    for caution in cautions:
        warn(caution)
    description += (
        f"\n\nCompared with {options.data.name}, of {len(data):,} records, by synthlib "
        f"{__version__}"
    )
    if options.drop:
        description += f"\nLeft out of the comparison: {', '.join(options.drop)}"
    title = ", ".join(path.resolve().name for path in options.paths[:3])
    title += " and others" * (len(options.paths) > 3)
    _write(options.out, page(title, description, likeness, whole, attacks, cautions))
    print(
        f"Saved {options.out}. It is confidential: do not publish it with the release."
    )


def _setting(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        if name:
            return name, float(value)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"write COLUMN=NUMBER, and not {text!r}")


def _check_place(out: Path, copies: list[Path], data: Path) -> None:
    """Refuse to overwrite, or to write where the page would be published."""
    if os.path.lexists(out):
        raise SynthlibError(f"{out} exists, and is never overwritten. Name a new file.")
    for folder in out.resolve().parents:
        if (folder / MANIFEST).exists():
            raise SynthlibError(
                f"{out} is inside the release folder {folder}, and would be published with "
                f"it. The report is confidential: name a place outside."
            )
    if not (folder := out.resolve().parent).is_dir():
        raise SynthlibError(
            f"There is no folder {out.parent}. Make it, or name another."
        )
    beside = {path.resolve().parent for path in copies if path.is_file()}
    if folder in beside - {data.resolve().parent}:
        warn(f"{out} is in the copies' folder. Move it before you publish that.")


def _copies(options: argparse.Namespace) -> tuple[Any, str]:
    """Return the release, or a list of copies made elsewhere, and its description."""
    if release := saved_release(options.paths, options.data):
        refuse(
            options, ["copy_column", "drop"], "is for files, and not a release folder"
        )
        return release, repr(release)
    copies = [copy for path in options.paths for copy in _copies_in(path, options)]
    sizes = ", ".join(f"{size:,}" for size in sorted(set(map(len, copies))))
    return copies, (
        f"Copies made elsewhere: {len(copies)}, of {sizes} records\n"
        f"  columns  {', '.join(copies[0].columns)}"
    )


def _survey(release: Any, options: argparse.Namespace) -> pd.DataFrame:
    """Read the survey, with the labels that the copies have."""
    copy = release[0] if isinstance(release, list) else release.copies[0]
    # Named columns are read even if the copies lack them, so that the error says so.
    wanted = {*copy, *(options.keys or []), *(options.target or [])}
    data = read(
        options.data,
        options,
        lambda header: wanted & set(header) or header,
        keep=partial(_kept_as_text, copy),
    )
    if odd := [name for name in options.labels or [] if name not in data]:
        raise SynthlibError(
            f"--labels names {odd[0]!r}, which the files do not share. "
            + checks.suggestion(odd[0], data.columns)
        )
    known = [] if isinstance(release, list) else list(copy.select_dtypes("category"))
    labels = data.columns.intersection([*known, *(options.labels or [])])
    return data.astype(dict.fromkeys(labels, "category"))


def _kept_as_text(copy: pd.DataFrame, header: list[str]) -> list[str]:
    """List the columns whose labels, such as NA or 250.10, show that they were kept."""

    def shows(labels: pd.Series) -> bool:
        numbers = pd.to_numeric(labels, errors="coerce").notna()
        return bool(labels.isin(MISSING).any() or numbers.mean() >= 0.5)

    texts = [x for x in header if x in copy and infer_dtype(copy[x]) == "string"]
    return [name for name in texts if shows(copy[name].dropna())]


def _copies_in(path: Path, options: argparse.Namespace) -> list[pd.DataFrame]:
    """Read a file of one copy, or split it if it has a column that numbers copies."""

    def used(header: list[str]) -> list[str]:
        return [name for name in header if name not in (options.drop or [])]

    table = read(path, options, used)
    usual = [name for name in table if str(name).casefold() in COPY_COLUMNS]
    if not (numbering := [options.copy_column] if options.copy_column else usual):
        return [table]
    return read_copies(
        path, options, lambda _: list(table.columns.difference(numbering))
    )


def _attack(
    release: Any, data: pd.DataFrame, target: str | None, options: argparse.Namespace
) -> tuple[str, MatchRisk]:
    """Run the intruder that the options describe, and say in words who he is."""
    widths, tolerance = (
        dict(options.width or []),
        dict(options.tolerance or []).get(target),
    )
    risk = match_risk(
        release,
        data,
        keys=options.keys,
        target=target,
        tolerance=tolerance or 0,
        widths=widths,
        aligned=options.aligned,
    )
    keys = [f"{k} (in bands of {widths[k]:g})" if k in widths else k for k in risk.keys]
    heading = f"An intruder knows {', '.join(keys)}"
    if target is not None:
        heading += f", and wants {target}"
    return heading + (f" to within {100 * tolerance:g}%" if tolerance else ""), risk


def _write(out: Path, text: str) -> None:
    """Make a new file that only its owner can read, and leave no part of one behind."""
    with open(
        out, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)
    ) as file:
        try:
            file.write(text.encode("utf-8", "backslashreplace"))
            file.flush()
        except BaseException:
            out.unlink()
            raise
