"""From options to a case: defaults, contradictions, derived data, case.opts and restarts."""

import numpy as np
import pytest
from support import ROOT

from app.case.build import build_case
from app.case.reference import MARK, with_reference
from app.runtime.errors import InputError
from app.settings import unused, values
from app.settings.subcommand import Option, Subcommand

BASE = ["-mesh", "quad:4", "-dt", "0.1", "-final_time", "1"]


def case_of(text="", **options):
    return build_case(*BASE, *text.split(), **options)


def test_defaults():
    case = case_of()
    assert (case.penalty_alpha, case_of("-penalty lymph").penalty_alpha) == (3, 10)
    assert (case.time_scheme, case.theta, case.solver, case.output) == ("euler", 1, "auto", None)
    assert case.is_flow and case.force is None and not case_of("-source 0,0,0,0").is_flow
    assert case_of("-plot -assemble false").plot and not case_of("-plot no").plot


@pytest.mark.parametrize(("dt", "end", "steps"), [(0.01, 0.07, 7), (0.1, 0.3, 3), (0.3, 1, 4)])
def test_steps(dt, end, steps):
    case = case_of(dt=dt, final_time=end)
    assert case.steps == steps and bool(case.warnings) == (dt == 0.3)


def test_theta_and_the_scheme(tmp_path):
    assert case_of("-theta 0.6").time_scheme == "theta" and case_of("-time_scheme CN").theta == 0.5
    (tmp_path / "a").write_text("-theta 0.6")
    (tmp_path / "b").write_text("-time_scheme bdf2")
    assert case_of("-time_scheme euler", options_file=tmp_path / "a").theta == 1
    assert case_of("-theta 0.7", options_file=tmp_path / "b").time_scheme == "theta"
    assert case_of("-theta 0.6").replace(time_scheme="cn").theta == 0.5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("-force 1,0 -source 1,0,0,0", "cannot go with -force"),
        ("-exact_stress x,0,0,0 -initial_stress 0", "cannot go with"),
        ("-exact_velocity y,0", "needs -exact_pressure"),
        ("-exact_stress x,0,0,0 -region_a_viscosity 2", "derived from -viscosity"),
        ("-exact_stress x,0,0,0 -bc_left_velocity 0", "use -bc_left_div_stress"),
        ("-source 1,0,0,0 -bc_left_velocity exact", "needs -exact_stress"),
        (f"-case {ROOT / 'options/step.opts'}", "give a file with -options_file"),
        ("-bc_left_traction exact", "needs -exact_stress"),
        ("-time_scheme bdf2 -theta 0.6", "contradicts"),
        ("-time_scheme theta", "needs -theta"),
        ("-theta 0.4", "from 0.5 to 1"),
        ("-degree 9", "from 1 to 8"),
        ("-degree 2.5", "from 1 to 8"),
        ("-viscosity -1", "positive"),
        ("-viscosity 1+t", "not on t"),
        ("-bc_a_where x<t", "not on t"),
        ("-dt 1e-300", "limit of"),
        ("-dt none -solver cg", "needs -dt"),
        ("-mesh_box 0,0,1,1", "x0 < x1"),
        ("-line_../a 0,0,1,1", "file"),
        ("-solver robsut", "did you mean robust"),
        ("-viscocity 2", "did you mean -viscosity"),
        ("-td 2", "did you mean -dt"),
        ("-mu 2", "did you mean -viscosity"),
        ("-final_tme 2", "did you mean -final_time"),
        ("-option_file a", "did you mean -options_file"),
        ("-options_fle a", "did you mean -options_file"),
        ("-mesh_agglom 2", "did you mean -mesh_agglomerate"),
        ("-bc_in_1_velocty 1,0", "did you mean -bc_in_1_velocity"),
        ("-bd_left_velocity 1,0", "did you mean -bc_left_velocity"),
        ("-lien_a 0,0,1,1", "did you mean -line_a"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        case_of(text)


def test_petsc_options_pass_and_unused_ones_get_a_hint():
    names = "ksp_view rows_sub_pc_type deflation_mg_levels_ksp_max_it log_view info mat_view"
    names += " memory_view options_left fp_trap pc_factor_mat_solver_type kps_type zzz"
    words = [word for name in names.split() for word in (f"-{name}", "1")]
    assert list(build_case(*BASE, *words).petsc_options) == names.split()
    lines = unused.report(["ksp_rtoll", "rows_pc_tpye", "log_view", "verbose", "pc_asm_overlap"])
    assert [line.partition("; ")[2] for line in lines] == [
        "did you mean -ksp_rtol?",
        "did you mean -rows_pc_type?",
        "",
        "the solver that ran has no use for it",
    ]


def test_a_number_may_be_a_constant_expression():
    case = case_of("-dt 1/4 -final_time 2*pi -mesh_box 0,pi,0,2^-1 -ksp_rtol 10^-2")
    assert (case.dt, case.final_time, case.mesh_box) == (0.25, 2 * np.pi, (0, np.pi, 0, 0.5))
    assert float(case.petsc_options["ksp_rtol"]) == pytest.approx(0.01)
    for text in ("1/0", "2*x", "2*t", "1,5/2", "2pi"):
        with pytest.raises(InputError, match="-dt: .* is not a finite number"):
            case_of(dt=text)


def test_a_steady_tolerance_of_zero_never_stops():
    assert build_case(case="cavity", steady_tol=0).steady_tol is None


def test_zero_data_gives_way_to_the_other_statement():
    flow = case_of("-source 0 -initial_stress 0 -bc_left_velocity y,0")
    assert flow.is_flow and flow.conditions[0].kind == "velocity"
    assert case_of("-source 0 -force 1,0").is_flow
    stress = case_of("-force 0,0 -initial_velocity 0 -source 1,0,0,0")
    assert not stress.is_flow and stress.force is None and stress.source is not None


def test_an_exact_velocity_condition_under_an_exact_stress():
    (condition,) = case_of("-exact_stress x*y,y,0,0 -bc_rest_velocity exact").conditions
    assert condition.kind == "div_stress"
    np.testing.assert_allclose(np.ravel(condition.value(2.0, 3.0)), [4, 0])


def test_a_boundary_that_no_condition_uses_is_reported():
    assert "-bc_a_where was not used" in case_of("-bc_a_where x<1").warnings[0]
    assert not case_of("-bc_a_where x<1 -bc_A_traction 0").warnings


def test_repeating_a_run_does_not_repeat_its_overwrite(tmp_path):
    (tmp_path / "case.opts").write_text(case_of("-overwrite").to_options_text())
    assert not build_case(options_file=tmp_path / "case.opts").overwrite


def test_a_manufactured_stress():
    case = case_of("-exact_stress t*x^2*y,y^3,t^2*x^2,x*y -viscosity 1+x -density 3")
    x, y, t = 2, 5, 7
    # div sigma = (2txy + 3y², 2t²x + x), and d/dt dev sigma = (x²y/2, 0, 2tx², -x²y/2)
    assert case.exact.div_stress(x, y, t=t).tolist() == [215, 198]
    assert case.source(x, y, t=t).tolist() == [10 - 70, -(28 + 30), 56 - 99, -10]
    assert case.initial_stress(x, y, t=t).tolist() == [0, 125, 0, 10]
    assert case.replace(density=6).source(x, y, t=t)[3] == -20


def test_a_manufactured_flow():
    flow = "-exact_velocity (1+t)*y^2,x -exact_pressure x*y -viscosity x+y -density 3"
    case = case_of(f"{flow} -formulation stress -bc_left_traction exact -bc_rest_velocity exact")
    x, y, t = 2, 5, 7
    # sigma = (-xy, 2y(1+t)(x+y), x+y, -xy), and div sigma = (-y + (1+t)(2x+4y), 1 - x)
    assert case.conditions[0].value(x, y, t=t).tolist() == [-10, 560, 7, -10]
    assert case.conditions[1].value(x, y, t=t).tolist() == [200, 2]
    assert case.force(x, y, t=t).tolist() == [75 - 187, 1]
    assert case.initial_velocity(x, y, t=t).tolist() == [25, 2]
    points = np.linspace(0, 1, 5)
    case.exact.divergence_check(points, points, t=1.0)
    with pytest.raises(InputError, match="not divergence-free"):
        case.replace(exact_velocity="1e-9*x*t, 0").exact.divergence_check(points, points, t=1.0)
    with pytest.raises(InputError, match="as expressions"):
        case.replace(viscosity=lambda x, y: x)


def test_keywords_and_case_opts(tmp_path):
    case = case_of(
        dt=1 / 3,
        theta=np.float64(0.6),
        force=("-x", 0.1),
        probes=[(0, 0.5), (1, 2)],
        line_mid=(0, 0, 1, 1),
        region_Rock_2_viscosity=5,
        bc_top_traction=0,
        ksp_rtol=1e-10,
        ksp_monitor=True,
        pc_type="jacobi",
        output=tmp_path / 'it\'s "a" #1',
        **{"bc_Inner Wall_velocity": "y, 0", "bc_inner_wall_where": "x < 1"},
    ).replace(pc_type=None)
    assert case.probes == ((0, 0.5), (1, 2)) and case.lines == {"mid": (0, 0, 1, 1, 101)}
    assert [condition.name for condition in case.conditions] == ["top", "inner_wall"]
    assert list(case.region_viscosity) == ["rock_2"] and list(case.where) == ["inner_wall"]
    assert case.petsc_options == {"ksp_rtol": "1e-10", "ksp_monitor": None}
    path = tmp_path / "case.opts"
    path.write_text(case.to_options_text())
    again = build_case(options_file=path)
    assert again == case and again.to_options_text() == case.to_options_text()
    path.write_text(case.replace(force=lambda x, y: (x, y)).to_options_text())
    with pytest.raises(InputError, match="-force: .*Python object"):
        build_case(options_file=path)
    assert build_case(options_file=path, force="-x, 0.1") == case


def test_restart(tmp_path):
    first = case_of(
        "-solver cg -pc_type sor -ksp_rtol 1e-9 -max_wall_time 5 -overwrite -mesh_agglomerate 3",
        mesh=tmp_path / "in.msh",
        output="elsewhere",
    )
    with pytest.raises(InputError, match="no case.opts"):
        build_case(restart=tmp_path)
    (tmp_path / "case.opts").write_text(first.to_options_text())
    (tmp_path / "in.msh").touch()
    (tmp_path / "mesh.vtu").touch()
    changes = {"restart": tmp_path, "final_time": 2, "solver": "cg"}
    expected = first.replace(**changes, output=tmp_path, max_wall_time=None, overwrite=False)
    assert build_case(**changes) == expected
    assert build_case(restart=tmp_path, solver="direct").petsc_options == {"ksp_rtol": "1e-9"}
    (tmp_path / "in.msh").unlink()
    moved = build_case(restart=tmp_path)
    assert (moved.mesh, moved.mesh_agglomerate) == (str(tmp_path / "mesh.vtu"), None)


def test_a_subcommand(capsys):
    cells = Option("cells", "N,...", "sizes", values.list_of(values.whole(1)), "100")
    study = Subcommand("study", "A study.", (cells, Option("quick", "", "less")), ["DIR"], True)
    parsed = study.parse(["-quick", "out", "-force", "-x,", "0", "–cells", "5,", "6"])
    assert (parsed["cells"], parsed["quick"], parsed.positionals) == ((5, 6), True, ["out"])
    assert parsed.rest == ["-force", "-x,", "0"] and study.parse(["a"])["cells"] == (100,)
    for words, cause in [("a -cels 1", "mean -cells"), ("", "needs DIR"), ("a -cells 0", "least")]:
        with pytest.raises(InputError, match=cause):
            study.parse(words.split())
    with pytest.raises(SystemExit):
        study.parse(["--help"])
    assert "sizes [100]" in capsys.readouterr().out


def test_the_reference_is_current():
    page = (ROOT / "docs/options.md").read_text("utf-8")
    assert MARK in page and page == with_reference(page), "run: python -m app.case.reference"
