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


@pytest.mark.parametrize(
    ("names", "advice"),
    [
        ("axisymmetric axi_symmetric axisymmetry cylindrical", "3D wedge"),
        ("weissenberg weisenberg relaxation_time oldroyd_b oldroydb fene_p", "elastic fluids"),
        ("darcy brinkman darcy_number porous_zone", "-region_NAME_permeability"),
        ("diffusivity diffusion_coefficient peclet boussinesq", "that the flow carries"),
        ("casson power_law powerlaw_index", "in -viscosity"),
        ("k_epsilon two_phase magnetic_field", "does not model"),
    ],
)
def test_a_model_that_is_not_there_stops_the_run(names, advice):
    for name in names.split():
        with pytest.raises(InputError, match=f"-{name}: no such option; .*{advice}"):
            build_case("-mesh", "quad:4", "-steady", f"-{name}", "1")


def test_petsc_s_options_are_no_models():
    names = """pc_hypre_boomeramg_relax_type_all pc_hypre_boomeramg_relaxation_weight fp_trap
        pc_gamg_low_memory_threshold_filter pc_bddc_interface_ext_type start_in_debugger
        no_signal_handler objects_dump use_gpu_aware_mpi omp_num_threads build_twosided"""
    assert not any(map(unused.missing_model, names.split()))


def test_a_stored_case_with_such_a_model_still_opens(tmp_path):
    stored = build_case(mesh="quad:4", steady=True).to_options_text().partition("\n")[2]
    (tmp_path / "case.opts").write_text(f"# polystokes options, format 2,\n{stored}-darcy 1\n")
    case = build_case(restart=tmp_path)
    assert "ignoring" in case.warnings[0] and "-darcy" not in case.to_options_text()
