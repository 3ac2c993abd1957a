#!/bin/bash
# One case, in as many turns as it needs: near its time limit the job writes a checkpoint, requeues
# itself, and goes on when it next starts.
#
#   sbatch --nodes 4 --ntasks-per-node 32 --time 4:00:00 slurm/solve.sbatch -case cylinder -output run1
#
# PYTHON is the interpreter (default: .venv/bin/python if it is here, else python3), and LAUNCH
# starts the ranks (default: srun; perhaps "srun --mpi=pmix" or mpirun at your site).
#
# No line here may set the number of tasks: it would beat --ntasks-per-node on the command line.
#SBATCH --job-name=polystokes
#SBATCH --time=1:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# The warning must leave time for a checkpoint, and for one step of a direct solver.
#SBATCH --signal=B:USR1@300
set -u

# Load your site's modules here.

[ -x .venv/bin/python ] && PYTHON=${PYTHON:-.venv/bin/python}
read -ra launch <<<"${LAUNCH:-srun}"
# Otherwise the others wait for a rank that was killed, for lack of memory say, until the time is up.
export SLURM_KILL_BAD_EXIT=1

# In an array, one task's SLURM_JOB_ID is the whole array's too, so a task goes by its index.
job=$SLURM_JOB_ID
[ -z "${SLURM_ARRAY_TASK_ID:-}" ] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID

output='' restart='' previous=''
for word in "$@"; do
    case $previous in
        -output | --output) output=$word ;;
        -restart | --restart) restart=$word ;;
    esac
    case $word in
        -output=* | --output=*) output=${word#*=} ;;
        -restart=* | --restart=*) restart=${word#*=} ;;
    esac
    previous=$word
done
output=${output:-${restart:-results-$job}}

# A case.opts that is older than this job's first start is another run's, and is not resumed.
first_start=.polystokes-job-$job
[ "${SLURM_RESTART_COUNT:-0}" -gt 0 ] && [ -e "$first_start" ] || touch "$first_start"

turn_start=$first_start.turn
touch "$turn_start"

saved_step() {
    printf '%s\n' "$output"/checkpoints/step_*/checkpoint.json |
        sed -n 's|.*/step_0*\([0-9][0-9]*\)/checkpoint.json|\1|p' | sort -n | tail -n 1
}
resume=() before=0
if [ "$output/case.opts" -nt "$first_start" ]; then
    resume=(-restart "$output")
    before=$(saved_step)
fi

"${launch[@]}" "${PYTHON:-python3}" -m polystokes "$@" -output "$output" ${resume[@]+"${resume[@]}"} &
launcher=$!

# SLURM sends SIGTERM to the ranks itself, when it cancels or preempts the job.
terminated=false
trap 'interrupted=true; kill -USR1 "$launcher" 2>/dev/null' USR1
trap 'interrupted=true; terminated=true' TERM
interrupted=true
while $interrupted; do # a signal ends the wait, but not the run
    interrupted=false
    wait "$launcher"
    status=$?
done

# The launcher may report a rank that it killed as the others left, in place of their 75.
if [ "$status" -ne 0 ] && [ "$output/polystokes.json" -nt "$turn_start" ] &&
    grep -q '"status": "stopped"' "$output/polystokes.json"; then
    status=75
fi
rm -f "$turn_start"

if $terminated; then
    exit "$status"
elif [ "$status" -eq 75 ]; then
    after=$(saved_step)
    if [ "${after:-0}" -gt "${before:-0}" ]; then
        echo "requeueing job $job to go on in $output"
        scontrol requeue "$job" ||
            echo "SLURM would not requeue the job; submit it again with -restart $output" >&2
        exit "$status"
    fi
    echo "not requeueing: this turn ended before its first step; give a longer --time" >&2
fi
rm -f "$first_start"
exit "$status"
