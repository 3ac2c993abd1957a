"""``polystokes permeability``: that of an image or a mesh, with an error bar in each direction."""

from __future__ import annotations

from app.runtime import startup
from app.runtime.errors import NOT_ACCURATE, Stopped
from app.runtime.stop import Stop, signals_held
from app.settings.declarations import OPTIONS
from app.settings.option import Setting
from app.settings.subcommand import Subcommand, asks_for_help
from app.settings.syntax import option_in, settings_from_arguments
from app.studies.permeability.request import BORROWED, OWN, Request

COMMAND = Subcommand(
    "permeability",
    "Find the permeability of a sample, which is an image or a mesh, along each axis.\n"
    "Options that are not listed here go to PETSc.",
    (*OWN, *BORROWED),
    positionals=("[FILE]",),
)


def main(arguments: list[str]) -> int:
    """Run the command, and return its exit status."""
    if asks_for_help(arguments):
        COMMAND.parse(arguments)
    stop = Stop(owns_process=True)
    with stop.listening():
        with signals_held():
            request = Request.of(_settings(arguments), OPTIONS["output"].default)
            startup.start(request.base.petsc_options)
        from app.runtime.petsc import mpi_communicator
        from app.studies.permeability.study import Study

        result = Study(request, mpi_communicator(None), True, stop).run()
    if result["status"] == "stopped":
        return Stopped.status
    return 0 if result["tolerance_reached"] else NOT_ACCURATE


def _settings(arguments: list[str]) -> list[Setting]:
    """The sample comes first, or else last."""
    if arguments and not option_in(arguments[0]):
        return settings_from_arguments(["-mesh", *arguments])
    *others, last = arguments or ["-"]
    if (
        others
        and not option_in(last)
        and not option_in(others[-1])
        and "," not in others[-1][-1:] + last
    ):
        return settings_from_arguments([*others, "-mesh", last])
    return settings_from_arguments(arguments)
