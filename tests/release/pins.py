"""Where scripts/pin_release.py puts what each release wrote. Nothing in there is edited by hand."""

from pathlib import Path

from tests.pipeline.helpers import snapshot

RELEASES = sorted((Path(__file__).parent / "pinned").glob("*/"))
assert RELEASES


def paid_for(folder):
    kept = ("counts", "acquisition", "plan.json")
    return {name: content for name, content in snapshot(folder).items() if any(word in name for word in kept)}
