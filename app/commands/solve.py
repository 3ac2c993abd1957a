"""Solve a case: the program's default command."""

from __future__ import annotations

from dataclasses import replace

from app.runtime import startup
from app.runtime.errors import NOT_ACCURATE, Stopped
from app.runtime.stop import Stop, signals_held
from app.settings import unused


def main(arguments: list[str]) -> int:
    """Run the case that ``arguments`` describe, and return the exit status."""
    stop = Stop(owns_process=True)
    with stop.listening():
        with signals_held():
            from app.case.build import case_from_arguments

            case = case_from_arguments(arguments)
            startup.start(case.petsc_options)
        from app.api import run
        from app.runtime.petsc import global_options

        case = replace(case, warnings=(*case.warnings, *unused.misplaced(global_options())))
        summary = run(case, verbose=True, stop=stop)
    startup.list_at_exit(case.petsc_options, summary.get("unused_options", ()))
    if summary["status"] == "stopped":
        return Stopped.status
    return 0 if summary.get("tolerance_reached", True) else NOT_ACCURATE
