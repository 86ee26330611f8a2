"""Where scripts/pin_release.py puts what each release wrote. Nothing in there is edited by hand."""

from pathlib import Path

RELEASES = sorted((Path(__file__).parent / "pinned").glob("*/"))
assert RELEASES
