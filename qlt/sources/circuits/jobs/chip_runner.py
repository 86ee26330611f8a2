"""The released path of what ``runner`` and ``files`` now do."""

from qlt.sources.circuits.jobs.runner import Runner as Runner
