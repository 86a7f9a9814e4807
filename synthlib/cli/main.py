"""Parse a command, run it, and report a user's mistake without a traceback."""

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence

from synthlib import __version__
from synthlib.cli import analyze, board_report, replicate, synthesize
from synthlib.cli.advice import for_shell
from synthlib.errors import SynthlibError, SynthlibWarning


def parser() -> argparse.ArgumentParser:
    """Build the parser, with a subcommand from each module."""
    top = argparse.ArgumentParser(
        prog="synthlib",
        description="Make synthetic copies of sensitive variables, and draw valid "
        "inference from them. 'synthlib COMMAND --help' describes a command.",
    )
    top.add_argument("--version", action="version", version=f"synthlib {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    for module in (synthesize, analyze, board_report, replicate):
        module.register(commands)
    # One command's advice may be for the user of another.
    helps = " ".join(own.format_usage() for own in commands.choices.values())
    top.set_defaults(flags=set(re.findall(r"--[a-z-]+", helps)))
    return top


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, or 1 for bad input, or 2 for bad usage."""
    options = parser().parse_args(arguments)

    def say(kind: str, text: object) -> None:
        print(f"synthlib: {kind}: {for_shell(str(text), options)}", file=sys.stderr)

    # An old console may lack a label's letters.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", SynthlibWarning)
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            options.run(options)
        sys.stdout.flush()
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (SynthlibError, OSError, MemoryError) as error:
        say("error", str(error) or "Out of memory.")
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
