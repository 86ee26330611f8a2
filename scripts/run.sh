#!/usr/bin/env bash
# Install qlt into .venv if need be, and run it. Arguments go to qlt; with none it runs the paper's benchmark.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
"$root/scripts/install.sh" iqm ibm slurm
exec "$root/.venv/bin/qlt" "$@"
