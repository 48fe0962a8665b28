"""The command line, from its words to an exit status. Heavy modules load only once they are needed."""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Sequence

from ..errors import BAD_INPUT, DONE, INTERNAL_ERROR, InputError
from ..machine.threads import default_to_one_thread
from ..runner.stopping import Alarm
from .arguments import COMMANDS, parse_arguments


def main(argv: Sequence[str] | None = None) -> int:
    line = list(sys.argv[1:] if argv is None else argv)
    command, words = (line[0], line[1:]) if line and line[0] in COMMANDS else ("run", line)
    tabulates = command == "fit" and any(word.split("=")[0] in ("--dmft", "--omega", "--vary") for word in words)
    computing = (tabulates or command in ("run", "doctor")) and "--check" not in words
    alarm = Alarm()
    if computing:
        alarm.catch_signals()
    default_to_one_thread()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")

    parse = functools.partial(parse_arguments, command, words)
    try:
        if {"-h", "--help", "--version"} & set(words) or (command == "launch" and not words):
            parse()
        if command == "launch":
            from .launch import launch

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
        from ..runner.faults import internal_error

        print(internal_error(0), file=sys.stderr, flush=True)
        return INTERNAL_ERROR
