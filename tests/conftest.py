"""One thread a process, set before any test imports NumPy; and the markers ``slow`` and ``mpi``."""

import functools
import inspect
import re

import pytest
import support

from app.runtime.startup import limit_threads

limit_threads()

_FUNCTION = re.compile(r"^def (\w+)\(.*\n(?:[ )].*\n|\n)*", re.MULTILINE)
_LAUNCH = re.compile(r"\b(start|run_app|solve|outcomes)\(")
_SEVERAL = re.compile(r"\branks ?= ?[2-9]|\boutcomes\(|\b(start\(\[.*\]|run_\w+\(\w+), [2-9]")


@functools.cache
def _functions(module):
    return {match[1]: match[0] for match in _FUNCTION.finditer(inspect.getsource(module))}


def _source(item):
    """The text of a test, and of the functions and fixtures of its file that it leads to."""
    functions, found, waiting = _functions(item.module), set(), {item.originalname}
    while waiting := waiting & (functions.keys() - found):
        found |= waiting
        waiting = {word for name in waiting for word in re.findall(r"\w+", functions[name])}
    return "".join(functions[name] for name in found)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test that launches a run needs MPI if its parameter ``ranks`` or its text says so."""
    slow = support.slow_tests()
    for item in items:
        source = _source(item)
        ranks = item.callspec.params.get("ranks") if hasattr(item, "callspec") else None
        if _LAUNCH.search(source) and (ranks > 1 if ranks else _SEVERAL.search(source)):
            item.add_marker(pytest.mark.mpi)
        if item.originalname in slow:
            item.add_marker(pytest.mark.slow)


def pytest_configure(config):
    support.may_use_mpi = "not mpi" not in config.getoption("markexpr")
