"""Copies ``planner`` and ``sequences`` from ``params.yaml`` to a file on which DVC's stage ``acquire`` depends.

DVC refuses to watch a key that is absent, as these are from the ``params.yaml`` of earlier versions.
"""

import json
from contextlib import suppress
from pathlib import Path

import yaml

from qlt.atomic import write_text
from qlt.counts.sequences import FREE
from qlt.pipeline.runs.folder import DVC_FOLDER


def write_request() -> None:
    request = None
    with suppress(OSError, ValueError, yaml.YAMLError, AttributeError):  # The next stage says what is wrong.
        params = yaml.safe_load(Path("params.yaml").read_bytes())
        request = params.get("planner")
        if params.get("sequences", [FREE]) != [FREE]:
            request = {"planner": request, "sequences": params["sequences"]}
    write_text(DVC_FOLDER / "request.txt", json.dumps(request, sort_keys=True, default=str) + "\n")


if __name__ == "__main__":
    write_request()
