#!/bin/bash
# A study on one node, which goes on after a time limit, a preemption or a failed node.
#
#   sbatch cluster/configs/slurm-one-node.sh study.toml outputs/study [more options of `stopline run`]
#
# Submit it where `stopline` is on the PATH. The output must be on a shared disk, or on S3.
# Stopline takes its CPUs and memory from the allocation, and its Ray stays on the node's loopback.
#
#SBATCH --job-name=stopline
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
set -u
spec=${1:?give a spec and an output folder} output=${2:?give an output folder}
most_requeues=20 # so that a study that gets nowhere does not use up your account

near_the_limit=false
trap 'near_the_limit=true; kill -TERM "$driver"' USR1
trap : TERM # SLURM sends it to the driver too, which needs a moment to save

stopline run "$spec" --output "$output" --continue --address local "${@:3}" &
driver=$!
while kill -0 "$driver" 2>/dev/null; do wait "$driver"; done # a signal ends `wait` early
wait "$driver"
status=$?

# From 128 up, a signal ended the run. A finished one is not requeued, nor one that failed or was cancelled.
if $near_the_limit && ((status >= 128 && ${SLURM_RESTART_COUNT:-0} < most_requeues)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
