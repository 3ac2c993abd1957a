"""A 3D mesh in pictures: what the eye sees of it, and where it is sliced."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.figure import Figure

import app
from app.mesh.load import load_mesh
from app.output.draw_mesh import draw_mesh, mesh_figure
from app.output.figures import sections, surface


@pytest.fixture(scope="module")
def box():
    return load_mesh("hex:24", (1, 3, 0, 3, -4, 0))


@pytest.fixture(autouse=True)
def few_pixels(monkeypatch):
    monkeypatch.setattr(surface, "PIXELS", 40_000)


def skin(mesh):
    return mesh.points[mesh.faces.points[mesh.boundary_faces]]


def seen_points(view, triangles):
    return np.stack([view.interpolate(triangles[..., k]) for k in range(3)], 2)[view.seen >= 0]


@pytest.mark.parametrize(("opened", "corner"), [(False, [3, 3, 0]), (True, [1, 0, -4])])
def test_each_view_shows_three_sides_of_a_box_at_their_projected_areas(box, opened, corner):
    view = surface.View(skin(box), opened)
    sides = np.isclose(seen_points(view, skin(box)), corner)
    areas = np.array([12, 8, 6]) * view.eye[2]
    assert sides.any(axis=1).all()
    np.testing.assert_allclose(sides.mean(axis=0), areas / areas.sum(), 0, 0.01)


@pytest.mark.parametrize("order", [1, -1])
def test_an_obstacle_shows_only_in_the_opened_view(box, order):
    obstacle = (skin(box)[:, ::-1] + [2, 1.5, -2]) / 2
    triangles = np.concatenate([skin(box), obstacle])[::order]
    inner = (np.arange(len(triangles)) >= len(obstacle))[::order]
    views = [surface.View(triangles, opened) for opened in (False, True)]
    shares = [inner[view.seen[view.seen >= 0]].mean() for view in views]
    assert shares == pytest.approx([0, 0.25], abs=0.01)


def test_a_boundary_has_its_colour_in_the_view_that_faces_it(box):
    faces = box.faces.points[box.boundary_faces]
    named = replace(box, boundaries={"$floor": faces[(skin(box)[..., 1] == 0).all(axis=1)]})
    axes = Figure().add_subplot()
    draw_mesh(axes, named)
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["$floor"]
    blue = np.array(colormaps["tab20"](0)[:3])
    pixels = (np.asarray(image.get_array(), dtype=float) + 1e-9 for image in axes.images)
    hues = [abs(p / p[..., 2:] - blue / blue[2]).max(axis=2) < 0.03 for p in pixels]
    assert not hues[0].any() and hues[1].mean() > 0.1
    assert len(mesh_figure(named, np.arange(named.cell_count) % 2).axes[0].images) == 3


@pytest.mark.parametrize("point", [None, (1.3, 0.4, -1), (1, 3, 0)])
def test_slices_have_the_outline_of_the_box(box, point):
    planes = sections.planes(box, point)
    assert [plane.normal for plane in planes] == [0, 1, 2]
    assert [plane.level for plane in planes] == list(point or (2, 1.5, -2))
    for plane, perimeter in zip(planes, (14, 12, 10), strict=True):
        edges = plane.edges(box, box.boundary_faces)
        assert np.linalg.norm(edges[:, 1] - edges[:, 0], axis=1).sum() == pytest.approx(perimeter)


@pytest.mark.parametrize("point", [(2, 1), (2, 1, 1)])
def test_a_slice_beside_the_mesh_is_refused(box, point):
    with pytest.raises(app.InputError, match="1 to 3, 0 to 3, -4 to 0"):
        sections.planes(box, point)
