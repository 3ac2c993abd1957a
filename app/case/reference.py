"""The options as text. ``python -m app.case.reference`` renews the tables in docs/options.md."""

from pathlib import Path

from app.runtime import data
from app.settings.declarations import GROUPS
from app.settings.option import help_lines

MARK = "<!-- The rest is written by: python -m app.case.reference -->"
COMMANDS = {
    "mesh": "report on, draw, convert, generate or agglomerate a mesh",
    "permeability": "the permeability of a scan or a mesh, with an error bar",
    "plot": "draw the results in a folder",
    "tables": "iteration counts and condition numbers over meshes and time steps",
    "convergence": "observed orders in h, p and dt for a manufactured solution",
    "compile": "compile the usual kernels, once after installing",
}


def help_text() -> str:
    """The text for -help."""
    lines = [
        "usage: [mpirun -n N] polystokes [options]     solve a case",
        "       polystokes COMMAND [-help]             python -m app is the same program",
        "",
        "Slow viscous flow in pseudo-stress form, by discontinuous Galerkin on polytopes.",
        "",
        "Commands",
        *(f"  {name:<14}{summary}" for name, summary in COMMANDS.items()),
    ]
    for title, options in GROUPS.items():
        lines += ["", title, *help_lines(options)]
    lines += [
        "",
        f"Cases: {', '.join(data.names_in(data.OPTIONS))}",
        f"Solvers: {', '.join(['auto', *data.names_in(data.SOLVERS)])}",
        "",
        "An EXPR is arithmetic in x, y, z and t. On a boundary it may use the outward normal",
        "nx, ny, nz, and in a viscosity shear_rate or a law: carreau, carreau_yasuda, cross,",
        "power_law, herschel_bulkley. The mesh decides the dimension: a VECTOR or a POINT has 2",
        "or 3 parts between commas, and a TENSOR 4 or 9. A boundary's NAME is a group in the mesh",
        "file, one defined by _where, left, right, bottom, top, back, front or rest. The value",
        "none takes an option back. Any other option goes to PETSc: -ksp_type, -ksp_rtol,",
        "-ksp_monitor, -ksp_view, -snes_monitor, -log_view, ...",
        "",
        "Exit status: 0 finished, 2 bad input, 3 the solver failed, 4 -tolerance was not reached,",
        "75 stopped with a checkpoint.",
    ]
    return "\n".join(lines)


def with_reference(page: str) -> str:
    """A Markdown page, with a table for each group of options in place of all after MARK."""
    lines = [page.partition(MARK)[0] + MARK]
    for title, options in GROUPS.items():
        lines += ["", f"### {title}", "", "| option | meaning | default |", "|---|---|---|"]
        for option in options:
            default = option.otherwise or (f"`{option.default}`" if option.default else "")
            cells = (f"`{option.usage}`", option.help, default if option.metavar else "off")
            lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    path = Path(__file__).resolve().parents[2] / "docs" / "options.md"
    path.write_text(with_reference(path.read_text("utf-8")), "utf-8")
