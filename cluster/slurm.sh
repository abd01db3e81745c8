#!/usr/bin/env bash
#SBATCH --job-name=spgg --nodes=2 --ntasks-per-node=1 --cpus-per-task=8 --time=1:00:00
# Runs a study on a Ray of the job's own. With spgg's environment active:
#   sbatch --mem-per-cpu 2G [Slurm's other flags] cluster/slurm.sh python tune_jobs/punishment_grid.py
# If the job ends early, the same command resumes.
# No memory is asked for above, since Slurm would then refuse the other ways to ask, such as --mem.
set -euo pipefail
[ $# -gt 0 ] || { echo "usage: sbatch cluster/slurm.sh COMMAND..." >&2; exit 2; }

# Ray needs many open files, and Slurm hands on the limit of the shell that submitted the job.
raise_file_limit() {
  [ "$(ulimit -Sn)" -ge 65536 ] || ulimit -Sn 65536 2>/dev/null || ulimit -Sn "$(ulimit -Hn)"
}

# Runs on every node, until the job ends. The node of this script is Ray's head.
run_node() {
  set -euo pipefail
  raise_file_limit
  # Ray opens its folder to every user, so it gets one inside ours. Nodes that share /tmp find ours there already.
  mkdir -m 700 "$SPGG_FOLDER" 2>/dev/null || { [ -O "$SPGG_FOLDER" ] && [ ! -L "$SPGG_FOLDER" ]; } ||
    { echo "Cannot make the private folder $SPGG_FOLDER on $SLURMD_NODENAME." >&2; exit 1; }
  trap 'rm -rf "$SPGG_FOLDER"' EXIT
  # On TERM, Ray would spend half a minute trying to hand its work to the other nodes, which are ending too.
  trap 'exec 2>/dev/null; kill -KILL $(jobs -p) || true; exit 0' TERM

  local role
  if [ "$SLURMD_NODENAME" = "$SPGG_HEAD_NODE" ]; then
    role=(--head --node-ip-address="${RAY_ADDRESS%:*}" --port="${RAY_ADDRESS##*:}" --include-dashboard=false
      --ray-client-server-port="$SPGG_SPARE_PORT")
  else
    role=(--address="$RAY_ADDRESS")
    until ray health-check --address="$RAY_ADDRESS" 2>/dev/null; do sleep 1; done
  fi
  ray start --block "${role[@]}" --temp-dir="$SPGG_FOLDER/ray" \
    --num-cpus="$(python -P -m spgg.worker.slurm cpus)" --num-gpus="${SLURM_GPUS_ON_NODE:-0}" \
    --object-store-memory=500000000 --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0 &
  wait $!
}

stop_nodes() {
  # One task of an array has the number of the whole array, and scancel would signal them all by that number.
  local job=$SLURM_JOB_ID
  if [ -n "${SLURM_ARRAY_TASK_ID:-}" ]; then job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID; fi
  scancel --quiet --signal=TERM "$job" || kill "$srun_pid" 2>/dev/null || true
  wait
}

# A token, ports and a folder of its own keep this Ray apart from other jobs and other users.
head=$(python -P -m spgg.worker.slurm head)
read -r address port SPGG_SPARE_PORT RAY_AUTH_TOKEN <<<"$head"
SPGG_FOLDER=$(mktemp --dry-run /tmp/ray-XXXXXXXXXX)
export RAY_AUTH_MODE=token RAY_AUTH_TOKEN RAY_ADDRESS=$address:$port
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled:
export SPGG_FOLDER SPGG_SPARE_PORT SPGG_HEAD_NODE=$SLURMD_NODENAME
raise_file_limit

# One step covers all the nodes, so it can have all that the job was given, such as a total of --gpus.
# Slurm 22.05 does not hand --cpus-per-task on to srun.
srun --nodes="$SLURM_JOB_NUM_NODES" --ntasks="$SLURM_JOB_NUM_NODES" --ntasks-per-node=1 \
  --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --overlap --export=ALL --kill-on-bad-exit=0 --wait=0 \
  bash -c "$(declare -f raise_file_limit run_node); run_node" </dev/null >/dev/null &
srun_pid=$!
trap stop_nodes EXIT

until ray health-check --address="$RAY_ADDRESS" 2>/dev/null; do
  if ! kill -0 "$srun_pid" 2>/dev/null || [ "$SECONDS" -gt 600 ]; then
    echo "Ray did not start on $SPGG_HEAD_NODE." >&2
    exit 1
  fi
  sleep 1
done
timeout 300 python -c "import ray, time
ray.init(logging_level='error')
while len(ray.nodes()) < $SLURM_JOB_NUM_NODES: time.sleep(1)" || echo "Some nodes have not joined. Going on without them." >&2
"$@"
