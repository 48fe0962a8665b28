"""The command line: arguments and exit statuses. Heavy modules load only once they are needed."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from .errors import BAD_INPUT, DONE, INTERNAL_ERROR, InputError
from .runner.stopping import Alarm
from .threads import default_to_one_thread
from .usage import COMMANDS, OVERVIEW, refuse_unknown_command
from .version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _parser(command: str) -> argparse.ArgumentParser:
    if command == "run":
        parser = _Parser(
            "hallmpi",
            description="The high-frequency Hall coefficient of the Hubbard model.",
            epilog=OVERVIEW,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        parser.add_argument("input", type=Path, metavar="INPUT.toml")
        parser.add_argument("-o", "--output", type=Path, metavar="FILE.h5", help="default: the input's stem + .h5")
        parser.add_argument("--check", action="store_true", help="validate and list the work without doing it")
        parser.add_argument("--fresh", action="store_true", help="discard what the output holds")
        parser.add_argument("--wall-time", metavar="HH:MM:SS", help="checkpoint and exit 75 before this has passed")
        parser.add_argument("--version", action="version", version=f"hallmpi {__version__}")
        parser.set_defaults(command=command)
        return parser
    parser = _Parser(f"hallmpi {command}", description=COMMANDS[command], allow_abbrev=False)
    if command in ("show", "export", "plot"):
        parser.add_argument("file", type=Path, metavar="FILE.h5")
    if command == "launch":
        parser.add_argument("arguments", nargs="+", metavar="ARGUMENTS")
    if command == "examples":
        parser.add_argument(
            "folder", type=Path, nargs="?", default=Path("inputs"), metavar="DIR", help="default: inputs"
        )
    if command == "fit":
        parser.add_argument("data", type=Path, metavar="DATA", help="a text table, a PPMS file or an .xlsx workbook")
        parser.add_argument("input", type=Path, metavar="INPUT.toml", help="gives the lattice, n and U")
        parser.add_argument("--T-min", metavar="KELVIN", help="fit from this temperature")
        parser.add_argument("--T-max", metavar="KELVIN", help="fit up to this temperature")
        parser.add_argument("--T-unit", metavar="UNIT", help="K, if the header does not say")
        parser.add_argument("--hall-unit", metavar="UNIT", help="like cm3/C or 'uOhm cm/T', if the header does not say")
        parser.add_argument("--columns", metavar="T,R[,ERROR]", help="column numbers, from 1")
        parser.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark, if it is ambiguous")
        parser.add_argument("--curve", metavar="NUMBER", help="which curve of a file with several, from 1, or `all`")
        parser.add_argument("--sheet", metavar="NAME", help="which sheet of a workbook, by name or number")
        parser.add_argument("--scan", metavar="NAME", help="the scan that gives n and U")
    if command in ("plot", "fit"):
        parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="folder for the figures")
    parser.set_defaults(command=command)
    return parser


def _parse_run(words: list[str]) -> argparse.Namespace:
    """The word `run` may stand before the input, and may also be the input's name."""
    if words[:1] == ["run"]:
        try:
            return _parser("run").parse_args(words[1:])
        except InputError:
            if not os.path.isfile("run"):
                raise
    try:
        return _parser("run").parse_args(words)
    except InputError:
        refuse_unknown_command("".join(words[:1]))
        raise


def main(argv: Sequence[str] | None = None) -> int:
    line = list(sys.argv[1:] if argv is None else argv)
    command, words = (line[0], line[1:]) if line and line[0] in COMMANDS else ("run", line)
    computing = command in ("run", "doctor") and "--check" not in words
    alarm = Alarm()
    if computing:
        alarm.catch_signals()
    default_to_one_thread()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")

    def parse() -> argparse.Namespace:
        return _parse_run(words) if command == "run" else _parser(command).parse_args(words)

    try:
        if {"-h", "--help", "--version"} & set(words) or (command == "launch" and not words):
            parse()
        if command == "launch":
            from .runner.batch import launch

            return launch(words)
        from . import commands

        return commands.on_all_ranks(line, parse, computing, alarm)
    except InputError as error:
        print(f"hallmpi: {error}", file=sys.stderr, flush=True)
        return BAD_INPUT
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    except Exception:
        from .runner.faults import internal_error

        print(internal_error(0), file=sys.stderr, flush=True)
        return INTERNAL_ERROR
