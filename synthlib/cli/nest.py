"""``synthlib nest``: join the releases of several imputed files."""

import argparse
import filecmp
import re
from collections.abc import Callable
from itertools import combinations
from pathlib import Path
from typing import Any

from synthlib.cli.options import command
from synthlib.errors import SynthlibError
from synthlib.files.new_folder import check_free
from synthlib.release.nesting import check_nests
from synthlib.release.release import Release


def register(commands: Any) -> None:
    """Declare the command."""
    parser = command(commands, "nest", run, "first second third --out release")
    parser.add_argument(
        "folders",
        nargs="+",
        type=Path,
        metavar="DIR",
        help="a release folder for each imputed file, all made with the same options",
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="a new folder"
    )


def run(options: argparse.Namespace) -> None:
    """Join the releases of several imputations of one survey into a nested release."""
    check_free(options.out)
    release = Release.nested([Release.load(folder) for folder in options.folders])
    release.save(options.out)
    print(f"{release}\nSaved in {options.out}")


def from_files(
    options: argparse.Namespace, make: Callable[[argparse.Namespace], Release]
) -> Release:
    """Make the release of one file, or nest those of several imputed ones."""
    files: list[Path] = options.files
    if len(files) > 1:
        check_nests(len(files), len(files) * options.copies)
    for one, other in combinations(files, 2):
        if filecmp.cmp(one, other, shallow=False):
            raise SynthlibError(
                f"{one} and {other} are the same. Several files must be separate imputations "
                f"of one survey, each with random numbers of its own."
            )
    parts = [make(argparse.Namespace(**vars(options), file=file)) for file in files]
    return Release.nested(parts) if len(parts) > 1 else parts[0]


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
