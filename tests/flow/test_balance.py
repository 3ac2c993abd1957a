"""A small net flux into a closed domain is warned of, unless quadrature explains it."""

import pytest
from support import solve

import app

WALLS = {"mesh": "quad:4", "steady": True, "bc_rest_velocity": 0}


def warnings(**options):
    found = app.run(app.build_case(**WALLS | options))["warnings"]
    return [line for line in found if "net flux" in line]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bc_right_inflow": -0.999}, "0.001 into"),
        ({"bc_right_inflow": -1.000001, "mesh": "hex:1"}, "1e-06 out of"),
        ({"bc_right_velocity": "5.997*y*(1-y),0"}, "0.0005 into"),
        (
            {"bc_right_inflow": "-1 + (t > 1.5)/2000", "steady": None, "dt": 1, "final_time": 3},
            "0.0005 into a closed domain at t = 2,",
        ),
    ],
)
def test_a_flux_that_is_in_the_data(options, words):
    assert [words in line for line in warnings(bc_left_inflow=1, **options)] == [True]


@pytest.mark.parametrize(
    "options",
    [
        {"bc_left_inflow": 1, "bc_right_inflow": "-1/3", "bc_top_inflow": "-2/3"},
        {"bc_left_inflow": "pi/8", "bc_right_velocity": "sqrt(y*(1-y)),0", "mesh": "quad:1"},
        {"bc_left_inflow": "2/3", "bc_right_velocity": "sqrt(y),0,0", "mesh": "hex:1"},
        {"bc_left_inflow": 1, "bc_right_inflow": -0.999, "bc_top_pressure": 0},
    ],
)
def test_data_that_balance_get_no_warning_however_rough(options):
    assert not warnings(**options)


def test_ranks_agree_though_one_has_no_cell(tmp_path):
    case = "-mesh quad:1 -steady -bc_left_inflow 1 -bc_right_inflow -0.999 -bc_rest_velocity 0"
    assert "0.001 into" in solve(tmp_path, *case.split(), ranks=2)["warnings"][0]
