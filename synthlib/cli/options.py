"""What the commands share: how a command is declared, and how its files are read."""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from synthlib.errors import SynthlibError
from synthlib.files.reading import read_request
from synthlib.files.request import TableRequest
from synthlib.model.conditions import read_condition
from synthlib.release.mechanisms import MECHANISMS

MANY: dict[str, Any] = {"nargs": "+", "action": "extend"}
# Switches that are None unless they are given.
ON: dict[str, Any] = {"action": "store_const", "const": True}
OFF: dict[str, Any] = {"action": "store_const", "const": False}


def command(
    commands: Any, name: str, run: Callable[[argparse.Namespace], None], example: str
) -> argparse.ArgumentParser:
    """Declare a command, which the docstring of `run` describes."""
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=run.__doc__,
        description=run.__doc__,
        epilog=f"Example: synthlib {name} {example}",
    )
    parser.set_defaults(run=run, place="row")
    return parser


def add_new_folder(parser: Any, holds: str, *, required: bool = True) -> None:
    """Add the option that names the folder to write."""
    parser.add_argument(
        "--out",
        type=Path,
        required=required,
        metavar="DIR",
        help=f"a new folder for {holds}",
    )


def add_mechanism(parser: Any) -> None:
    """Add the options that say how copies are, or were, drawn."""
    parser.add_argument("--method", choices=list(MECHANISMS), help="the mechanism")
    parser.add_argument(
        "--prior-exponent",
        type=float,
        metavar="ALPHA",
        help="for pps and fpps (default: 2m + 2 for m responses)",
    )


def add_reading(parser: argparse.ArgumentParser) -> None:
    """Add the options of `read_table`."""
    group = parser.add_argument_group("reading files")
    group.add_argument(
        "--text", metavar="COLUMN", help="columns to keep as labels", **MANY
    )
    group.add_argument(
        "--numeric", metavar="COLUMN", help="columns whose codes are numbers", **MANY
    )
    group.add_argument(
        "--missing",
        metavar="CODE",
        help="further codes for a missing value; COLUMN=CODE for those of one column",
        **MANY,
    )
    group.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,"
    )
    group.add_argument("--encoding", help="such as cp1251, if it is guessed wrongly")
    group.add_argument("--sheet", help="which sheet of a workbook to read")


def given(options: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Return those of the named options that the user set."""
    return {
        name: value for name in names if (value := getattr(options, name)) is not None
    }


def refuse(options: argparse.Namespace, names: Iterable[str], why: str) -> None:
    """Refuse an option that would be ignored."""
    for name, value in given(options, names).items():
        flag = "no-" * (value is False) + name.replace("_", "-")
        raise SynthlibError(f"--{flag} {why}. Leave it out.")


def columns_of(where: str | None, header: list[str]) -> list[str]:
    """List the columns that a condition uses."""
    return (
        read_condition("where", where, pd.DataFrame(columns=header)).columns
        if where
        else []
    )


def read(
    path: Path,
    options: argparse.Namespace,
    pick: Callable[[list[str]], Iterable[str]],
    **how: Any,
) -> pd.DataFrame:
    """Read the columns that `pick` chooses from the header, in the file's order.

    The index holds the records' places in the file, so that messages point there.
    """
    table = read_request(path, replace(request(options, pick), **how))[0]
    options.place = table.index.name
    return table.rename_axis(None)


def request(
    options: argparse.Namespace, pick: Callable[[list[str]], Iterable[str]]
) -> TableRequest:
    """Ask for the columns that `pick` chooses, with the options for reading files."""

    def needed(header: list[str]) -> list[str]:
        wanted = set(pick(header))
        return [name for name in header if name in wanted] + sorted(
            wanted - set(header)
        )

    names = ("text", "numeric", "missing", "decimal", "encoding", "sheet")
    return TableRequest(needed, **given(options, names))
