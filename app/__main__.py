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
from app.runtime.ending import abort, fail_together, say
from app.runtime.errors import InputError, PolystokesError
from app.runtime.launch import is_first_task
from app.runtime.memory import peak_mb
from app.runtime.startup import limit_threads
from app.settings.subcommand import asks_for_help
from app.settings.syntax import option_in

_SERIAL = ("mesh", "plot")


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
    gc.set_threshold(50_000)  # imports make many objects and no garbage
    status: int = importlib.import_module(f"app.commands.{command}").main(arguments)
    sys.stdout.flush()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run the program, and return its exit status."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    command = arguments.pop(0) if arguments and arguments[0][:1].isalnum() else "solve"
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name with accents, in an ASCII locale
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _dispatch(command, arguments)
    except PolystokesError as error:
        return fail_together(error, serial=command in _SERIAL)
    except MemoryError:
        say(
            f"error: out of memory, after this rank had used {peak_mb():.0f} MB. Use fewer cells, "
            "a lower -degree, more nodes, or -solver deflated-multigrid, which needs the least."
        )
        return abort(InputError.status)
    except KeyboardInterrupt:
        say("interrupted")
        return abort(130)
    except BrokenPipeError:  # as in: polystokes -help | head
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return abort(141)
    except SystemExit as request:
        if not isinstance(request.code, int | None):
            say(f"error: {request.code}")
        status = request.code if isinstance(request.code, int) else int(request.code is not None)
        return status if asks_for_help(arguments) else abort(status or 1)
    except Exception:
        say(traceback.format_exc() + "error: this is a bug in polystokes; please report it")
        return abort(1)


if __name__ == "__main__":
    sys.exit(main())
