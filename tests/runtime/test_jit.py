"""The cache of compiled functions: stale when it must be, shared when it may be, never queued."""

import ast
import fcntl
import importlib
import shutil
import sys
from pathlib import Path

import pytest

from app.runtime import jit, sources

FILES = {
    "__init__": "",
    "constants": "GAIN = 2",
    "helpers": "from app.runtime.jit import jit\nfrom .constants import GAIN\n"
    "@jit\ndef gain(x): return GAIN * x",
    "kernel": "from typing import TYPE_CHECKING\nfrom app.runtime.jit import jit\n"
    "from toy import helpers\nif TYPE_CHECKING:\n    import toy.unrelated\n"
    "@jit\ndef apply(x): return helpers.gain(x) + 1",
    "unrelated": "",
}


@pytest.fixture
def apply(tmp_path, monkeypatch):
    """Import a toy package afresh, and give its kernel's value at 10 and whether it compiled."""
    (tmp_path / "first" / "toy").mkdir(parents=True)
    (tmp_path / "cache").mkdir()
    for name, text in FILES.items():
        (tmp_path / "first" / "toy" / f"{name}.py").write_text(text)
    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def fresh(folder="first"):
        sources.digest.cache_clear()
        sources._read.cache_clear()
        monkeypatch.syspath_prepend(tmp_path / folder)
        try:
            kernel = importlib.import_module("toy.kernel").apply
            return kernel(10), bool(kernel.stats.cache_misses)
        finally:
            for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
                del sys.modules[name]

    return fresh


def test_a_kernel_is_stale_only_when_a_file_that_it_depends_on_changes(apply, tmp_path):
    assert apply() == (21, True)
    (tmp_path / "first/toy/unrelated.py").write_text("CHANGED = True")
    assert apply() == (21, False)
    shutil.copytree(tmp_path / "first", tmp_path / "second")
    assert apply("second") == (21, False)
    (tmp_path / "second/toy/constants.py").write_text("GAIN = 3")
    assert apply("second") == (31, True)
    assert apply() == (21, False)


def test_every_import_that_runs_in_the_package_is_found():
    root, checked = Path(sources.__file__).parents[2], 0
    for path in root.glob("app/**/*.py"):
        body = ast.parse(path.read_text()).body
        found = set(sources._imports(path.read_text(), "app"))
        for top in body:
            if isinstance(top, ast.If) and ast.unparse(top.test) == "TYPE_CHECKING":
                continue
            for node in ast.walk(top):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    origin = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                    assert {origin + alias.name for alias in node.names} <= found, path
                    checked += 1
    assert checked > 1000


def test_a_warm_cache_takes_no_lock_and_a_damaged_one_is_mended(apply, tmp_path, monkeypatch):
    locks = []
    monkeypatch.setattr(fcntl, "flock", lambda _, kind: locks.append(kind))
    assert apply() == (21, True) and locks == [fcntl.LOCK_EX]
    assert apply() == (21, False) and locks == [fcntl.LOCK_EX]
    (stored,) = tmp_path.glob("cache/*/apply-*")
    stored.write_bytes(stored.read_bytes()[:-50])
    assert apply() == (21, True)
    assert apply() == (21, False)


def test_what_the_installation_compiled_serves_an_empty_cache(apply, tmp_path, monkeypatch):
    assert apply() == (21, True)
    monkeypatch.setattr(jit, "INSTALLED", (tmp_path / "cache").rename(tmp_path / "installed"))
    (tmp_path / "cache").mkdir()
    assert apply() == (21, False) and not any((tmp_path / "cache").iterdir())
