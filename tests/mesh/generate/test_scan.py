"""The parts that ranks make of a 3D image by themselves, against counts of its voxels."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, finish, start

import app
from app.domain.scan import Scan, distribute_scan
from app.mesh.distribute.part import BARE, INVERTED
from app.mesh.simplices import area_vectors
from app.runtime.petsc import mpi_communicator
from app.settings.given import settings_from_keywords
from app.studies.permeability.request import Request
from app.studies.permeability.sample import Sample
from tests.mesh.generate.test_image import rock
from tests.mesh.generate.test_smooth_walls import distances


def part_of(image, cells, **options):
    """This rank's part for the flow along x, and the voxels (x, y, z) that carry it."""
    request, comm = (
        Request.of(settings_from_keywords(options | {"mesh": image})),
        mpi_communicator(None),
    )
    sample = Sample(request)
    sample.choose(0)
    voxels, cuts = sample.cut(cells, None)
    scan = Scan(voxels, cuts, np.ones(len(cuts.kinds), int), sample.regions, sample.outline.voxel)
    case = request.case(3, sample.conditions(0))
    part = distribute_scan(case, scan if comm.rank == 0 else None, comm).part
    return part, voxels.kinds[1:-1, 1:-1, 1:-1]


def by_cell(part, values):
    return np.add.reduceat(values, part.offsets[:-1])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.tuples(*3 * [st.integers(5, 12)]),
    st.integers(0, 99),
    st.sampled_from([1, 7, 60, 2000]),
    st.sampled_from(["sealed", "periodic"]),
    st.booleans(),
)
def test_cells_with_flat_walls_fill_the_voxels_exactly(shape, seed, cells, sides, has_labels):
    image, options = rock(shape, seed) * 1, {"sides": sides, "mesh_walls": "flat"}
    image[2, 2] = 1
    if has_labels:
        image, options["image_fluid"] = image * (1 + rock(shape, seed + 1)), "1,2"
    part, kinds = part_of(image, cells, **options)
    fluid, vectors = kinds > 0, area_vectors(part.points[part.outline])
    assert part.measures.min() > 0 and part.measures.sum() == pytest.approx(fluid.sum())
    centroid = part.measures @ part.points[part.point_offsets[1:] - 1] / fluid.sum()
    assert centroid == pytest.approx(np.argwhere(fluid).mean(axis=0) + 0.5)
    ends = {"append": fluid} if sides == "periodic" else {}
    walls = sum(
        np.diff(fluid, axis=a, **{k: v.take([0], a) for k, v in ends.items()}).sum()
        for a in range(3)
    )
    assert np.linalg.norm(vectors[part.roles == BARE], axis=1).sum() == pytest.approx(walls)
    # The faces and the walls close each cell.
    closure = by_cell(part, vectors * (part.roles == BARE)[:, None])
    for side, cell in enumerate(part.face_cells.T):
        outward = (1 - 2 * side) * part.face_measures[:, None] * part.face_normals
        np.add.at(closure, cell[cell >= 0], outward[cell >= 0])
    assert abs(closure).max() < 1e-10


@pytest.mark.parametrize("sides", ["sealed", "periodic"])
@pytest.mark.parametrize("cells", [1, 30, 3000])
def test_cells_with_smooth_walls_are_closed_and_keep_the_volume(cells, sides):
    part, kinds = part_of(rock((14, 15, 16), 5), cells, sides=sides, mesh_scale=[1, 2, 3])
    vectors = area_vectors(part.points[part.outline])
    assert abs(by_cell(part, vectors)).max() < 1e-10 and part.measures.min() > 0
    assert part.measures.sum() == pytest.approx(6 * kinds.sum(), rel=2e-3)
    assert (part.roles == INVERTED).any()


def test_the_flow_is_that_on_the_conforming_mesh_of_the_same_cuts():
    image, cut = distances(14, 3, 0.2) > 5, {"mesh_agglomerate": 40, "degree": 3}
    sides = {f"bc_{side}_slip": True for side in ("bottom", "top", "back", "front")}
    ends = {"bc_left_pressure": 14, "bc_right_pressure": 0, "bc_solid_velocity": 0}
    rate = app.run(app.build_case(mesh=image, steady=True, **cut, **sides, **ends))["flow_rates"]
    first = app.permeability(image, directions="x", tolerance=0.9, **cut)["rounds"]["x"][0]
    assert first["computed"] == pytest.approx(rate["right"] / 14**2, rel=3e-3)


def facts():
    found, comm = {}, mpi_communicator(None)
    image, labels = rock((12, 13, 14), 1), 1 + rock((12, 13, 14), 2)
    porous = {"image_fluid": "1,2", "region_label_2_permeability": 0.05}
    for name, sample, options in (
        ("sealed", image, {}),
        ("periodic", image, {"sides": "periodic"}),
        ("porous", image * labels, porous),
        ("two cells", image, {"mesh_agglomerate": 2}),
    ):
        result = app.permeability(sample, directions="x", tolerance=0.999, ksp_rtol=1e-9, **options)
        first = result["rounds"]["x"][0]
        found[name] = [first[key] for key in ("computed", "indicator", "wall_sensitivity")]
    part = part_of(rock((24, 24, 24), 3), 600)[0]
    return found, max(comm.allgather(len(part.face_cells)))


def test_three_ranks_get_the_same_flows_and_a_third_of_the_faces():
    script = "import json, tests.mesh.generate.test_scan as t; print('\\n' + json.dumps(t.facts()))"
    done = finish(
        start(["-c", "import sys; sys.path.append('tests'); " + script], ranks=3, cwd=ROOT)
    )
    assert done.returncode == 0, done.stderr
    (theirs, share), (ours, whole) = json.JSONDecoder().raw_decode(done.stdout.strip())[0], facts()
    assert theirs == {name: pytest.approx(row, rel=1e-6) for name, row in ours.items()}
    assert share < 0.45 * whole
