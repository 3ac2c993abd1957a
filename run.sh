#!/usr/bin/env bash
# Set up whatever is missing, then run polystokes. docs/install.md has the details.
#
#   ./run.sh [ARGS...]       mpirun -n $NP python -m polystokes ARGS...; the default case with no ARGS
#   ./run.sh test [ARGS...]  ruff, mypy and pytest ARGS...; --quick leaves out slow and MPI tests
#   ./run.sh setup           only set up
#
#   NP=2  PETSC_FROM=system|apt|pip  VENV=.venv  PYTHON=python3  MPIRUN=mpirun
set -euo pipefail

root=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
venv=${VENV:-$root/.venv}
[[ $venv == /* ]] || venv=$PWD/$venv
python=$venv/bin/python
ranks=${NP:-2}

# shellcheck source=scripts/setup.sh
source "$root/scripts/setup.sh"

[[ $ranks =~ ^[1-9][0-9]{0,8}$ ]] || die "NP must be a number of ranks, not '$ranks'"
[[ ${PETSC_FROM:-} =~ ^(system|apt|pip|)$ ]] ||
    die "PETSC_FROM must be system, apt or pip, not '$PETSC_FROM'"

is_set_up || set_up </dev/null >&2
export PATH=$venv/bin:$PATH

# Open MPI has a slot for each physical core that this process may use.
cores() {
    local allowed physical
    allowed=$(env -u OMP_NUM_THREADS -u OMP_THREAD_LIMIT nproc 2>/dev/null || echo 1)
    physical=$(lscpu -p=CORE,SOCKET 2>/dev/null | grep -v '^#' | sort -u | wc -l) || physical=1
    echo $((physical < allowed ? physical : allowed))
}

# Open MPI's mpirun answers Ctrl-C, a hang-up and SIGTERM by killing its ranks a second later, which
# is too soon for a checkpoint. So it runs out of the terminal's reach, and gets SIGUSR1 in their place.
supervise() {
    local job status=0 waiting=true asked=false tie=()
    ! setpriv --pdeathsig TERM true 2>/dev/null || tie=(setpriv --pdeathsig TERM)
    set -m
    ${tie[@]+"${tie[@]}"} "$@" </dev/null &
    job=$!
    set +m
    trap 'waiting=true; kill -USR1 $job 2>/dev/null || true' USR1 USR2 HUP TERM
    trap 'waiting=true; interrupt || true' INT
    trap 'waiting=true; kill -TSTP $job; kill -STOP $$; kill -CONT $job' TSTP
    while $waiting; do # a signal ends the wait, but not the run
        waiting=false status=0
        wait "$job" || status=$?
    done
    [[ $asked != twice ]] || exit 130
    [[ $status =~ ^(0|2|3|4|75)$ || ${MPIRUN:-} ]] ||
        say "the run ended with status $status; with MPIRUN=$1 the launcher adds its own report"
    exit "$status"
}

interrupt() {
    if [[ $asked == false ]]; then
        asked=true
        say "stopping with a checkpoint; Ctrl-C again ends at once"
        kill -USR1 "$job"
    else
        asked=twice
        pkill -KILL -P "$job" || kill -TERM "$job"
    fi
}

launch() {
    local mpirun=("${MPIRUN:-$(recorded mpirun)}")
    command -v "${mpirun[0]}" >/dev/null ||
        die "there is no ${mpirun[0]}; load your MPI, name its launcher in MPIRUN, or use NP=1"
    [[ $("${mpirun[0]}" --version 2>&1) =~ Open\ MPI|OpenRTE ]] ||
        exec "${mpirun[@]}" -n "$ranks" "$@"
    ((EUID != 0)) || export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    ((ranks <= ${SLURM_NTASKS:-$(cores)})) || mpirun+=(--oversubscribe)
    [[ ${MPIRUN:-} ]] || mpirun+=(--quiet) # its banner would follow our own message
    supervise "${mpirun[@]}" -n "$ranks" "$@"
}

case ${1:-} in
setup)
    say "ready: $python -m polystokes"
    ;;
test)
    shift
    [[ ${1:-} != --quick ]] || set -- -m "not slow and not mpi" "${@:2}"
    cd "$root"
    "$python" -m ruff check .
    "$python" -m ruff format --check .
    "$python" -m mypy
    exec "$python" -m pytest -n "$(cores)" --dist loadfile "$@"
    ;;
*)
    export PYTHONSAFEPATH=1 # modules that lie where the user stands are not ours
    if ((ranks == 1)) || [[ ${1:-} =~ ^(mesh|plot|compile|help|-h|--?help|--?version)$ ]]; then
        exec "$python" -m polystokes "$@"
    fi
    launch "$python" -m polystokes "$@"
    ;;
esac
