"""The mesh decides the dimension, even when it is a file that has not been read yet."""

import numpy as np
import pytest

from app.case.build import build_case
from app.runtime.errors import InputError


def case_of(text, **options):
    return build_case(*f"-dt 0.1 -final_time 1 {text}".split(), **options)


@pytest.mark.parametrize(
    ("text", "dimension"),
    [
        ("-mesh voronoi:9", 2),
        ("-mesh voronoi:9 -mesh_box 0,1,0,1,0,1", 3),
        ("-mesh hex:8", 3),
        ("-mesh tet:6", 3),
        ("-mesh a.msh -force 0", 2),
        ("-mesh a.msh -force 0,0,1", 3),
        ("-mesh a.msh -viscosity 1+z", 3),
        ("-mesh a.msh -line_a 0,0,0,1,1,1", 3),
    ],
)
def test_defaults_follow_the_dimension_and_are_stored(tmp_path, text, dimension):
    first = case_of(text)
    case = first.for_dimension(dimension)
    assert first == case and case.degree().item() == {2: 3, 3: 2}[dimension]
    assert (case.mesh_box, case.moment_centre) == ((0, 1) * dimension, (0,) * dimension)
    for stored in (first, case):
        (tmp_path / "a").write_text(stored.to_options_text())
        assert build_case(options_file=tmp_path / "a") == case


def test_values_with_no_dimension_of_their_own_serve_a_3d_file(tmp_path):
    first = case_of(
        "-mesh a.msh -bc_rest_velocity 0",
        force=lambda a, b, c: (a, b, c),
        initial_velocity=lambda *point: point[:3],
    )
    case = first.for_dimension(3)
    assert first.dimension == 2 and case.conditions[0].value.components == 3
    assert case.force(1, 2, 3).tolist() == case.initial_velocity(1, 2, 3).tolist() == [1, 2, 3]
    timed = case.replace(force=lambda x, y, z, t, k=2: (z, t, k), line_a="0,0,0,1,2,3")
    assert timed.force(1, 2, 3, t=4).tolist() == [3, 4, 2]
    assert timed.lines == {"a": (0, 0, 0, 1, 2, 3, 101)}
    (tmp_path / "a").write_text(case_of("-mesh a.msh").to_options_text())
    assert build_case(options_file=tmp_path / "a").for_dimension(3).degree().item() == 2


@pytest.mark.parametrize(
    ("options", "dimension"),
    [
        ({"force": "1,0"}, 3),
        ({"force": "1,0,0"}, 2),
        ({"force": "1,0,0", "bc_left_velocity": "1,0"}, 2),
        ({"force": "1,0,0", "bc_left_velocity": "1,0"}, 3),
        ({"exact_velocity": "y,0", "exact_pressure": "z"}, 2),
        ({"source": "1,0,0,1"}, 3),
        ({"viscosity": "1+z"}, 2),
        ({"probes": "1,0"}, 3),
        ({"moment_centre": "1,0,0"}, 2),
        ({"line_a": "0,0,1,1,5"}, 3),
        ({"force": lambda x, y, t: (x, y)}, 3),
        ({"force": lambda x, y, z: (x, y, z)}, 2),
    ],
)
def test_a_misfit_names_the_dimension_of_the_mesh(options, dimension):
    provisional = case_of("-mesh a.msh", **options)
    with pytest.raises(InputError, match=f"{dimension}D"):
        provisional.for_dimension(dimension)
    with pytest.raises(InputError, match=f"{dimension}D"):
        case_of("-mesh quad:4" if dimension == 2 else "-mesh hex:8", **options)


def test_the_box_must_fit_its_generator():
    with pytest.raises(InputError, match="hex:8 is 3D, so this needs 6 numbers"):
        case_of("-mesh hex:8 -mesh_box 0,1,0,1")


def test_manufactured_data_in_3d():
    x, y, z, t = 2, 3, 5, 7
    case = case_of("-mesh hex:8 -density 2 -exact_stress 3*t*x,0,z^2*y,0,0,0,0,0,0")
    # div sigma = (3t + 2zy, 0, 0), and d/dt dev sigma = diag(2x, -x, -x)
    assert case.source(x, y, z, t=t).tolist() == [8, -10, -6, 0, -4, 0, 0, 0, -4]
    case = case_of("-mesh hex:8 -viscosity 3 -exact_velocity z^2,t*x,y -exact_pressure x*z")
    assert case.force(x, y, z, t=t).tolist() == [-6 + z, x, x]
    assert case.exact.stress(x, y, z, t=t).tolist() == [-10, 0, 30, 21, -10, 0, 0, 3, -10]
    points = np.random.default_rng(0).random((3, 5))
    case.exact.divergence_check(*points, t=1)
    with pytest.raises(InputError, match="not divergence-free.* z = "):
        case.replace(exact_velocity="x,-y,z").exact.divergence_check(*points)
