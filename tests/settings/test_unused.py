"""Options that nothing would read: physics stops the run, and a hint is always a real option."""

import itertools
import re

import pytest

from app.case.build import build_case
from app.runtime.errors import InputError
from app.settings import unused
from app.settings.declarations import find
from app.settings.option import Setting


def refusal(name):
    try:
        unused.refuse_if_misspelt(Setting(name, "1"))
    except InputError as error:
        return str(error)
    return None


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("scale", "did you mean -mesh_scale"),
        ("kinematic_viscosity", "times the -density"),
        ("nu", "times the -density"),
        ("re", "-convection"),
        ("inlet_velocity", "did you mean -bc_inlet_velocity"),
        ("pressure_drop", "a boundary takes"),
        ("mat_viscosity", "in -viscosity"),
        ("ts_dt", "did you mean -dt"),
        ("dm_refine", "-help"),
        ("surface_tension", "does not model"),
        ("bc_top_symmetry", "did you mean -bc_top_slip"),
        ("bc_top_noslip", "did you mean -bc_top_velocity"),
        ("bc_top_temperature", r"the forms are [^;]*$"),
        ("mesh_refine", "-help"),
        ("tabel_q", "did you mean -table_q"),
    ],
)
def test_physics_that_nothing_reads_is_refused(name, advice):
    assert re.search(advice, refusal(name))


def test_the_options_of_inner_solvers_are_petsc_s():
    names = "pressure_pc_type velocity_mg_levels_ksp_max_it snes_linesearch_type ksp_diagonal_scale"
    assert not any(map(refusal, names.split()))


def test_a_hint_is_an_option_that_keeps_the_name_of_the_boundary():
    words = [
        "bc",
        "region",
        "line",
        "table",
        "left",
        "viscosity",
        "velocity",
        "mesh",
        "kinematic",
        "flow",
        "final",
        "where",
    ]
    for parts in [*itertools.permutations(words, 2), *itertools.permutations(words[:8], 3)]:
        name = "_".join(parts)
        if find(name) is None and (hint := re.search(r"mean -(\w+)", refusal(name) or "")):
            meant = hint[1].split("_")
            assert find(hint[1]) and len(set(meant)) == len(meant), (name, hint[1])


def test_yaml_and_json(tmp_path):
    (tmp_path / "a.yaml").write_text(
        "$$ shared: &tight {rtol: 1e-9}\nmesh: in.msh\ndt: 0.1\nfinal_time: 1\nplot:\n"
        "bc:\n  left: {velocity: [-y, 0]}\n  top: {slip: true}\nprobes: [[0, 1], [1, 2]]\n"
        "ksp:\n  <<: *tight\n  monitor: ~\n"
    )
    same = "-dt 0.1 -final_time 1 -plot -bc_left_velocity -y,0 -bc_top_slip -probes 0,1;1,2"
    case = build_case(*same.split(), mesh=tmp_path / "in.msh", ksp_rtol="1e-9", ksp_monitor=True)
    assert build_case(options_file_yaml=tmp_path / "a.yaml") == case
    (tmp_path / "b.json").write_text('{"options_file": "a.yaml",\n"dt": -1}')
    with pytest.raises(InputError, match="b.json, line 2: -dt: must be positive"):
        build_case(options_file=tmp_path / "b.json")
    for text, cause in [
        ("a: [1", "not valid YAML"),
        ("-dt 1", "name: value"),
        ("&a {b: *a}", "limit"),
    ]:
        (tmp_path / "c").write_text(text)
        with pytest.raises(InputError, match=cause):
            build_case(options_file_yaml=tmp_path / "c")
