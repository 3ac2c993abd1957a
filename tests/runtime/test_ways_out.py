"""Every way out, on one rank of two, ends both and keeps the steps that were taken."""

import signal

import pytest
from runs import flow, flow_arguments, summary_of
from support import ROOT, finish, start

import app
from app.output import layout

# Each way out in turn, from a function on the last rank; at the end one from the script itself.
SCRIPT = """
import os, signal, sys
from mpi4py import MPI
from runs import flow
import app
from app.runtime import ending, stop

world = MPI.COMM_WORLD
ending._PATIENCE, stop.GRACE_SECONDS = 0.3, 0
signal.signal(signal.SIGINT, signal.default_int_handler)

def interrupt(*_):
    raise KeyboardInterrupt

ways = {
    "exit": lambda: sys.exit(7),
    "quiet": sys.exit,
    "interrupt": interrupt,
    "ctrl-c": lambda: os.kill(os.getpid(), signal.SIGINT),
}
for name, way in ways.items():
    def force(x, y, t):
        if world.rank == 1 and t > 0.025 and not met:
            met.append(t)
            way()
        return 0 * x, y

    met = []
    try:
        app.run(flow(force=force, output=name, solver="cg", output_every=0, mesh="quad:4"))
    except BaseException as error:
        seen = world.gather(repr(error))
    if world.rank == 0:
        print(name, *set(seen), flush=True)

with app.Simulation(flow(mesh="quad:4")) as simulation:
    if world.rank == 1:
        sys.exit(9)
    simulation.step()
"""

# The command line, with Ctrl-C in the second step; twice if asked, within one call of a library.
CTRL_C = """
import ctypes, os, signal, sys
from app.__main__ import main
from app.loops.evolution import Evolution

signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_IGN)
step = Evolution.step

def interrupted(self):
    os.kill(os.getpid(), signal.SIGHUP)
    if self.steps_done == 1:
        os.kill(os.getpid(), signal.SIGINT)
    if self.steps_done == 2:
        twice = f"sleep 0.2; kill -INT {os.getpid()}; " * 2 + "sleep 0.2"
        library = ctypes.CDLL(None)
        library.popen.restype = ctypes.c_void_p
        library.pclose(ctypes.c_void_p(library.popen(twice.encode(), b"r")))
    step(self)

Evolution.step = interrupted
print("status", main(sys.argv[1:]), flush=True)
main(["-restart", "."])
"""


def test_a_script_that_leaves_on_one_rank(tmp_path):
    paths = f"import sys; sys.path.append({str(ROOT / 'tests')!r})"
    done = finish(start(["-c", paths + SCRIPT], ranks=2, cwd=tmp_path), timeout=90)
    assert done.stdout.splitlines() == [
        "exit SystemExit(7)",
        "quiet SystemExit('sys.exit was called during the run')",
        "interrupt KeyboardInterrupt()",
        "ctrl-c KeyboardInterrupt()",
    ], done.stderr
    for name, steps in {"exit": 2, "quiet": 2, "interrupt": 2, "ctrl-c": 3}.items():
        assert layout.checkpoint_steps(tmp_path / name) == [steps]
    assert summary_of(tmp_path / "ctrl-c")["stopped_by"] == "SIGINT"
    assert done.returncode == 9 and "rank 1 left a simulation alone" in done.stderr


def test_ctrl_c_saves_a_second_one_ends_at_once_and_nohup_holds(tmp_path):
    done = finish(start(["-c", CTRL_C, *flow_arguments(output=".")], cwd=tmp_path))
    assert "status 75" in done.stdout and "by SIGINT at t = 0.02" in done.stdout, done.stderr
    assert done.returncode == -signal.SIGINT and done.stderr.count("Ctrl-C again") == 1
    assert layout.checkpoint_steps(tmp_path) == [2]


def test_a_failed_run_keeps_its_steps_and_may_be_run_again(tmp_path, capsys):
    case = flow(output=tmp_path, force="sqrt(0.025 - t), 0", final_time=0.075)
    with pytest.raises(app.InputError, match="not finite"):
        app.run(case, verbose=True)
    assert layout.checkpoint_steps(tmp_path) == [2]
    assert capsys.readouterr().err.count("not a whole number of steps") == 2
    app.run(case.replace(force=None), verbose=True)
    assert capsys.readouterr().err.splitlines()[-1].startswith("warning, repeated: -final_time")
