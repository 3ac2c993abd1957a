"""A folder of the package imports only from those before it, and no imports form a circle."""

import ast
import functools
import re
from graphlib import CycleError, TopologicalSorter

import pytest
from support import ROOT, slow_tests

LAYERS = (
    *("runtime", "expressions", "settings", "mesh", "case", "dg", "solvers", "domain", "physics"),
    *(
        "formulations",
        "time",
        "measure",
        "loops",
        "output",
        "studies",
        "api",
        "commands",
        "__main__",
    ),
)


@functools.cache
def sources():
    """The text of each module. The package's own loads its names only when they are used."""
    paths = (path.relative_to(ROOT) for path in (ROOT / "app").rglob("*.py"))
    found = {".".join(path.with_suffix("").parts): (ROOT / path).read_text() for path in paths}
    del found["app.__init__"]
    return {name.removesuffix(".__init__"): text for name, text in found.items()}


def imports(texts, with_types):
    """The modules that each one imports, in its functions too, and perhaps for its annotations."""

    def named(node):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in texts else node.module
        elif with_types or getattr(getattr(node, "test", None), "id", "") != "TYPE_CHECKING":
            for child in ast.iter_child_nodes(node):
                yield from () if isinstance(child, ast.expr) else named(child)

    return {name: set(named(ast.parse(text))) & texts.keys() for name, text in texts.items()}


def upward(texts):
    layer = {name: LAYERS.index(name.split(".")[1]) for name in texts}
    graph = imports(texts, with_types=True)
    return [(name, used) for name in graph for used in graph[name] if layer[used] > layer[name]]


def order(texts):
    return list(TopologicalSorter(imports(texts, with_types=False)).static_order())


def test_no_folder_imports_from_a_later_one():
    assert upward(sources()) == []


def test_no_imports_form_a_circle():
    texts = sources()
    assert len(order(texts)) == len(texts) > 100


def test_the_checks_see_an_import_inside_a_function():
    texts = {"app.dg.a": "def f():\n    from app.time import b", "app.time.b": "import app.dg.a"}
    assert upward(texts) == [("app.dg.a", "app.time.b")]
    with pytest.raises(CycleError):
        order(texts)


def test_the_list_of_slow_tests_names_only_tests_that_exist():
    text = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    assert slow_tests() - set(re.findall(r"^def (\w+)", text, re.MULTILINE)) == set()
