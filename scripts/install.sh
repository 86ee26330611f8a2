#!/usr/bin/env bash
# Create .venv and install qlt at the versions in constraints.txt. Usage: scripts/install.sh [EXTRA...]
# PYTHON chooses the interpreter. Nothing is installed twice.
set -euo pipefail
cd "$(dirname "$0")/.."

if [ ! -x .venv/bin/pip ]; then
  python=${PYTHON:-python3}
  if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "qlt needs Python 3.11 or newer: name one with PYTHON=/path/to/python" >&2
    exit 1
  fi
  "$python" -m venv .venv
fi

extras=$(IFS=,; echo "$*")
wanted="$(cat pyproject.toml constraints.txt | cksum) [$extras]"
if ! grep -qsxF "$wanted" .venv/installed.txt; then
  echo "Installing qlt into .venv. The first time takes a few minutes." >&2
  .venv/bin/python -m pip install --quiet --no-compile --constraint constraints.txt --editable ".${extras:+[$extras]}"
  # pip would compile on one core. Some packages ship templates that are not valid Python, so errors do not count.
  .venv/bin/python -W ignore -m compileall -qq -j 0 -x '/tests/' .venv/lib || true
  echo "$wanted" >> .venv/installed.txt
fi
