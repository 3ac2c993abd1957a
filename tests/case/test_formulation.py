"""The rule for -steady and -formulation, from every source of options and through case.opts."""

import shutil

import pytest
from support import ROOT

from app.case.ambient import with_ambient_options
from app.case.build import build_case
from app.runtime import data
from app.runtime.errors import InputError

TIMED = "-mesh quad:4 -dt 0.1 -final_time 1"
NEED_STRESS = [
    "-formulation stress",
    "-solver robust",
    "-solver cg",
    "-pc_type jacobi",
    "-ksp_type cg",
    "-ksp_type MINRES",
    "-basis box",
    "-penalty lymph",
    "-bc_a_div_stress 0",
    "-deflation_ksp_rtol 0.1",
    "-rows_form faces",
    "-source x,0,0,0",
    "-exact_stress x,0,0,0",
]
NEED_MIXED = [
    "-formulation mixed",
    "-steady",
    "-convection",
    "-viscosity 1+shear_rate",
    "-region_a_viscosity carreau(2,1,1,0.5)",
    "-bc_b_load 0",
    "-bc_b_slip",
    "-bc_b_periodic c",
    "-solver multigrid",
    "-solver factored",
]


@pytest.fixture(autouse=True)
def shipped(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("options")
    (folder / "cylinder.opts").write_text(f"{TIMED}\n-steady\n-steady_tol 1e-4")
    shutil.copytree(data.SOLVERS, folder / "solvers")
    for name in ("multigrid", "factored"):
        (folder / f"solvers/{name}.opts").touch()
    monkeypatch.setattr(data, "OPTIONS", folder)
    monkeypatch.setattr(data, "SOLVERS", folder / "solvers")


def case_of(text, folder=None):
    """The case, which must read back from its case.opts as the same."""
    case = build_case(*text.split())
    path = (folder or data.SOLVERS.parents[1]) / "case.opts"
    path.write_text(case.to_options_text())
    assert case.restart or build_case(options_file=path) == case
    return case


def test_each_option_takes_the_formulation_that_it_needs():
    for options, name in ((NEED_STRESS, "stress"), (NEED_MIXED, "mixed")):
        for option in options:
            case = case_of(f"{TIMED} {option}")
            assert case.formulation == name and option.split()[0] in case.formulation_reason


def test_opposite_needs_are_an_error_that_names_both():
    for stress in NEED_STRESS:
        for mixed in NEED_MIXED:
            first, second = stress.split()[0], mixed.split()[0]
            if first != second and not (first == "-exact_stress" and "region" in second):
                with pytest.raises(InputError, match=f"{second}.* mixed .*{first}.* stress"):
                    build_case(*f"{TIMED} {stress} {mixed}".split())


@pytest.mark.parametrize(
    ("text", "name", "warns"),
    [
        ("-dt 1e-8", "mixed", False),
        (
            "-ksp_type gmres -pressure_pc_type lu -velocity_ksp_type cg -snes_monitor",
            "mixed",
            False,
        ),
        ("-penalty trace -basis orthonormal -bc_a_slip false", "mixed", False),
        ("-solver direct", "stress", False),
        ("-solver direct -steady", "mixed", False),
        ("-solver direct -viscosity 1+x", "mixed", False),
        ("-solver direct -region_a_viscosity 2", "mixed", False),
        ("-solver robust -viscosity 1+x", "stress", True),
        ("-solver robust -bc_a_inflow 1 -bc_b_pressure 2", "stress", False),
    ],
)
def test_the_choice_where_nothing_forces_it(text, name, warns):
    case = case_of(f"{TIMED} {text}")
    assert (case.formulation, "div(μ∇u)" in "".join(case.warnings)) == (name, warns)


def test_a_steady_case_is_one_step():
    case = case_of("-mesh quad:4 -steady")
    assert (case.steps, case.dt, case.final_time, case.steady_time) == (1, 1, 1, 0)
    case = case_of(f"{TIMED} -steady -final_time 2.55 -force t,0 -steady_tol 1e-3")
    assert (case.steps, case.steady_time, case.steady_tol) == (1, 2.55, None)
    assert len(case.warnings) == 1 and "at t = 2.55" in case.warnings[0]


def test_what_takes_a_shipped_steady_back():
    for text in ("", "-degree 2", "-solver direct", "-steady -dt 0.5", "-steady_tol none"):
        assert case_of(text).steady
    in_time = ["-dt 0.5", "-final_time 2", "-time_scheme cn", "-theta 0.6", "-steady_tol 0.1"]
    for text in [*in_time, *NEED_STRESS, "-steady false"]:
        case = case_of(text)
        assert not case.steady and case.steps > 1 and case.steady_tol
    assert not case_of("").replace(dt=0.5).steady and case_of("").replace(degree=1).steady
    assert not with_ambient_options(case_of(""), {"ksp_type": "cg"}).steady


def test_the_user_s_own_steady_yields_only_to_a_stronger_time(tmp_path):
    (tmp_path / "a").write_text(f"{TIMED} -steady")
    assert not case_of(f"-options_file {tmp_path / 'a'} -dt 0.5").steady
    with pytest.raises(InputError, match=r"-steady \(.*line 1\) .* -ksp_type cg"):
        case_of(f"-options_file {tmp_path / 'a'} -ksp_type cg")


@pytest.mark.parametrize(("first", "steps"), [("-case cylinder", 50), ("-mesh quad:4 -steady", 5)])
def test_restarts_of_a_steady_run(tmp_path, first, steps):
    case_of(first, tmp_path)
    assert case_of(f"-restart {tmp_path} -viscosity 2").steady
    later = case_of(f"-restart {tmp_path} -final_time 5", tmp_path)
    assert (later.steady, later.steps, bool(later.warnings)) == (False, steps, steps == 5)
    assert case_of(f"-restart {tmp_path}").steps == steps
    assert case_of(f"-restart {tmp_path} -solver robust").formulation == "stress"
    assert case_of(f"-restart {tmp_path} -steady").steady


def test_a_run_of_format_1_resumes_under_the_formulation_of_its_solver(tmp_path):
    text = (ROOT / "tests/data/checkpoint-format-1/case.opts").read_text()
    for solver, name in (("direct", "stress"), ("auto", "mixed"), ("robust", "stress")):
        (tmp_path / "case.opts").write_text(text.replace("-solver direct", f"-solver {solver}"))
        case = case_of(f"-restart {tmp_path}")
        assert (case.formulation, case.steady, case.steps) == (name, False, 2)
        assert "format 3" in case.to_options_text()
