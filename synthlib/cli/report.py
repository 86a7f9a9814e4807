"""``synthlib report``: a page for the disclosure board."""

import argparse
import os
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from synthlib import __version__, checks
from synthlib.checks.tables import COPY_COLUMNS
from synthlib.cli.copies import kept_as_text, read_copies
from synthlib.cli.options import MANY, add_reading, command, read, refuse
from synthlib.errors import SynthlibError, SynthlibWarning, warn
from synthlib.evaluation.board_page import page
from synthlib.evaluation.likeness import compare
from synthlib.evaluation.match_risk import MatchRisk, match_risk
from synthlib.files.release_folder import MANIFEST
from synthlib.release.release import Release


def register(commands: Any) -> None:
    """Declare the command."""
    example = (
        "release --data survey.csv --keys age region --target income --out board.html"
    )
    parser = command(commands, "report", run, example)
    parser.add_argument(
        "paths",
        nargs="+",
        type=Path,
        metavar="DIR|FILE",
        help="a release folder; or copies made elsewhere, as a file for each or one stacked "
        "file",
    )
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
    parser.add_argument(
        "--copy-column",
        metavar="COLUMN",
        help=f"numbers the copies of a stacked file (default: {', '.join(COPY_COLUMNS)})",
    )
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
        release, data, description = _inputs(options)
        targets = (options.target or [None]) if options.keys else []
        attacks = [_attack(release, data, target, options) for target in targets]
        likeness = compare(release, data)
        whole = match_risk(release, data, aligned=False)
    ours = (str(w.message) for w in caught if w.category is SynthlibWarning)
    cautions = list(dict.fromkeys(ours))
    for caution in cautions:
        warn(caution)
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


def _inputs(options: argparse.Namespace) -> tuple[Any, pd.DataFrame, str]:
    """Return the release or its copies, the survey, and a description of both."""
    paths: list[Path] = options.paths
    if absent := [str(path) for path in [*paths, options.data] if not path.exists()]:
        raise SynthlibError(f"There is no file or folder {checks.listing(absent)}.")
    folder = paths[0].parent if paths[0].name == MANIFEST else paths[0]
    release: Any
    if len(paths) == 1 and folder.is_dir():
        refuse(
            options, ["copy_column", "drop"], "is for files, and not a release folder"
        )
        release = Release.load(folder)
        copies, description = list(release.copies), repr(release)
    else:
        release = copies = [
            copy for path in paths for copy in _copies_in(path, options)
        ]
        sizes = ", ".join(
            f"{size:,}" for size in sorted({len(copy) for copy in copies})
        )
        description = (
            f"Copies made elsewhere: {len(copies)}, of {sizes} records\n"
            f"  columns  {', '.join(copies[0])}"
        )
    # Named columns are read even if the copies lack them, so that the error says so.
    wanted = {*copies[0], *(options.keys or []), *(options.target or [])}
    data = read(
        options.data,
        options,
        lambda header: wanted & set(header) or header,
        keep=partial(kept_as_text, copies[0]),
    )
    if odd := [name for name in options.labels or [] if name not in data]:
        raise SynthlibError(
            f"--labels names {odd[0]!r}, which the files do not share. "
            + checks.suggestion(odd[0], data.columns)
        )
    known = list(copies[0].select_dtypes("category")) if release is not copies else []
    labels = data.columns.intersection([*known, *(options.labels or [])])
    description += (
        f"\n\nCompared with {options.data.name}, of {len(data):,} records, by synthlib "
        f"{__version__}"
    )
    if options.drop:
        description += f"\nLeft out of the comparison: {', '.join(options.drop)}"
    return release, data.astype(dict.fromkeys(labels, "category")), description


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
