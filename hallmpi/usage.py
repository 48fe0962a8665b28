"""The commands that there are, and what a word that is none of them may have meant."""

from __future__ import annotations

import os
import re

from .errors import InputError
from .text import suggestion

OVERVIEW = """\
commands (each has its own --help):
  run INPUT.toml            the same as without `run`
  show FILE.h5              a table for people
  export FILE.h5            CSV on standard output
  plot FILE.h5 [-o DIR]     PNG and PDF figures
  fit DATA INPUT.toml       fit t to a measured R_H(T)
  examples [DIR]            copy the example inputs
  doctor                    check MPI, HDF5, BLAS and the kernels
  launch ARGUMENTS          in a SLURM job: run `hallmpi ARGUMENTS` on all its tasks

exit status: 0 done; 1 internal error; 2 bad input or set-up; 3 some point failed or did not
converge; 75 stopped early, and resumes if you run the same command again."""
COMMANDS = {
    "show": "Print a results file as a table.",
    "export": "Write a results file as CSV to standard output.",
    "plot": "Draw a results file as PNG and PDF figures.",
    "fit": "Fit the hopping t to a measured table of R_H against T.",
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
