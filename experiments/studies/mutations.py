"""Put each fault of mutants.py into a copy of the code, and run the one test that should catch it."""

import argparse
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from experiments.studies.mutants import MUTANTS, Mutant

ROOT = Path(__file__).parents[2]


def passes(copy: Path, tests: Sequence[str]) -> bool:
    # Bytecode is stamped to the second, so a cached module could hide a mutant.
    command = [sys.executable, "-B", "-m", "pytest", "-xq", *(f"tests/{test}" for test in tests)]
    run = subprocess.run(command, cwd=copy, capture_output=True, text=True)
    if run.returncode not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED):
        raise SystemExit(f"The tests could not run:\n{run.stdout}{run.stderr}")
    return run.returncode == pytest.ExitCode.OK


def survives(copy: Path, mutant: Mutant) -> bool:
    path = copy / "qlt" / mutant.file
    source = path.read_text()
    path.write_text(source.replace(mutant.right, mutant.wrong))
    survived = passes(copy, [mutant.test])
    path.write_text(source)
    return survived


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the number of survivors."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the faults whose name contains this")
    only = parser.parse_args(arguments).only
    if not (chosen := {name: mutant for name, mutant in MUTANTS.items() if only in name}):
        parser.error(f"no fault's name contains {only!r}")
    with TemporaryDirectory() as folder:
        copy, survivors = Path(folder), 0
        for part in ("qlt", "tests", "experiments"):
            shutil.copytree(ROOT / part, copy / part, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", copy)
        if not passes(copy, sorted({mutant.test for mutant in chosen.values()})):
            raise SystemExit("A test fails without any fault, so its failure would prove nothing.")
        for name, mutant in chosen.items():
            survivors += (survived := survives(copy, mutant))
            print(f"{'SURVIVED' if survived else 'caught':10}{name}", flush=True)
    return survivors


if __name__ == "__main__":
    sys.exit(main())
