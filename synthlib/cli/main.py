"""Parse a command, run it, and report a user's mistake without a traceback."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from synthlib import __version__
from synthlib.cli import analyze, board_report, replicate, synthesize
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
    return top


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, or 1 for bad input, or 2 for bad usage."""
    options = parser().parse_args(arguments)
    # An old console may lack a label's letters.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", SynthlibWarning)
            warnings.showwarning = _show_warning
            options.run(options)
        sys.stdout.flush()
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (SynthlibError, OSError, MemoryError) as error:
        print(f"synthlib: error: {str(error) or 'Out of memory.'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _show_warning(message: Any, *where: Any, **more: Any) -> None:
    print(f"synthlib: warning: {message}", file=sys.stderr)
