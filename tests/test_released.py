"""The import paths and calls that the manual of version 0.1.0 names."""

import shutil
from importlib import import_module

import pytest
from support import ROOT, finish, start

PATHS = [
    *(f"app.{name}" for name in ("InputError", "Mesh", "Simulation", "SolverError")),
    *("app.build_case", "app.run", "app.solvers.rows.RowSolver"),
    *("app.mesh.generate_domain.Domain", "app.mesh.generate_domain.box_outline"),
    *("app.mesh.load.load_mesh", "app.mesh.voronoi_domain.domain_mesh", "app.mesh.mesh.Mesh"),
    *("app.mesh.read.read_mesh", "app.mesh.repair.repair", "app.mesh.write.write_mesh"),
    *("app.output.draw_mesh.draw_mesh", "app.output.plot.plot_folder"),
]


@pytest.mark.parametrize("path", PATHS)
def test_a_documented_path_imports(path):
    module, _, name = path.rpartition(".")
    assert callable(getattr(import_module(module), name))


def test_the_reference_of_the_options_is_still_a_program(tmp_path):
    shutil.copytree(ROOT / "app", tmp_path / "app", ignore=shutil.ignore_patterns("__pycache__"))
    (page := tmp_path / "docs/options.md").parent.mkdir()
    whole = (ROOT / "docs/options.md").read_text()
    page.write_text(whole[:-500])
    done = finish(start(["-m", "app.case.reference"], cwd=tmp_path))
    assert done.returncode == 0 and page.read_text() == whole, done.stderr


def test_the_documented_calls_on_meshes(tmp_path):
    from matplotlib.figure import Figure

    from app.mesh.generate_domain import Domain, box_outline
    from app.mesh.load import load_mesh
    from app.mesh.mesh import Mesh
    from app.mesh.read import read_mesh
    from app.mesh.repair import repair
    from app.mesh.voronoi_domain import domain_mesh
    from app.mesh.write import write_mesh
    from app.output.draw_mesh import draw_mesh

    assert load_mesh("tri:200", box=(0, 2, 0, 1), agglomerate=10).cell_count == 10
    domain = Domain(box_outline((0, 4, 0, 1)), holes=[(1, 0.5, 0.15)], hole_names=["post"])
    graded = domain_mesh(domain, 60, size=lambda x, y: 1 + abs(x - 1))
    assert "post" in graded.boundaries and write_mesh(graded, tmp_path / "channel.off")
    assert read_mesh(tmp_path / "channel.off").cell_count == graded.cell_count
    square = repair(Mesh([[0, 0], [0, 1], [1, 1], [1, 0]], offsets=[0, 4], vertices=[0, 1, 2, 3]))
    draw_mesh(axes := Figure().subplots(), square)
    assert square.notes and axes.collections


def test_an_options_file_may_name_the_row_solver():
    from cases import INFLOW, outcome

    case = INFLOW | {"mesh": "quad:4", "dt": 0.1, "final_time": 0.1, "solver": "robust"}
    named = outcome(**case, deflation_pc_pc_python_type="app.solvers.rows.RowSolver")
    assert named["iterations"] == outcome(**case)["iterations"]
