#!/usr/bin/env bash
# Build the wheel, install it into a new environment, and run a DVC project, qlt FILE and a sweep elsewhere.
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
export DVC_NO_ANALYTICS=true DVC_SITE_CACHE_DIR="$scratch/dvc_cache"

git init --quiet
git config user.name test
git config user.email test@example.org
qlt init
# An option as Windows PowerShell saves it.
mkdir conf/experiment
printf 'source:\n  qubits: 1\nshots: 777\n' | iconv -t UTF-16 > conf/experiment/mine.yaml
git add --all
git commit --quiet --message "Start"
python -m dvc exp run -S experiment=mine -S bootstrap=none
grep -qx "shots: 777" outputs/dvc/config.yaml

echo "# a later version" >> "$(python -c 'import qlt.seeds; print(qlt.seeds.__file__)')"
ran=$(python -m dvc repro fit | sed -n "s/^Running stage '\(.*\)'.*/\1/p" | xargs)
[ "$ran" = "version fit" ] || { echo "an upgrade must only fit again, but ran: $ran" >&2; exit 1; }

qlt sample
brief=(bootstrap=none tracking=none report=false)
qlt outputs/dvc/counts.csv "${brief[@]}" output_dir=file
qlt --multirun experiment=quick seed=1,2 "${brief[@]}" hydra/launcher=joblib output_dir=sweep
for result in mlflow.db outputs/dvc/report.html {outputs/dvc,file,sweep/0,sweep/1}/summary.json; do
  [ -s "$result" ] || { echo "the installed wheel did not write $result" >&2; exit 1; }
done
echo "The wheel works."
