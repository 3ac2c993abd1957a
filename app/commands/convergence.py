"""``polystokes convergence``: observed orders of a manufactured case in h, p and Δt."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from app.case.build import build_case
from app.case.case import Case
from app.case.dimension import in_dimension
from app.commands.plot import FORMAT
from app.mesh.load import parse_generator
from app.runtime import data
from app.runtime.collective import on_root
from app.runtime.errors import InputError
from app.runtime.startup import start, start_mpi
from app.settings import unused, values
from app.settings.declarations import MAX_DEGREE
from app.settings.option import Setting
from app.settings.subcommand import Option, Parsed, Subcommand
from app.settings.syntax import settings_from_arguments
from app.studies.convergence import report as convergence_report
from app.studies.store import check_writable
from app.studies.tables import paper

_LISTS = {"h": ("cells", "meshes"), "p": ("degrees",), "dt": ("dts", "dt_degree")}
"""The options of each study."""
_OWN_CASE = ("case", "options_file", "restart", "exact_", "bc_", "force", "source", "initial_")
_DEGREE = values.whole(1, MAX_DEGREE)
_CELLS = {2: (50, 100, 200, 400), 3: (27, 64, 125, 216)}
_DT_DEGREE = {2: 6, 3: 5}
_CUBE = ("-mesh", "voronoi:64", "-mesh_box", "0,1,0,1,0,1")
_STEADY_FLOWS = {
    2: ("sin(2*x)*cos(2*y), -cos(2*x)*sin(2*y)", "exp(x)*sin(y)"),
    3: ("sin(2*y + z), sin(2*z + x), sin(2*x + y)", "exp(x)*sin(y + z)"),
}
"""The velocity and the pressure that -steady studies where no case is given."""
COMMAND = Subcommand(
    "convergence",
    "Solve a manufactured case (by default -case manufactured) at several resolutions, and report\n"
    "the observed orders. Each study varies one thing, and takes the rest from the case.",
    (
        Option(
            "studies",
            "h,p,dt",
            "the studies to run",
            values.list_of(values.choice(*_LISTS)),
            otherwise="those whose options are given, or else all",
        ),
        Option(
            "cells",
            "N,N,...",
            "h study: the sizes for the case's mesh generator",
            values.list_of(values.whole(1)),
            otherwise="50,100,200,400, and in 3D 27,64,125,216",
        ),
        Option(
            "meshes", "FILE,FILE,...", "h study: meshes, in place of -cells", values.list_of(str)
        ),
        Option("degrees", "P,P,...", "p study: the degrees", values.list_of(_DEGREE), "1,2,3,4"),
        Option(
            "dts",
            "DT,DT,...",
            "dt study: the time steps",
            values.list_of(values.positive),
            otherwise="the final time over 4, 8, 16 and 32",
        ),
        Option(
            "dt_degree",
            "P",
            "dt study: a degree that hides the error in space",
            _DEGREE,
            otherwise="6, and in 3D 5",
        ),
        Option("output", "DIR", "the study's folder", default="results-convergence"),
        FORMAT,
    ),
    passes_on=True,
)


def _default_case(settings: Mapping[str, Setting], meshes: Sequence[str] | None) -> list[str]:
    """The arguments of a manufactured case that suits the user's mesh and -steady."""
    shape = {name: settings[name] for name in ("mesh", "mesh_box", "steady") if name in settings}
    if meshes:
        shape["mesh"] = Setting("mesh", meshes[0])
    shape.setdefault("mesh", Setting("mesh", "voronoi:1"))
    given = in_dimension(shape, None)[0]
    if not given["steady"]:
        return ["-case", "manufactured" if given.dimension == 2 else "manufactured-3d"]
    velocity, pressure = _STEADY_FLOWS[given.dimension]
    return [
        *(_CUBE if given.dimension == 3 else ("-mesh", "voronoi:100")),
        *("-exact_velocity", velocity, "-exact_pressure", pressure),
        *("-bc_right_traction", "exact", "-bc_rest_velocity", "exact"),
    ]


def _base_case(arguments: list[str], meshes: Sequence[str] | None) -> Case:
    settings = {setting.name: setting for setting in settings_from_arguments(arguments)}
    if not any(name.startswith(_OWN_CASE) for name in settings):
        arguments = [*_default_case(settings, meshes), *arguments]
    elif not settings.keys() & {"case", "options_file", "restart", "mesh"}:
        square = ("-mesh", os.fspath(paper.mesh_of(100)))
        arguments = [
            *(square if build_case(*square, *arguments).dimension == 2 else _CUBE),
            *arguments,
        ]
    case = build_case(*arguments, steady_tol=None, time_tolerance=None, period=None)
    if case.exact is None:
        raise InputError(
            "convergence needs a case with an exact solution: give -exact_stress, or "
            "-exact_velocity and -exact_pressure, or use -case manufactured"
        )
    return case


def _refinements(case: Case, options: Parsed) -> list[dict[str, object]]:
    """The changes to the case for the h study; none if its mesh cannot be made at other sizes."""
    if options["meshes"]:
        if "cells" in options.given:
            raise InputError("-cells and -meshes both give the meshes of the h study; keep one")
        for mesh in options["meshes"]:
            if not parse_generator(mesh) and not os.path.isfile(os.path.expanduser(mesh)):
                raise InputError(f"-meshes: there is no file {mesh}")
        return [{"mesh": mesh} for mesh in options["meshes"]]
    sizes = options["cells"] or _CELLS[case.dimension]
    if case.mesh_agglomerate:
        return [{"mesh_agglomerate": cells} for cells in sizes]
    if generator := parse_generator(case.mesh):
        return [{"mesh": f"{generator[0]}:{cells}"} for cells in sizes]
    if Path(str(case.mesh)).resolve() in data.MESHES.resolve().glob("voronoi-*.vtu"):
        return [{"mesh": paper.mesh_of(cells), "mesh_box": None} for cells in sizes]
    return []


def _plans(case: Case, options: Parsed) -> tuple[dict[str, list[Case]], list[str]]:
    """The cases of each study, and notes for the user."""
    implied = [study for study, names in _LISTS.items() if options.given & set(names)]
    asked = options["studies"] or implied
    if left_out := [study for study in implied if study not in asked]:
        raise InputError(f"an option of the {left_out[0]} study is given; add that to -studies")
    if case.steady and "dt" in asked:
        raise InputError("a -steady case has no time step; leave out the dt study, or -steady")
    degree = options["dt_degree"] or _DT_DEGREE[case.dimension]
    dts = options["dts"] or [case.final_time / steps for steps in (4, 8, 16, 32)]
    changes: dict[str, list[dict[str, object]]] = {
        "h": _refinements(case, options),
        "p": [{"degree": degree} for degree in options["degrees"]],
        "dt": [{"dt": dt, "degree": degree} for dt in dts],
    }
    plans, notes = {}, []
    for study in asked or (("h", "p") if case.steady else _LISTS):
        distinct = list({repr(change): change for change in changes[study]}.values())
        if not distinct:
            cause = "the h study cannot refine a mesh file; give -meshes, or -mesh_agglomerate"
            if asked:
                raise InputError(cause)
            notes.append(f"note: {cause}")
        elif len(distinct) == 1:
            raise InputError(f"the {study} study needs two or more different values for an order")
        else:
            plans[study] = [case.replace(**change) for change in distinct]
    for run in plans.get("dt", ()):
        if abs(run.steps * run.dt - case.final_time) > 1e-6 * run.dt:
            raise InputError(
                f"-dts: {run.dt:g} does not divide -final_time {case.final_time:g}, so the errors "
                "would be taken at different times; change one of them"
            )
    return plans, notes


def main(arguments: list[str]) -> int:
    """Run the command, and return its exit status."""
    options = COMMAND.parse(arguments)
    case = _base_case(options.rest, options["meshes"])
    plans, notes = _plans(case, options)
    start(case.petsc_options)
    from app.studies.convergence.runs import ConvergenceStudy

    comm, folder = start_mpi(), Path(os.path.expanduser(options["output"]))
    on_root(comm, lambda: check_writable(folder))
    study = ConvergenceStudy(plans, comm)
    found = {name: convergence_report.with_orders(name, runs) for name, runs in study.run().items()}

    def report() -> None:
        print(f"\n{convergence_report.as_markdown(found)}\n")
        warnings = [f"warning: {line}" for line in study.warnings]
        paths = convergence_report.write(folder, found, case.to_options_text(), options["format"])
        lines = [*notes, *case.warnings, *warnings, *unused.report(sorted(study.unused_options))]
        print(*lines, *(f"wrote {path}" for path in paths), sep="\n")

    on_root(comm, report)
    return 0
