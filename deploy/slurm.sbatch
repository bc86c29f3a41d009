#!/usr/bin/env bash
#SBATCH --job-name=hypocloud
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
#SBATCH --mem-per-cpu=1500M
#SBATCH --time=02:00:00
#SBATCH --signal=B:TERM@60
#
# usage: sbatch deploy/slurm.sbatch STUDY OUT_DIR [more options of `hypocloud run`]
# hypocloud's .venv/bin must be on the PATH, and OUT_DIR on a file system that all nodes share.
# If the time runs out, submit the same line again: it resumes.
set -euo pipefail
study=${1:?give the study file}
out=${2:?give the output folder}
shift 2

RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9 OMP_NUM_THREADS=1

# The head gets a home of its own: with this file in it, Ray asks no cloud metadata service who it is.
scratch=$(mktemp -d /tmp/hc-XXXXXX)
echo '{}' >"$scratch/ray_bootstrap_config.yaml"
export XDG_CACHE_HOME=${XDG_CACHE_HOME:-$HOME/.cache}
export AWS_SHARED_CREDENTIALS_FILE=${AWS_SHARED_CREDENTIALS_FILE:-$HOME/.aws/credentials}

steps=()
finish() {
  kill "${steps[@]}" 2>/dev/null || true
  wait
  rm -rf "$scratch"
}
trap finish EXIT

# This script runs on the first node.
mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
head_ip=$(python -c 'import socket, sys; print(socket.gethostbyname(sys.argv[1]))' "${nodes[0]}")
port=$((20000 + SLURM_JOB_ID % 10000))
cpus=${SLURM_CPUS_PER_TASK:-1}
# Ray would otherwise size its object store by the node's memory, not the job's.
sizes=(--num-cpus="$cpus" --object-store-memory=$((1500000000 + 300000000 * cpus)) --block)

srun --nodes=1 --ntasks=1 --cpus-per-task="$cpus" --nodelist="${nodes[0]}" env HOME="$scratch" \
  ray start --head --node-ip-address="$head_ip" --port="$port" --include-dashboard=false --temp-dir="$scratch" "${sizes[@]}" &
steps+=($!)
for _ in {1..120}; do
  if (: >"/dev/tcp/$head_ip/$port") 2>/dev/null; then break; fi
  sleep 1
done
for node in "${nodes[@]:1}"; do
  srun --nodes=1 --ntasks=1 --cpus-per-task="$cpus" --nodelist="$node" ray start --address="$head_ip:$port" "${sizes[@]}" &
  steps+=($!)
done

# Nodes that are still starting get work as they join.
hypocloud run "$study" --out "$out" --address "$head_ip:$port" "$@" &
driver=$!
trap 'kill "$driver"; wait "$driver"' TERM
wait "$driver"
