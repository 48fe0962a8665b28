"""The commands and their arguments, and what a word that is none of them may have meant."""

from __future__ import annotations

import argparse
import os
import re
from pathlib import Path
from typing import NoReturn

from ..errors import InputError
from ..text import suggestion
from ..version import __version__

OVERVIEW = """\
commands (each has its own --help):
  run INPUT.toml            the same as without `run`
  show FILE.h5              a table for people; --scan and --columns choose a part
  export FILE.h5            CSV on standard output; --omega, --spectra or --sigma against frequency
  plot FILE.h5 [-o DIR]     PNG and PDF figures; --data lays measurements over them
  fit DATA... INPUT.toml    fit t to a measured R_H(T); --vary fits more, to R_H, ρ and S
  examples [DIR]            copy the example inputs
  doctor                    check MPI, HDF5, BLAS and the kernels
  launch ARGUMENTS          in a SLURM job: run `hallmpi ARGUMENTS` on all its tasks

exit status: 0 done; 1 internal error; 2 bad input or set-up; 3 some point failed or did not
converge; 75 stopped early, and resumes if you run the same command again."""
COMMANDS = {
    "show": "Print a results file as a table.",
    "export": "Write a results file as CSV to standard output.",
    "plot": "Draw a results file as PNG and PDF figures.",
    "fit": "Fit a model to measured tables of R_H, the resistivity and the thermopower against T.",
    "examples": "Copy the example inputs into a folder.",
    "doctor": "Report on MPI, HDF5, BLAS and the kernels, and try them out.",
    "launch": "In a SLURM job, run `hallmpi ARGUMENTS` on all its tasks, with the launcher that fits the MPI.",
}


def refuse_unknown_command(word: str) -> None:
    """A bare word that names no file was probably meant as a command."""
    if not re.fullmatch(r"[A-Za-z]\w*", word) or os.path.lexists(word):
        return
    cure = suggestion(word, ("run", *COMMANDS, *(f"--{flag}" for flag in ("check", "help", "version"))))
    if os.path.exists(f"{word}.toml"):
        cure = f"Did you mean `{word}.toml`?"
    raise InputError(f"`{word}` is neither a command nor a file. {cure}")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _add_table_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("how to read the data").add_argument
    add("--T-unit", metavar="UNIT", help="K, if the header does not say")
    add("--hall-unit", metavar="UNIT", help="like cm3/C or 'uOhm cm/T', if the header does not say")
    add("--resistivity-unit", metavar="UNIT", help="like 'uOhm cm', if the header does not say")
    add("--seebeck-unit", metavar="UNIT", help="like uV/K, if the header does not say")
    add("--columns", metavar="T,VALUE[,ERROR]", help="column numbers, from 1")
    add("--decimal", choices=("point", "comma"), help="the decimal mark, if it is ambiguous")
    add("--curve", metavar="NUMBER", help="which curve of a file with several, from 1, or `all`")
    add("--sheet", metavar="NAME", help="which sheet of a workbook, by name or number")


def _add_fit_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", type=Path, nargs="+", metavar="DATA", help="text tables, PPMS files or .xlsx workbooks")
    add("input", type=Path, metavar="INPUT.toml", help="gives the lattice, and the values to start from")
    add("--vary", metavar="NAMES", action="append", help="fit the scan's methods by any of t,U,J,n,scattering_rate")
    add("--scan", metavar="NAME", help="the scan that gives them")
    add("--T-min", metavar="KELVIN", help="fit from this temperature")
    add("--T-max", metavar="KELVIN", help="fit up to this temperature")
    add("--dmft", action="store_true", help="add DMFT at dc; the ranks share its table")
    add("--omega", metavar="FREQUENCY", help="R_H was measured at this frequency, like 1100/cm")
    add("--check", action="store_true", help="read the data, and estimate the work without doing it")
    add("--fresh", action="store_true", help="discard the stored table of DMFT")
    add("--wall-time", metavar="HH:MM:SS", help="checkpoint the table and exit 75 before this")
    _add_table_flags(parser)


def _parser(command: str) -> argparse.ArgumentParser:
    if command == "run":
        parser = _Parser(
            "hallmpi",
            description="The Hall coefficient of the Hubbard model: at dc, at finite and at infinite frequency.",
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
    if command == "show":
        parser.add_argument("--scan", metavar="NAME", help="print this scan alone")
        parser.add_argument("--columns", metavar="NAMES", help="as in `export`, like hall_dc,mu; or probes; or all")
    if command == "export":
        tables = parser.add_mutually_exclusive_group()
        tables.add_argument("--omega", action="store_true", help="one row for each point and probe frequency")
        tables.add_argument("--spectra", action="store_true", help="the same for the whole spectra")
        tables.add_argument("--sigma", action="store_true", help="the self-energy and the density of states")
    if command == "plot":
        parser.add_argument("--points", action="store_true", help="draw the diagnostics of points that are ok too")
        parser.add_argument(
            "--data", type=Path, nargs="+", action="extend", help="measurements to lay over the results"
        )
        _add_table_flags(parser)
    if command == "launch":
        parser.add_argument("arguments", nargs="+", metavar="ARGUMENTS")
    if command == "examples":
        parser.add_argument(
            "folder", type=Path, nargs="?", default=Path("inputs"), metavar="DIR", help="default: inputs"
        )
    if command == "fit":
        _add_fit_arguments(parser)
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


def parse_arguments(command: str, words: list[str]) -> argparse.Namespace:
    if command == "fit":  # whose flags may stand between its files
        return _parser(command).parse_intermixed_args(words)
    return _parse_run(words) if command == "run" else _parser(command).parse_args(words)
