"""The command line: choose the sub-command, and turn any failure into an exit status."""

import gc
import importlib
import io
import os
import sys
import traceback
from collections.abc import Sequence

from app import __version__
from app.case.reference import COMMANDS, help_text
from app.expressions.spelling import did_you_mean, excerpt
from app.runtime.collective import is_shared
from app.runtime.ending import abort, fail_together, flush_output, say
from app.runtime.errors import InputError, PolystokesError
from app.runtime.launch import is_first_task
from app.runtime.memory import peak_mb, require_room, room_under_ulimit
from app.runtime.startup import limit_threads
from app.settings.subcommand import asks_for_help
from app.settings.syntax import option_in

_SERIAL = ("mesh", "plot", "compile")
_LIBRARY_MEGABYTES = 500


def _dispatch(command: str, arguments: list[str]) -> int:
    wants_help = command == "help" or (command == "solve" and asks_for_help(arguments))
    if wants_help or ("version", None) in map(option_in, arguments):
        if is_first_task():
            print(help_text() if wants_help else f"polystokes {__version__}", flush=True)
        return 0
    if command != "solve" and command not in COMMANDS:
        hint = did_you_mean(command, COMMANDS) or "; options begin with a dash, see -help"
        if os.path.isfile(command):
            hint = "; give a file with -options_file or -mesh"
        raise InputError(f"{excerpt(command)} is not a command ({', '.join(COMMANDS)}){hint}")
    if command in _SERIAL and not is_first_task():
        return 0
    limit_threads()
    require_room(_LIBRARY_MEGABYTES)
    gc.set_threshold(50_000)  # imports make many objects and no garbage
    status: int = importlib.import_module(f"app.commands.{command}").main(arguments)
    flush_output()
    return status


def _outcome(error: BaseException) -> tuple[str, int]:
    """The message and the exit status for a failure."""
    if isinstance(error, PolystokesError):
        return f"error: {error}", error.status
    room = room_under_ulimit()  # a library that finds none for its code does not say so
    cannot_load = (
        isinstance(error, ImportError | OSError) and room is not None and room < _LIBRARY_MEGABYTES
    )
    if isinstance(error, MemoryError) or cannot_load:
        return (
            f"error: out of memory, after this rank had used {peak_mb():.0f} MB. Use fewer cells, "
            "a lower -degree, or more nodes, or raise the job's limit on memory."
        ), InputError.status
    if isinstance(error, KeyboardInterrupt):
        return "interrupted", 130
    if isinstance(error, SystemExit):
        return f"error: a library ended the run with sys.exit({error.code!r})", 1
    trace = "".join(traceback.format_exception(error))
    return f"{trace}error: this is a bug in polystokes; please report it", 1


def main(argv: Sequence[str] | None = None) -> int:
    """Run the program, and return its exit status."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    command = arguments.pop(0) if arguments and arguments[0][:1].isalnum() else "solve"
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name with accents, in an ASCII locale
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _dispatch(command, arguments)
    except BrokenPipeError:  # as in: polystokes -help | head
        flush_output()
        return abort(141)
    except BaseException as error:
        if isinstance(error, SystemExit) and asks_for_help(arguments) and not error.code:
            return 0
        message, status = _outcome(error)
        if is_shared(error):
            return fail_together(message, status, serial=command in _SERIAL)
        say(message)
        return abort(status)


if __name__ == "__main__":
    sys.exit(main())
