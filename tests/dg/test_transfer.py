"""A state on other cells or degrees. Run as a program, it checks that on its own ranks."""

import numpy as np
import pytest
from support import ROOT, finish, start

POLYNOMIAL = {2: "x^2 + y, -2*x*y", 3: "y^2 + z, x*z, x - y"}


def moved(box, old, new):
    """The largest error of the fields of an exact flow, after their transfer to other cells."""
    from app.case.build import build_case
    from app.dg.transfer import transfer
    from app.loops.evolution import Evolution

    flow = {"exact_velocity": POLYNOMIAL[box.count(",") // 2 + 1], "exact_pressure": "x*y - 0.25"}
    flow |= {"bc_rest_velocity": "exact", "steady": True, "mesh_box": box, "ksp_rtol": 1e-11}
    with (
        Evolution(build_case(**flow, **old)) as first,
        Evolution(build_case(**flow, **new)) as then,
    ):
        first.step(), then.step()
        spaces, part = (first.model.dg.space, then.model.dg.space), then.model.domain.part
        parents = part.cell_ids[: part.owned] % first.model.domain.facts.cells
        state = transfer(
            first.fields.state, first.formulation.layouts, *spaces, parents, first.comm
        )
        assert state.keys() == {"stress", "gradient", "velocity"}
        errors = [np.abs(a - then.fields.state[n]).max(initial=0) for n, a in state.items()]
        return max(first.comm.allgather(max(errors)))


CASES = [
    ("0,1,0,1", {"mesh": "voronoi:7", "degree": "3 + 2*x"}, {"mesh": "tri:18", "degree": "5 - y"}),
    ("0,1,0,1", {"mesh": "quad:1", "degree": 4}, {"mesh": "voronoi:2", "degree": 6}),
    ("0,1,0,1,0,1", {"mesh": "hex:1", "degree": 4}, {"mesh": "voronoi:4", "degree": 3}),
]


@pytest.mark.parametrize("case", CASES)
def test_polynomials_are_kept_whatever_cell_they_come_from(case):
    assert moved(*case) < 1e-6


def test_on_three_ranks():
    done = finish(start([ROOT / "tests/dg/test_transfer.py"], 3, PYTHONPATH=f"{ROOT}:{ROOT}/tests"))
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    assert max(moved(*case) for case in CASES) < 1e-6
