#!/usr/bin/env bash
# Build the wheel, install it into a new environment, and run qlt, qlt FILE and a sweep from an unrelated folder.
# The new environment borrows the dependencies of .venv, which saves installing them twice, but not its qlt.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
site_packages='import sysconfig; print(sysconfig.get_path("purelib"))'

# From a copy, so that nothing left over from an earlier build can slip into the wheel.
mkdir "$scratch/source" "$scratch/elsewhere"
cp -R conf qlt pyproject.toml README.md LICENSE "$scratch/source"
.venv/bin/python -m pip wheel --quiet --no-deps --wheel-dir "$scratch" "$scratch/source"
rm -rf "$scratch/source"

.venv/bin/python -m venv --without-pip "$scratch/venv"
.venv/bin/python -m pip --python "$scratch/venv/bin/python" install --quiet --no-deps "$scratch"/qlt-*.whl
.venv/bin/python -c "$site_packages" > "$("$scratch/venv/bin/python" -c "$site_packages")/dependencies.pth"

cd "$scratch/elsewhere"
PATH="$scratch/venv/bin:$PATH"
python -c 'import sys, qlt.conf; sys.exit(0 if qlt.conf.__file__.startswith(sys.prefix) else "not the wheel")'
qlt experiment=quick output_dir=simulated
qlt simulated/counts.csv bootstrap=none tracking=none output_dir=file
qlt --multirun experiment=quick seed=1,2 bootstrap=none tracking=none hydra/launcher=joblib output_dir=sweep
for result in mlflow.db {simulated,file,sweep/0,sweep/1}/{summary.json,report.html}; do
  [ -s "$result" ] || { echo "the installed wheel did not write $result" >&2; exit 1; }
done
echo "The wheel works."
