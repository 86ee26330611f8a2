#!/usr/bin/env bash
# Install qlt and its development tools into .venv if need be, and run the tests. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/install.sh iqm ibm slurm bench dev
# glibc would hand the arrays of each step back to the system, and fetch them again page by page.
export MALLOC_TRIM_THRESHOLD_=268435456 MALLOC_MMAP_THRESHOLD_=33554432
PATH="$PWD/.venv/bin:$PATH" exec python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile "$@"
