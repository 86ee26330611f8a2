#!/usr/bin/env bash
# Run the tests on the lowest versions that pyproject.toml accepts. Arguments go to pytest.
# EXTRAS names the extras, whose own needs may raise a version: try EXTRAS= too. PYTHON chooses the interpreter.
# The environment takes several GB. It is kept in LOWEST_VENV if that is set.
set -euo pipefail
cd "$(dirname "$0")/.."
venv=${LOWEST_VENV:-$(mktemp -d)}
[ -n "${LOWEST_VENV:-}" ] || trap 'rm -rf "$venv"' EXIT
extras=${EXTRAS-iqm,ibm,slurm}

"${PYTHON:-python3}" -m venv "$venv"
export PATH="$venv/bin:$PATH" VIRTUAL_ENV="$venv"
python -m pip install --quiet uv
uv pip install --quiet --upgrade --resolution lowest-direct --editable ".${extras:+[$extras]}"
uv pip freeze --quiet --exclude-editable > "$venv/lowest.txt"
uv pip install --quiet --constraint "$venv/lowest.txt" hypothesis pytest qutip
echo "The versions are in $venv/lowest.txt" >&2
python -m pytest "$@"
