"""Where a result came from."""

import json
import platform
import subprocess
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from qlt.pipeline.config.schema import Config
from qlt.pipeline.runs.folder import COUNTS
from qlt.pipeline.runs.identity import file_hash

_PACKAGES = ("qlt", "numpy", "scipy", "torch", "qiskit", "qiskit-aer", "iqm-client")


def provenance(config: Config, folder: Path) -> dict[str, str]:
    """Return the facts that end a report. Without a clock time or a path, the same seed gives the same report."""
    return {
        "SHA-256 of counts.csv": file_hash(folder / COUNTS),
        "Seed": str(config.seed),
        "Estimator": repr(config.estimator).removesuffix("()"),
        "Optimizer": repr(config.optimizer).removesuffix("()"),
        "Kraus rank": str(config.maps.rank or "full"),
        "Bootstrap samples": str(config.bootstrap.samples),
        "Versions": ", ".join(f"{name} {version}" for name, version in versions().items()),
    }


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def git_commit(folder: Path) -> str | None:
    """Return the commit that is checked out around ``folder``, if it lies in a repository."""
    return _git(folder, "rev-parse", "HEAD")


def git_is_dirty(folder: Path) -> bool:
    return bool(_git(folder, "--no-optional-locks", "status", "--porcelain", "--untracked-files=no"))


def qlt_commit() -> str | None:
    """Return the commit of qlt itself, whether it runs from a clone or was installed from a git URL."""
    root = Path(__file__).parents[3]
    if (root / ".git").exists():
        return git_commit(root)
    with suppress(metadata.PackageNotFoundError):
        origin = json.loads(metadata.distribution("qlt").read_text("direct_url.json") or "{}")
        return origin.get("vcs_info", {}).get("commit_id")
    return None


def _git(folder: Path, *arguments: str) -> str | None:
    try:
        done = subprocess.run(["git", *arguments], cwd=folder, capture_output=True, timeout=10, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout.decode(errors="replace").strip()
