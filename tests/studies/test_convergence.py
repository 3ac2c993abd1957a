"""The convergence command: the orders it observes, and the studies it refuses."""

import json
import math

import pytest
import support
from hypothesis import given, settings
from hypothesis import strategies as st

from app.__main__ import main
from app.mesh.load import load_mesh
from app.mesh.write import write_mesh
from app.studies.convergence.report import cautions, with_orders

SHORT = ("-dt", "0.01", "-final_time", "0.04")


def study(folder, *arguments, drawn=False):
    with pytest.MonkeyPatch.context() as patch:
        if not drawn:
            patch.setattr("app.output.figures.style.render", lambda draw, _: draw() and b"")
        assert main(["convergence", *map(str, arguments), "-output", str(folder)]) == 0
    return json.loads((folder / "convergence.json").read_text())["studies"]


def test_all_three_studies_of_the_default_case(tmp_path):
    found = study(tmp_path, "-mesh", "quad:36", "-degree", "2", "-dt", "0.025", drawn=True)
    assert [run["degree"] for run in found["p"]] == [1, 2, 3, 4]
    assert found["h"][-1]["cells"] == 400
    assert found["h"][-1]["orders"]["energy"] == pytest.approx(2, abs=0.2)
    assert all(run["orders"]["energy"] > 1 for run in found["p"][1:])
    assert found["dt"][-1]["orders"]["stress_l2"] == pytest.approx(2, abs=0.05)
    assert f"{found['dt'][-1]['orders']['energy']:.2f}" in (tmp_path / "convergence.md").read_text()
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")


def test_the_shipped_meshes_refine_the_shipped_case(tmp_path):
    found = study(tmp_path, *SHORT, "-cells", "200,50")
    assert list(found) == ["h"] and [run["cells"] for run in found["h"]] == [50, 200]
    assert found["h"][1]["orders"]["energy"] == pytest.approx(3, abs=0.3)


def test_mesh_files_of_the_user(tmp_path):
    files = [tmp_path / f"square {cells}.vtu" for cells in (16, 64)]
    for path, cells in zip(files, (16, 64), strict=True):
        write_mesh(load_mesh(f"quad:{cells}"), path)
    found = study(tmp_path, *SHORT, "-degree", "2", "-meshes", ",".join(map(str, files)))["h"]
    assert [run["h"] for run in found] == pytest.approx([1 / 4, 1 / 8])
    assert found[1]["orders"]["energy"] == pytest.approx(2, abs=0.3)


def test_a_mesh_of_the_cube_takes_the_case_of_the_cube(tmp_path):
    found = study(tmp_path, *SHORT, "-mesh", "hex:8", "-degree", "1", "-cells", "8,64")["h"]
    assert [run["h"] for run in found] == pytest.approx([1 / 2, 1 / 4])
    assert found[1]["orders"]["energy"] == pytest.approx(1, abs=0.3)


def test_a_steady_study_has_no_time_step(tmp_path):
    found = study(tmp_path, "-steady", "-mesh", "quad:16", "-degree", "2")
    assert list(found) == ["h", "p"] and found["h"][0]["dt"] is None
    assert found["h"][-1]["orders"]["stress_l2"] == pytest.approx(3, abs=0.3)


def test_implicit_euler_is_first_order_for_a_flow_on_three_ranks(tmp_path):
    done = support.run_app(
        *("convergence", "-mesh", "voronoi:2", "-dt", "1", "-final_time", "1", "-dt_degree", "3"),
        *("-exact_velocity", "sin(t)*y^2,sin(t)*x^2", "-exact_pressure", "cos(t)*x*y"),
        *("-bc_right_traction", "exact", "-bc_rest_velocity", "exact", "-output", tmp_path),
        ranks=3,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("## Time step") == 1
    orders = json.loads((tmp_path / "convergence.json").read_text())["studies"]["dt"][-1]["orders"]
    assert orders["velocity_l2"] == pytest.approx(1, abs=0.1)


@settings(derandomize=True, database=None, deadline=None)
@given(st.floats(0.6, 9), st.lists(st.integers(1, 1000), min_size=2, max_size=6, unique=True))
def test_a_power_law_gives_its_power(power, counts):
    runs = with_orders("h", [{"h": 1 / n, "errors": {"e": 7 / n**power}} for n in counts])
    assert [run["orders"]["e"] for run in runs[1:]] == pytest.approx([power] * (len(counts) - 1))
    assert not cautions({"h": runs})


def test_an_error_that_levels_off_is_pointed_out_and_a_zero_one_has_no_order():
    errors = [{"level": math.exp(-min(3 * p, 7)), "zero": 0.0} for p in (1, 2, 3)]
    runs = with_orders("p", [{"degree": p, "errors": e} for p, e in enumerate(errors, 1)])
    assert [run["orders"] for run in runs] == [{}, *(pytest.approx({"level": r}) for r in (3, 1))]
    (line,) = cautions({"p": runs})
    assert "level stopped falling" in line


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("-case", "cavity"), "needs a case with an exact solution"),
        (("-dts", "0.1,0.05"), "0.1 does not divide -final_time"),
        (("-steady", "-dts", "0.5,0.25"), "has no time step"),
        (("-degrees", "2,2"), "two or more different values"),
        (("-degrees", "1,9"), "from 1 to 8"),
        (("-studies", "p", "-cells", "4,16"), "add that to -studies"),
        (("-meshes", "quad:4,absent.msh"), "no file absent.msh"),
        (("-mesh", support.ROOT / "meshes" / "step.vtu", "-studies", "h"), "give -meshes"),
    ],
)
def test_refusals_name_their_cause(tmp_path, capsys, arguments, words):
    assert main(["convergence", *map(str, arguments), "-output", str(tmp_path / "out")]) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
