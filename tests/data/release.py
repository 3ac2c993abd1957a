"""Stores small runs of a release: ``python tests/data/release.py CHECKOUT COMMIT [RUN ...]``.

They go into the folder COMMIT beside this file. Beside each run, ``then.json`` has the options of
a restart, and the summary and the walls' tables that the release got from it. The flows are
smooth, so that a few cells resolve them. The flow of 8a0d0d7, whose scheme for flows was another,
is one that both schemes reproduce exactly.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from support import environment  # noqa: E402

WALLS = "-bc_right_traction exact -bc_rest_velocity exact -ksp_rtol 1e-12"
PLANE = (
    f"-mesh voronoi:5 -probes 0.3,0.4;0.8,0.65 {WALLS} -exact_pressure (2+t)*cos(x/2+y/3) "
    "-exact_velocity cos(9*t)*exp(x/2)*cos(y/2),-cos(9*t)*exp(x/2)*sin(y/2)"
)
SPACE = (
    f"-mesh voronoi:3 -mesh_box 0,1,0,1,0,1 -probes 0.3,0.4,0.6 {WALLS} "
    "-exact_pressure (2+t)*(1+x-z/2) -exact_velocity cos(9*t)*(y^2+z),cos(9*t)*sin(z/2+x/3),t*x*y"
)
POLYNOMIAL = (
    f"-mesh voronoi:5 -probes 0.3,0.4 {WALLS} -exact_pressure (2-t)*(x^2-y) "
    "-exact_velocity (1+t)*(x^2*y+1),t-(1+t)*x*y^2"
)
STRESS = (
    "-mesh voronoi:5 -probes 0.3,0.4 -bc_right_traction exact -bc_rest_div_stress exact "
    "-exact_stress cos(9*t)*exp(x/2),sin(t+y/2),1+x*y*t,cos(x/2-y/3) -ksp_rtol 1e-12"
)
STEPS, LATER = "-dt 0.02 -final_time 0.06", "-final_time 0.12"
RUNS = {
    "8a0d0d7": {
        "flow": (1, f"{POLYNOMIAL} {STEPS} -time_scheme cn", LATER),
        "stress": (2, f"{STRESS} {STEPS} -time_scheme cn", LATER),
    },
    "7fc3da8": {
        "convection": (1, f"{PLANE} {STEPS} -time_scheme bdf2 -convection", LATER),
        "means": (2, f"{PLANE} {STEPS} -time_scheme cn -average_from 0.02", LATER),
        "carreau": (
            1,
            f"{PLANE} -steady -viscosity carreau(1,0.05,0.5,0.6)",
            "-viscosity carreau(2,0.05,0.5,0.6)",
        ),
        "degrees": (1, f"{SPACE} {STEPS} -time_scheme bdf2 -degree 2+(x>0.5)", LATER),
        "stress": (1, f"{STRESS} {STEPS} -time_scheme bdf2 -degree 2+(x>y)", LATER),
        "curved-plane": (1, f"{PLANE} {STEPS} -mesh run/curved.vtk", LATER),
        "curved-space": (1, f"{SPACE} {STEPS} -mesh run/curved.vtk", LATER),
    },
}
#: The points, cells and VTK's type of the unit square and cube, of second order with a bent edge.
CURVED = {
    "curved-plane": (
        "0 0 0 1 0 0 1 1 0 0 1 0 .5 0 0 1 .5 0 .5 .5 0 .5 1.1 0 0 .5 0",
        ["6 0 1 2 4 5 6", "6 0 2 3 6 7 8"],
        22,
    ),
    "curved-space": (
        "0 0 0 1 0 0 1 1 0 0 1 0 0 0 1 1 0 1 1 1 1 0 1 1 .5 0 0 1 .5 0 .5 1 0 0 .5 0 "
        ".5 0 1 1 .5 1 .5 1 1.1 0 .5 1 0 0 .5 1 0 .5 1 1 .5 0 1 .5",
        [f"20 {' '.join(map(str, range(20)))}"],
        25,
    ),
}
MESHES = """
import sys
from app.mesh.load import load_mesh
from app.mesh.write import write_mesh
for name, cells, box in (("plane", 5, (0, 1) * 2), ("space", 3, (0, 1) * 3))[: int(sys.argv[1])]:
    mesh = load_mesh(f"voronoi:{cells}", box=box)
    faces = mesh.faces.points[mesh.boundary_faces]
    mesh.boundaries = {"inlet": faces[(mesh.points[faces, 0] == 0).all(axis=1)]}
    mesh.regions, mesh.aliases = {"oil": mesh.corner_cells[[0, -1]]}, {"7": "inlet"}
    write_mesh(mesh, f"{name}.vtu")
"""
TABLES = "-cells 4 -degree 1 -dts 1e-3 -solvers deflated,robust -samples 2"
CONVERGENCE = "-case manufactured -mesh quad:4 -degrees 1,2 -dt 0.05 -final_time 0.1"


def without_full_path(run):
    """Shorten the stored -output. That is the only change to what the release wrote."""
    options = run / "case.opts"
    options.write_text(options.read_text().replace(str(run), "run"))
    for path in run.glob("checkpoints/*/checkpoint.json"):
        header = json.loads(path.read_text().replace(str(run), "run"))
        del header["crc32"]
        checksum = zlib.crc32(json.dumps(header, sort_keys=True).encode())
        path.write_text(json.dumps({"crc32": checksum} | header) + "\n")


def write_curved(path, points, cells, kind):
    """The mesh lies in its run's folder, so that the stored path to it is relative."""
    path.parent.mkdir()
    lines = [
        "# vtk DataFile Version 3.0\ncurved\nASCII\nDATASET UNSTRUCTURED_GRID",
        f"POINTS {len(points.split()) // 3} double\n{points}",
        f"CELLS {len(cells)} {len(' '.join(cells).split())}",
        *cells,
        f"CELL_TYPES {len(cells)}",
        *[str(kind)] * len(cells),
    ]
    path.write_text("\n".join(lines) + "\n")


def main(checkout, commit, *only):
    folder = Path(__file__).resolve().with_name(commit)
    folder.mkdir(exist_ok=bool(only))

    def python(words, cwd=folder, ranks=1):
        launcher = ["mpirun", "-n", str(ranks)] * (ranks > 1)
        env = environment(PYTHONDONTWRITEBYTECODE="1") | {"PYTHONPATH": checkout}
        subprocess.run(
            [*launcher, sys.executable, *words], cwd=cwd, env=env, check=True, timeout=600
        )

    if not only:
        python(["-c", MESHES, "1" if commit == "8a0d0d7" else "2"])
    for name in only or RUNS[commit]:
        ranks, options, later = RUNS[commit][name]
        (run := folder / name).mkdir()
        if name in CURVED:
            write_curved(run / "run/curved.vtk", *CURVED[name])
        python(f"-m app {options} -output_every 0 -output run".split(), run, ranks)
        without_full_path(run / "run")
        with tempfile.TemporaryDirectory() as scratch:
            python(f"-m app -restart run {later} -output {scratch}".split(), run)
            then = {
                "options": later,
                "summary": json.loads(Path(scratch, "summary.json").read_text()),
                "walls": {p.name: p.read_text() for p in Path(scratch).glob("wall_right.csv")},
            }
        (run / "then.json").write_text(json.dumps(then) + "\n")
        for path in (run / "run").glob("wall_*.csv"):
            path.unlink()
    if only:
        return
    with tempfile.TemporaryDirectory() as scratch:
        python(f"-m app convergence {CONVERGENCE} -output .".split(), scratch)
        shutil.copy(Path(scratch, "convergence.json"), folder)
        if commit != "8a0d0d7":  # which has tables-format-1
            python(f"-m app tables {TABLES} -output .".split(), scratch)
            shutil.copy(Path(scratch, "tables.json"), folder)
            shutil.copytree(Path(scratch, "entries"), folder / "entries")


if __name__ == "__main__":
    main(str(Path(sys.argv[1]).resolve()), *sys.argv[2:])
