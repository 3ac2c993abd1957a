"""``polystokes tables``: the paper's three tables, with our figures beside its own."""

from __future__ import annotations

import os
from pathlib import Path

from app.commands.plot import FORMAT
from app.runtime.collective import on_root
from app.runtime.errors import InputError
from app.runtime.startup import PROCESS_OPTIONS, start, start_mpi
from app.settings import unused, values
from app.settings.declarations import MAX_DEGREE, find
from app.settings.presets import solver_name
from app.settings.sources import gather
from app.settings.subcommand import Option, Parsed, Subcommand
from app.settings.syntax import settings_from_arguments
from app.studies.store import Store, check_writable
from app.studies.tables import paper
from app.studies.tables import report as tables_report

_QUICK = {"dts": (1e-2, 1e-5, 1e-8), "samples": 1}
_QUICK_CELLS = {2: (100, 200), 3: (10, 20)}
_CHANGEABLE = ("degree", "basis", "penalty", "penalty_alpha")
_PLURALS = {"mesh": "cells", "dt": "dts", "solver": "solvers"}
COMMAND = Subcommand(
    "tables",
    "Compute the paper's condition numbers and iteration counts. A study goes on from its saved\n"
    f"entries. It also takes PETSc's options and -{', -'.join(_CHANGEABLE)}.",
    (
        Option("dimension", "2|3", "the unit square, or the unit cube", values.whole(2, 3), "2"),
        Option(
            "cells",
            "N,N,...",
            "the sizes of the Voronoi meshes",
            values.list_of(values.whole(1)),
            otherwise=f"the paper's, and in 3D {','.join(map(str, paper.CELLS_3D))}",
        ),
        Option(
            "dts",
            "DT,DT,...",
            "the time steps",
            values.list_of(values.positive),
            otherwise="the paper's",
        ),
        Option(
            "solvers",
            "NAME,NAME,...",
            "the presets whose iterations are counted",
            values.list_of(solver_name),
            otherwise=f"the paper's and robust, and in 3D {','.join(paper.SOLVERS_3D)}",
        ),
        Option("samples", "K", "the random right-hand sides in a mean", values.whole(1), "10"),
        Option(
            "condition", "", "compute condition numbers; false leaves them out", otherwise="true"
        ),
        Option("quick", "", "default to two small meshes, three time steps and one sample"),
        Option("merge_only", "", "solve nothing, and report the entries saved so far"),
        Option("output", "DIR", "the study's folder; jobs may share it", default="results-tables"),
        FORMAT,
    ),
    passes_on=True,
)


def _other_options(options: Parsed) -> tuple[dict[str, str | None], dict[str, str | None]]:
    """The options of a case, and those of PETSc, that the user gave."""
    ours, petsc = {}, {}
    for name, setting in gather(settings_from_arguments(options.rest), default_case=False).items():
        if find(name) is None:
            petsc[name] = setting.value
        elif name in _CHANGEABLE:
            ours[name] = setting.value
            if name == "degree":
                with setting.blamed():
                    values.whole(1, MAX_DEGREE)(setting.value or "")
        elif name in _PLURALS:
            raise setting.error(f"tables sets this itself; use -{_PLURALS[name]}")
        else:
            raise setting.error(f"of a case's options, tables takes -{', -'.join(_CHANGEABLE)}")
    return ours, petsc


def main(arguments: list[str]) -> int:
    """Run the command, and return its exit status."""
    options = COMMAND.parse(arguments)
    dimension = options["dimension"]
    if options["quick"]:
        quick = _QUICK | {"cells": _QUICK_CELLS[dimension]}
        options.values |= {name: quick[name] for name in quick.keys() - options.given}
    ours, petsc = _other_options(options)
    start(petsc)
    from app.runtime.petsc import global_options
    from app.studies.tables.entries import TableStudy

    comm, samples = start_mpi(), options["samples"]
    folder = Path(os.path.expanduser(options["output"]))
    petsc = {k: v for k, v in (global_options() | petsc).items() if k not in PROCESS_OPTIONS}
    setting = paper.Setting(ours, petsc, comm.size)
    condition = options["condition"] or "condition" not in options.given
    usual = (*paper.SOLVERS, "robust") if dimension == 2 else paper.SOLVERS_3D
    solvers = [*(options["solvers"] or usual), *[None] * condition]
    entries = paper.grid(options["cells"], options["dts"], solvers, dimension)
    setting.case(entries[0])  # a bad option stops the study before it begins
    on_root(comm, lambda: check_writable(folder))

    def say(*lines: str) -> None:
        if comm.rank == 0:
            print("\n".join(filter(None, lines)), flush=True)

    study = TableStudy(entries, samples, setting, Store(folder / "entries"), comm)
    say(
        f"{len(entries)} entries in {study.total} tasks, {study.done} of them done in {folder}",
        f"note: {study.unusable} saved entries have other settings or are damaged, and are not used"
        * bool(study.unusable),
    )
    if not options["merge_only"]:
        study.run()
    if not study.results:
        raise InputError(
            f"-merge_only: {folder} has no entry of this study; give the options that it ran with"
        )
    tables = tables_report.merge(study.results, samples, setting)
    paths = on_root(comm, lambda: tables_report.write(folder, tables, samples, options["format"]))
    say(
        *(f"warning: {line}" for line in study.warnings),
        *unused.report(study.unused_options),
        f"note: {study.total - study.done} tasks are still to do" * (study.done < study.total),
        tables_report.agreement(tables),
        *(f"wrote {path}" for path in paths),
    )
    return 0
