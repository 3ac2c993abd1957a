"""Thin walls: a plate on x = 1, from y = 0 to its tip at y = 2, in a box of 2 by 3 cells."""

import numpy as np
import pytest

from app.mesh.cells import mesh_from_cells
from app.mesh.read import read_mesh
from app.mesh.write import write_mesh


def plate(dimension, doubled, sides, **options):
    """``sides`` maps a name to the side of the plate that it lies on: 0 is left, and 1 right."""
    points = [(x, y) for x in range(3) for y in range(4)] + [(1, 0), (1, 1)]
    lines = [
        [0, 1, 2, 3],
        [4, 5, 6, 7],
        [12, 13, 6, 7] if doubled else [4, 5, 6, 7],
        [8, 9, 10, 11],
    ]
    cells = [[a[k], b[k], b[k + 1], a[k + 1]] for a, b in (lines[:2], lines[2:]) for k in range(3)]
    faces = [[line[:2], line[1:3]] for line in lines[1:3]]
    if dimension == 3:
        points = [(*point, z) for z in (0, 1) for point in points]
        cells = [[*cell, *np.add(cell, 14)] for cell in cells]
        faces = [[[a, b, b + 14, a + 14] for a, b in side] for side in faces]
    return mesh_from_cells(points, cells, {n: faces[k] for n, k in sides.items()}, **options)


def neighbours(mesh, name):
    return mesh.faces.cells[mesh.find_faces(mesh.boundaries[name])]


def wall_measure(mesh):
    return mesh.boundary_measure - {2: 10, 3: 22}[mesh.dimension]


@pytest.mark.parametrize("dimension", [2, 3])
class TestPlate:
    def test_a_named_interior_face_keeps_its_name_and_both_cells(self, dimension):
        mesh = plate(dimension, False, {"plate": 0})
        assert set(map(tuple, neighbours(mesh, "plate"))) == {(0, 3), (1, 4)}
        assert wall_measure(mesh) == 0

    def test_named_doubled_points_are_a_wall_whose_sides_keep_their_names(self, dimension):
        mesh = plate(dimension, True, {"front": 0, "rear": 1})
        assert set(map(tuple, neighbours(mesh, "front"))) == {(0, -1), (1, -1)}
        assert set(map(tuple, neighbours(mesh, "rear"))) == {(3, -1), (4, -1)}
        assert wall_measure(mesh) == 4

    def test_bare_doubled_points_are_merged_with_a_warning(self, dimension):
        mesh = plate(dimension, True, {})
        (warning,) = mesh.notes
        assert warning.startswith("warning: ") and "-mesh_keep_seams" in warning
        assert wall_measure(mesh) == 0

    @pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
    def test_a_kept_seam_is_a_named_wall_that_a_file_keeps(self, dimension, suffix, tmp_path):
        mesh = plate(dimension, True, {}, keep_seams=True)
        assert set(neighbours(mesh, "seam")[:, 0]) == {0, 1, 3, 4}
        assert wall_measure(mesh) == 4
        write_mesh(mesh, tmp_path / f"a{suffix}")
        assert read_mesh(tmp_path / f"a{suffix}").identity() == mesh.identity()
