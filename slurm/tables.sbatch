#!/bin/bash
# The paper's tables as an array job, with one task for each mesh. The same script as a single job
# then finds every entry done, and merges them into tables.json, the Markdown tables and the plot.
#
#   job=$(sbatch --parsable --array 0-3 slurm/tables.sbatch)
#   sbatch --dependency "afterok:$job" slurm/tables.sbatch
#
# CELLS lists the meshes, one for each index of the array, and OUTPUT is the folder that all share.
# Arguments go to `polystokes tables`; give both jobs the same ones. A task that ran out of time
# goes on from where it was when it is submitted again. PYTHON and LAUNCH are as in solve.sbatch.
#
#SBATCH --job-name=polystokes-tables
#SBATCH --time=8:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -eu

# Load your site's modules here.

if [ -x .venv/bin/python ]; then PYTHON=${PYTHON:-.venv/bin/python}; fi
read -ra launch <<<"${LAUNCH:-srun}"
export SLURM_KILL_BAD_EXIT=1 # one rank's death ends the others

cells=${CELLS:-100,200,400,800}
if [ -n "${SLURM_ARRAY_TASK_ID:-}" ]; then
    IFS=, read -ra meshes <<<"$cells"
    cells=${meshes[$SLURM_ARRAY_TASK_ID]:?"CELLS=$cells has no mesh for this index of --array"}
fi
exec "${launch[@]}" "${PYTHON:-python3}" -m polystokes tables "$@" -cells "$cells" -output "${OUTPUT:-results-tables}"
