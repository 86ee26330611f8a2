#!/usr/bin/env bash
# Install qlt and its development tools into .venv if need be, and run the tests. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/install.sh iqm ibm slurm bench dev
PATH="$PWD/.venv/bin:$PATH" exec python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile "$@"
