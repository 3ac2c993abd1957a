"""The job scripts, with stand-ins for SLURM's commands and the real program behind them."""

import os
import re
import signal
import subprocess
import sys

import pytest
from runs import flow_arguments, summary_of, table, wait_for
from support import ROOT, environment, finish


@pytest.fixture
def submit(tmp_path):
    """Starts a job script as SLURM would; ``calls`` gets a line for each SLURM command."""
    commands = tmp_path / "bin"
    commands.mkdir()
    for name, action in (("srun", 'exec "$@"'), ("scontrol", "")):
        (commands / name).write_text(f'#!/bin/sh\necho {name} "$@" >>calls\n{action}\n')
        (commands / name).chmod(0o755)

    def started(script, *arguments, **variables):
        env = environment(**{"SLURM_JOB_ID": "7", "PYTHON": sys.executable} | variables)
        env["PATH"] = f"{commands}{os.pathsep}{env['PATH']}"
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = ["bash", ROOT / "slurm" / script, *arguments]
        return subprocess.Popen(command, cwd=tmp_path, env=env, start_new_session=True, **pipes)

    return started


def calls(folder):
    return (folder / "calls").read_text().splitlines()


def test_a_warned_job_requeues_and_goes_on_and_a_cancelled_one_does_not(tmp_path, submit):
    folder = tmp_path / "run 1"
    arguments = flow_arguments(output="run 1", final_time=1e4, output_every=0)
    job = submit("solve.sbatch", *arguments)
    history = folder / "history.csv"
    wait_for(lambda: history.exists() and history.read_text().count("\n") > 1, job)
    job.send_signal(signal.SIGUSR1)
    assert finish(job).returncode == 75
    assert calls(tmp_path)[-1] == "scontrol requeue 7"
    first = summary_of(folder)["steps"]

    size = history.stat().st_size
    job = submit("solve.sbatch", *arguments, SLURM_RESTART_COUNT="1")
    wait_for(lambda: history.stat().st_size > size, job)
    os.killpg(job.pid, signal.SIGTERM)
    assert finish(job).returncode == 75
    assert calls(tmp_path)[-1].endswith("-restart run 1")
    steps = table(history)["step"].tolist()
    assert len(steps) > first
    assert steps == [*range(1, summary_of(folder)["steps"] + 1)]


def test_another_run_s_folder_is_not_resumed_and_a_failure_is_not_requeued(tmp_path, submit):
    (tmp_path / "results-7").mkdir()
    (tmp_path / "results-7" / "case.opts").touch()
    assert finish(submit("solve.sbatch", "-dt", "1", PYTHON="false")).returncode == 1
    assert calls(tmp_path) == ["srun false -m polystokes -dt 1 -output results-7"]


def test_a_turn_that_takes_no_step_is_not_requeued(tmp_path, submit):
    program = tmp_path / "stops"
    program.write_text("#!/bin/sh\nexit 75\n")
    program.chmod(0o755)
    done = finish(submit("solve.sbatch", PYTHON=str(program)))
    assert (done.returncode, len(calls(tmp_path))) == (75, 1)
    assert "longer --time" in done.stderr


def test_a_task_of_an_array_requeues_only_itself_whatever_the_launcher_says(tmp_path, submit):
    saved = "results-7_3/checkpoints/step_000001"
    program = tmp_path / "stops"
    program.write_text(
        f"#!/bin/sh\nmkdir -p {saved}; touch {saved}/checkpoint.json; sleep 0.05\n"
        """echo '"status": "stopped"' >results-7_3/polystokes.json; exit 143\n"""
    )
    program.chmod(0o755)
    array = {"SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "3"}
    assert finish(submit("solve.sbatch", PYTHON=str(program), **array)).returncode == 75
    assert calls(tmp_path)[-1] == "scontrol requeue 7_3"


def test_the_command_line_alone_sets_the_number_of_tasks():
    scripts = [path.read_text() for path in ROOT.glob("slurm/*.sbatch")]
    assert scripts and not any(
        re.search(r"(?m)^#SBATCH +(-n|-N|--ntasks|--nodes)", s) for s in scripts
    )


def test_each_array_task_takes_one_mesh_and_a_single_job_all(tmp_path, submit):
    for task, status in (("1", 0), ("", 0), ("2", 1)):
        variables = {"CELLS": "50,100", "SLURM_ARRAY_TASK_ID": task, "PYTHON": "true"}
        assert finish(submit("tables.sbatch", "-samples", "1", **variables)).returncode == status
    command = "srun true -m polystokes tables -samples 1 -cells {} -output results-tables"
    assert calls(tmp_path) == [command.format("100"), command.format("50,100")]
