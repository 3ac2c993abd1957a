"""What case.opts holds survives any name, a copied folder and a changed environment."""

import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT

from app.case.ambient import with_ambient_options
from app.case.build import build_case, case_from_arguments
from app.case.changes import changed_data
from app.settings.values import normal_name

BASE = ["-mesh", "quad:4", "-dt", "0.1", "-final_time", "1"]
names = st.text("a1_#=:-–×'\"é ,;\\", min_size=1, max_size=6).map(normal_name).filter(bool)


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(names)
def test_any_name_can_be_typed_and_stored(tmp_path_factory, name):
    words = [f"-bc_{name}_velocity", "1,0", f"-region_{name}_viscosity=2", f"-bc_b{name}_slip"]
    case = build_case(*BASE, *words, bc_c_periodic=f"{name}d")
    assert [c.name for c in case.conditions] == [name, f"b{name}", "c"]
    assert list(case.region_viscosity) == [name] and case.conditions[2].partner == f"{name}d"
    path = tmp_path_factory.getbasetemp() / "names.opts"
    path.write_text(case.to_options_text())
    assert build_case(options_file=path) == case


@pytest.mark.parametrize("version", [1, 2])
def test_a_copied_folder_stands_by_itself(tmp_path, monkeypatch, version):
    first, copy = tmp_path / "first", tmp_path / "copy"
    first.mkdir()
    for path in (first / "mesh.vtu", tmp_path / "in.msh"):
        path.touch()
    case = build_case(*BASE, mesh=tmp_path / "in.msh", mesh_scale=2, output=first)
    text = case.to_options_text(first if version == 2 else None)
    (first / "case.opts").write_text(text.replace("format 3", f"format {version}"))
    shutil.copytree(first, copy)
    monkeypatch.chdir(copy)
    again = ["-options_file", "case.opts"]
    assert case_from_arguments(again) == case.replace(output=copy)
    (tmp_path / "in.msh").unlink()
    for words in (again, ["-restart", "."]):
        alone = case_from_arguments(words)
        assert (alone.mesh, alone.mesh_scale, alone.output) == (str(copy / "mesh.vtu"), 1, copy)
        assert case_from_arguments([*words, "-mesh", "other.msh"]).mesh_scale == 2
        assert case_from_arguments([*words, "-mesh_scale", "3"]).mesh == str(tmp_path / "in.msh")
    assert str(tmp_path) not in alone.replace(restart=None).to_options_text(copy)


def test_a_table_needs_its_file_only_once(tmp_path):
    (tmp_path / "q.csv").write_text("t,q\n0,0.1\n0.5,2\n")
    case = build_case(*BASE, table_q=tmp_path / "q.csv", table_q_period=1, bc_a_inflow="Q(t)")
    (tmp_path / "q.csv").unlink()
    (tmp_path / "case.opts").write_text(case.to_options_text())
    assert build_case(restart=tmp_path).conditions == case.replace(degree=1).conditions


def test_options_from_petsc_s_environment_are_the_weakest_and_are_stored():
    found = {"ksp_rtol": "0.1", "ksp_type": "cg", "own_ksp_type": "cg", "n": "5", "density": "2"}
    case = with_ambient_options(build_case(*BASE, ksp_rtol=0.01), found)
    assert case.petsc_options == {"ksp_type": "cg", "ksp_rtol": "0.01"}
    assert case.formulation == "stress" and "\n-ksp_type cg\n" in case.to_options_text()


@pytest.mark.parametrize(
    ("changes", "changed"),
    [
        ({"dt": 0.005, "solver": "robust", "initial_velocity": "y,0", "probes": None}, []),
        ({"force": "y * y, x + 0", "density": "1", "gravity": 0, "formulation": "mixed"}, []),
        ({"viscosity": 2, "force": None}, ["-force", "-viscosity"]),
        (
            {"bc_right_traction": None, "bc_right_slip": True},
            ["-bc_right_slip", "-bc_right_traction"],
        ),
        ({"convection": True, "steady": True}, ["-convection", "-steady"]),
        ({"force": lambda x, y: (y * y, x)}, ["-force"]),
    ],
)
def test_what_a_restart_changes(changes, changed):
    folder = ROOT / "tests/data/checkpoint-format-1"
    case = build_case(restart=folder, **changes)
    assert changed_data((folder / "case.opts").read_text(), case) == changed
    assert changed_data(build_case(restart=folder).to_options_text(), case) == changed
    assert changed_data(case.to_options_text(), case) == []


def test_changes_that_no_option_s_own_text_shows():
    case = build_case(*BASE, viscosity="1+x", table_q="0,0;1,1", force="q(t),0")
    text = case.to_options_text()
    assert changed_data(text, case.replace(table_q="0,0;1,2")) == ["-force"]
    assert changed_data(text, case.replace(solver="robust")) == ["-formulation"]
    assert changed_data(text.replace("format 3", "format 1"), case) == ["-formulation"]
    case = case.replace(force=lambda x, y: (x, y))
    assert changed_data(case.to_options_text(), case, functions=True) == ["-force"]


def test_format_1_may_hold_options_that_never_acted(tmp_path):
    text = (ROOT / "tests/data/checkpoint-format-1/case.opts").read_text()
    text += "-kinematic_viscosity 3\n-gravity 0,-1\n"
    (tmp_path / "case.opts").write_text(text)
    case = build_case(restart=tmp_path)
    assert "ignoring" in case.warnings[0] and "kinematic" not in case.to_options_text()
    assert changed_data(text, case) == ["-gravity"]
