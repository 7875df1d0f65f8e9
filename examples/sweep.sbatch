#!/bin/bash
# Runs a sweep on a Ray cluster that spans a Slurm allocation. See docs/clusters.md.
#
#   sbatch sweep.sbatch OUT [GRID] [other options of m4mr sweep]
#
# Submit it from a shell in which `m4mr` and `ray` are found. OUT is the folder for the results.
# With M4MR_COMMAND=benchmark in the environment, it runs `m4mr benchmark` instead.
#
#SBATCH --job-name=m4mr
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --time=4:00:00
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
#SBATCH --no-kill
#SBATCH --open-mode=append
set -euo pipefail
out=${1:?Give the folder for the results.}
shift
if [[ $out == *://* ]]; then
    echo "A requeued job can't look into $out. Give a folder that every node can see." >&2
    exit 2
fi

# USR1 is Slurm's warning that time is nearly up, which only this shell gets. TERM means that the
# job is being cancelled or preempted, and then Slurm decides whether it runs again.
sweep_pid=
out_of_time=false
stop_sweep() { [[ -z $sweep_pid ]] || kill -TERM "$sweep_pid" 2>/dev/null || true; }
trap 'out_of_time=true; stop_sweep' USR1
trap 'if [[ -z $sweep_pid ]]; then exit 143; fi; stop_sweep' TERM

# The token, the folder and the ports are this job's own, since other jobs may share its nodes.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
export RAY_TMPDIR=/tmp/m4mr-$SLURM_JOB_ID-${SLURM_RESTART_COUNT:-0}
port=$((20000 + SLURM_JOB_ID % 5000 * 2))
node_options=(--block --num-cpus "$SLURM_CPUS_PER_TASK" --min-worker-port 0 --max-worker-port 0)

# Slurm sends TERM to every process. The head blocks it, so that the sweep has time to export.
python -c '
import os, signal, sys
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
os.execvp("ray", sys.argv[1:])' \
    ray start --head --port $port --ray-client-server-port $((port + 1)) "${node_options[@]}" &
head_pid=$!
trap 'kill -KILL $head_pid 2>/dev/null || true' EXIT
address_file=$RAY_TMPDIR/ray/ray_current_cluster
until [[ -s $address_file ]]; do
    kill -0 $head_pid  # The job ends here if the head did not start.
    sleep 1
done
address=$(<"$address_file")

# Each other node has a step of its own, so that losing one leaves the rest.
for node in $(scontrol show hostnames "$SLURM_JOB_NODELIST"); do
    if [[ $node != "$SLURMD_NODENAME" ]]; then
        srun --nodelist "$node" --nodes 1 --ntasks 1 --cpus-per-task "$SLURM_CPUS_PER_TASK" \
            --chdir /tmp ray start --address "$address" "${node_options[@]}" &
    fi
done

if [[ -e $out/sweep.json ]]; then
    set -- "$@" --resume
fi
m4mr "${M4MR_COMMAND:-sweep}" "$@" --address "$address" --out "$out" &
sweep_pid=$!
if $out_of_time; then
    stop_sweep
fi
# A signal ends `wait` early, so wait until the sweep has gone.
while kill -0 $sweep_pid 2>/dev/null; do
    wait $sweep_pid || true
done
status=0
wait $sweep_pid || status=$?

if $out_of_time && ((status > 128)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
