"""``python -m app mesh``, its pictures, and the shipped meshes with their recipes."""

import re
import shlex
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from support import ROOT, run_app

from app.commands.mesh import main
from app.mesh.load import load_mesh
from app.mesh.mesh import Mesh
from app.mesh.periodic import match_faces
from app.mesh.report import describe
from app.output.figures.mesh import draw_mesh
from app.runtime.errors import InputError
from tests.mesh.generate.test_plane import assert_tiles, named_length

README = (ROOT / "meshes" / "README.md").read_text().replace("\\\n", " ")
RECIPES = [shlex.split(line)[4:] for line in README.splitlines() if line.startswith("python -m")]
SCRIPTED = README.split("python scripts/make_meshes.py")[1].splitlines()[0].split()
CYLINDER = ROOT / "meshes" / "cylinder.vtu"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_report_of_an_l_shaped_cell_and_a_square():
    points = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2), (2, 2)]
    mesh = Mesh(points, [0, 6, 10], [0, 1, 2, 3, 4, 5, 3, 2, 6, 4], notes=["mended"])
    mesh.boundaries["floor"], mesh.aliases["3"] = np.array([[1, 0]]), "floor"
    mesh.regions["block"] = np.array([1])
    report = " ".join(describe(mesh).split())
    for words in (
        "cells 2 (1 not convex)",
        "edges 8 (6 on the boundary) area 4 boundary length 8 box 0,2,0,2",
        "size (box diagonal) 1.414 2.121 2.828",
        "smallest angle (degrees) 90 90 90",
        "floor (also 3) 1 edge, length 2 (no name) 5 edges, length 6",
        "block 1 cell, area 1",
        "mended",
    ):
        assert words in report


def test_the_report_of_two_cubes_with_a_wall_between_them():
    mesh = load_mesh("hex:2", (0, 4, 0, 2, 0, 2))
    mesh.boundaries["plate"] = mesh.faces.points[mesh.faces.cells[:, 1] >= 0]
    mesh.regions["block"] = np.array([1])
    report = " ".join(describe(mesh).split())
    for words in (
        "triangles 22 (20 on the boundary) volume 16 boundary area 40 box 0,4,0,2,0,2",
        "size (box diagonal) 3.464 3.464 3.464",
        "neighbours 1 1 1 flat interior faces 1 1 1 roundness (1 for a ball) 0.806",
        "plate 2 triangles, area 4; 2 between cells (no name) 20 triangles, area 40",
        "block 1 cell, volume 8",
    ):
        assert words in report


def test_pictures_need_no_screen(tmp_path):
    outputs = ["-output", "a.PNG", "-output", "new folder/b.svg", "-output", "c.pdf"]
    done = run_app("mesh", "-mesh", "quad:8", "-mesh_box", "-2,2,0,2", *outputs, DISPLAY="")
    assert (done.returncode, done.stderr) == (0, "")
    assert "area 8 boundary length 12" in " ".join(done.stdout.split())
    assert 0.002 < (imread("a.PNG")[..., 0] < 0.6).mean() < 0.2
    assert ElementTree.parse("new folder/b.svg").getroot().tag.endswith("svg")
    assert (tmp_path / "c.pdf").read_bytes().startswith(b"%PDF")


def test_ranks_tint_the_cells_and_names_stay_text():
    mesh = load_mesh("quad:4")
    names = [r"$\nosuch{$", "_hidden", "<b>&"]
    edges = mesh.faces.points[mesh.boundary_faces]
    axes = Figure().add_subplot()
    draw_mesh(axes, mesh, np.array([0, 1, 1, 2]), {n: edges[k::3] for k, n in enumerate(names)})
    axes.figure.savefig("mesh.png")
    assert [text.get_text() for text in axes.get_legend().get_texts()] == names
    tints = [tuple(colour) for colour in axes.collections[0].get_facecolor()]
    assert tints[1] == tints[2]
    assert len(set(tints)) == 3


def test_agglomerating_a_file_keeps_its_tags():
    assert main([str(CYLINDER), "-mesh_agglomerate", "60", "-output", "coarse.vtu"]) == 0
    mesh = load_mesh("coarse.vtu")
    rim = 1024 * np.sin(np.pi / 512)
    assert mesh.cell_count == 60
    assert_tiles(mesh, 80 - 256 * np.sin(np.pi / 256), 48 + rim)
    lengths = {name: named_length(mesh, name) for name in mesh.boundaries}
    assert lengths == pytest.approx({"inlet": 4, "outlet": 4, "walls": 40, "cylinder": rim})


def test_a_mesh_from_a_script_is_repaired():
    clockwise = Mesh([(0, 0), (0, 1), (1, 0), (5, 5)], [0, 3], [0, 1, 2])
    assert_tiles(load_mesh(clockwise), 0.5, 2 + np.sqrt(2))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "needs one mesh"),
        ("quad:4 -mesh tri:4", "needs one mesh"),
        ("missing.msh", "missing.msh"),
        ("quad:4 -mesh_aglomerate 2", "did you mean -mesh_agglomerate"),
        ("quad:4 -output mesh.doc", r"\.png.*\.vtu"),
        ("quad:4 -output taken.vtu/mesh.png", "cannot write"),
        ("taken.vtu -output ./taken.vtu", "would replace"),
        ("taken.vtu -mesh_box 0,2,0,1", "only to a generated mesh"),
        ("quad:4 -mesh_holes 0.5,0.5,0.1", "only to voronoi"),
        ("hex:8 -mesh_keep_seams", "only to a mesh file"),
        ("voronoi:9 -mesh_box 0,1,0,1,0,1 -mesh_size 1+x", "only in 2D"),
        ("voronoi:9 -mesh_holes 0.5,0.5", "x,y,r"),
        ("voronoi:9 -mesh_hole_segments 9", "need -mesh_holes"),
        ("voronoi:9 -mesh_polygon 0,0;1,0;0,1 -mesh_box 0,1,0,1", "keep one"),
        ("voronoi:9 -mesh_size 1+t", "not on t"),
        ("voronoi:9 -mesh_size x", "positive"),
    ],
)
def test_mistakes_are_named(line, words, tmp_path):
    (tmp_path / "taken.vtu").write_text("mine")
    with pytest.raises(InputError, match=words):
        main(line.split())
    assert (tmp_path / "taken.vtu").read_text() == "mine"


def test_the_manual_has_every_option_of_the_help():
    done = run_app("mesh", "-help")
    options = [line.split()[0] for line in done.stdout.splitlines() if line.startswith("  -")]
    manual = (ROOT / "docs" / "meshes.md").read_text()
    assert done.returncode == 0
    assert "-mesh_holes" in options
    assert [name for name in options if not re.search(f"`{name}[ `]", manual)] == []


def test_every_shipped_mesh_has_a_recipe():
    made = [recipe[-1] for recipe in RECIPES] + [f"meshes/{name}.vtu" for name in SCRIPTED]
    assert {ROOT / path for path in made} == set((ROOT / "meshes").glob("*.vtu"))


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: recipe[-1])
def test_the_recipes_make_the_shipped_meshes(recipe):
    assert main(recipe) == 0
    made, shipped = load_mesh(recipe[-1]), load_mesh(ROOT / recipe[-1])
    assert made.cell_count == shipped.cell_count == int(recipe[0].split(":")[1])
    assert_tiles(shipped, made.areas.sum(), made.boundary_length)
    assert set(made.boundaries) == set(shipped.boundaries)
    for name in made.boundaries:
        assert named_length(shipped, name) == pytest.approx(named_length(made, name))
    if made.boundaries:  # Qhull and GEOS round differently from one version to the next
        quartiles = [np.percentile(mesh.areas, [25, 50, 75]) for mesh in (made, shipped)]
        assert quartiles[0] == pytest.approx(quartiles[1], rel=0.1)
    else:
        assert made.points == pytest.approx(shipped.points, abs=1e-9)


def test_the_shipped_flows_enter_on_the_left():
    for name, inlet, outlet in (("cylinder", -10, 10), ("step", -2, 8)):
        mesh = load_mesh(ROOT / "meshes" / f"{name}.vtu")
        assert (mesh.points[mesh.boundaries["inlet"], 0] == inlet).all()
        assert (mesh.points[mesh.boundaries["outlet"], 0] == outlet).all()


def test_the_shipped_cylinders_and_vessel_have_their_stated_shapes():
    turek, pores, vessel = (
        load_mesh(ROOT / "meshes" / f"{name}.vtu") for name in ("turek", "pores", "stenosis")
    )
    assert_tiles(turek, 2.2 * 0.41 - np.pi * 0.05**2, 5.22 + 0.1 * np.pi, 1e-6)
    for probe in ((0.15, 0.2), (0.25, 0.2)):
        assert abs(turek.points - probe).sum(axis=1).min() < 1e-15
    assert_tiles(pores, 0.8, 4 + np.sqrt(0.8 * np.pi), 1e-5)
    for names, shift in ((("left", "right"), [1, 0]), (("bottom", "top"), [0, 1])):
        faces = (pores.find_faces(pores.boundaries[name]) for name in names)
        assert match_faces(pores, *faces)[1] == pytest.approx(shift)
    assert vessel.measures.sum() == pytest.approx(0.04 * 0.004 - 0.008 * 0.001)
    assert [named_length(vessel, end) for end in ("inlet", "outlet")] == pytest.approx([0.004] * 2)


def test_a_conversion_says_which_tags_it_loses(capsys):
    assert main([str(CYLINDER), "-output", "a.off"]) == 0
    assert "note: .off holds no tags, so walls, " in capsys.readouterr().out
