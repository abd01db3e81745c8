#!/usr/bin/env bash
#SBATCH --job-name=spgg --nodes=2 --ntasks-per-node=1 --cpus-per-task=8 --mem-per-cpu=2G --time=1:00:00
# Runs a study on a Ray of the job's own. With spgg's environment active:
#   sbatch [Slurm's flags] cluster/slurm.sh python tune_jobs/punishment_grid.py
# If the job ends early, the same command resumes.
set -euo pipefail
[ $# -gt 0 ] || { echo "usage: sbatch cluster/slurm.sh COMMAND..." >&2; exit 2; }

# A token, ports and a folder of its own keep it apart from other jobs' Rays.
read -r head port spare RAY_AUTH_TOKEN < <(python -c "import os, secrets, socket
name = os.environ.get('SPGG_HEAD') or socket.gethostname()  # SPGG_HEAD: this node's name on another network
free = [socket.create_server(('', 0)) for _ in range(2)]
print(socket.gethostbyname(name), *(own.getsockname()[1] for own in free), secrets.token_hex(32))")
export RAY_AUTH_MODE=token RAY_AUTH_TOKEN RAY_ADDRESS=$head:$port RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled:
folder=$(mktemp -d /tmp/ray-XXXXXX)
trap 'scancel --quiet --signal=TERM "$SLURM_JOB_ID" || true; kill %1 2>/dev/null || true; wait; rm -rf "$folder"' EXIT

start='exec ray start --block --num-cpus="$SLURM_CPUS_ON_NODE" --num-gpus="${SLURM_GPUS_ON_NODE:-0}" \
  --object-store-memory=500000000 --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0 "$@"'
sh -c "$start" sh --head --node-ip-address="$head" --port="$port" --temp-dir="$folder" --include-dashboard=false \
  --ray-client-server-port="$spare" >/dev/null &
until ray health-check --address="$RAY_ADDRESS" 2>/dev/null; do kill -0 $!; sleep 1; done
if [ "$SLURM_JOB_NUM_NODES" -gt 1 ]; then
  others=$((SLURM_JOB_NUM_NODES - 1))
  srun --nodes=$others --ntasks=$others --exclude="$SLURMD_NODENAME" sh -c "$start" sh --address="$RAY_ADDRESS" >/dev/null &
fi
timeout 300 python -c "import ray, time
ray.init(logging_level='error')
while len(ray.nodes()) < $SLURM_JOB_NUM_NODES: time.sleep(1)" || echo "Some nodes have not joined. Going on without them." >&2
"$@"
