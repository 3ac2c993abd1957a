"""The entry point: help with no MPI, one message for a failure, and no rank left waiting."""

import pytest
from support import finish, run_app, start

from app import __version__
from app.__main__ import main

# The real entry point, with a solve command that fails on rank 1 alone.
LONE_FAILURE = """
import sys, types
from app.__main__ import main
from app.runtime import ending
from app.runtime.errors import InputError

def solve(arguments):
    world = ending.start_mpi()
    if world.rank == 1:
        raise {}
    world.Barrier()

ending._PATIENCE = 0.2
sys.modules["app.commands.solve"] = types.SimpleNamespace(main=solve)
sys.exit(main([]))
"""


@pytest.mark.parametrize(("flag", "text"), [("-help", "-final_time T"), ("--version", __version__)])
def test_help_loads_nothing_heavy(flag, text):
    done = finish(start(["-X", "importtime", "-m", "app", flag]))
    assert done.returncode == 0 and text in done.stdout and "app.case" in done.stderr
    assert not any(name in done.stderr for name in ("numpy", "mpi4py", "petsc4py"))


def test_an_unknown_command(capsys):
    assert main(["tabels"]) == 2
    assert "did you mean tables?" in capsys.readouterr().err


def test_an_error_before_mpi_starts_is_printed_once():
    done = run_app("tabels", ranks=3, timeout=60)
    assert done.returncode == 2 and done.stderr.count("is not a command") == 1
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [
        ("MemoryError()", 2, "out of memory"),
        ("SystemExit('a library gave up')", 1, "a library gave up"),
        ("KeyError(7)", 1, "KeyError: 7"),
        ("InputError('only here')", 2, "only here (on rank 1)"),
    ],
)
def test_a_failure_on_one_rank_ends_all(failure, status, message):
    done = finish(start(["-c", LONE_FAILURE.format(failure)], ranks=2), timeout=60)
    assert done.returncode == status and done.stderr.count(message) == 1
    assert ("Traceback" in done.stderr) == failure.startswith("KeyError")
