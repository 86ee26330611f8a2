"""Rewrite tests/release/pinned/COMMIT with what that commit's own code writes and offers."""

import argparse
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--tree", type=Path, help="a folder that holds the commit already; by default git unpacks it")
    arguments = parser.parse_args()
    name = git("rev-parse", "--verify", f"{arguments.commit}^{{commit}}").decode()[:7]
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary).resolve()
        tree = arguments.tree.resolve() if arguments.tree else unpack(name, scratch / "tree")
        record(tree, scratch / "installed", scratch / "pinned")
        target = ROOT / "tests" / "release" / "pinned" / name
        shutil.rmtree(target, ignore_errors=True)
        shutil.copytree(scratch / "pinned", target)
    print(f"Wrote {target.relative_to(ROOT)}")


def git(*arguments: str) -> bytes:
    done = subprocess.run(["git", *arguments], cwd=ROOT, stdout=subprocess.PIPE)
    return done.stdout if done.returncode == 0 else sys.exit(done.returncode)


def unpack(commit: str, tree: Path) -> Path:
    with tarfile.open(fileobj=io.BytesIO(git("archive", commit))) as archive:
        archive.extractall(tree, filter="data")
    return tree


def record(tree: Path, installed: Path, pinned: Path) -> None:
    # Laid out as in the wheel, or an editable install would lend its own qlt.conf to the old code.
    shutil.copytree(tree / "qlt", installed / "qlt")
    shutil.copytree(tree / "conf", installed / "qlt" / "conf")
    shutil.copy(tree / "tests" / "backends" / "stand_in.py", installed)
    pinned.mkdir()
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("IQM_", "DVC_", "MLFLOW_"))}
    command = [sys.executable, str(ROOT / "scripts" / "pinning" / "record.py"), str(tree), str(installed)]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])  # or qlt init names this Python
    subprocess.run(command, cwd=pinned, env={**inherited, "PYTHONPATH": str(installed), "PATH": path}, check=True)


if __name__ == "__main__":
    main()
