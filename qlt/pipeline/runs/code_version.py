"""Which code is installed. The version number alone would miss an upgrade from one commit to the next."""

import hashlib
from functools import cache
from importlib import metadata
from pathlib import Path

PACKAGE = Path(__file__).parents[2]


def code_version() -> str:
    """Return the version number, and a hash of the package's code and templates that is the same wherever they lie."""
    return f"{metadata.version('qlt')} {_hash_of(PACKAGE)}"


@cache
def _hash_of(package: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted([*package.rglob("*.py"), *package.rglob("*.html")], key=Path.as_posix):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
