"""``Reconstruction``: what the three stages of one estimator give, before the tests that all estimators share."""

from dataclasses import dataclass

from qlt.arrays import Array
from qlt.estimates import Convergence
from qlt.estimators.results import Maps, Spam
from qlt.inference.results import BootstrapRecord, GeneratorTerms, StepComparison

BROKEN = "the counts at this time, or next to it, are broken"
"""This is a reason for an undetermined generator. The device model warns of it."""


@dataclass(frozen=True)
class Reconstruction:
    """The fields mean what those of ``Analysis`` do."""

    spam: Spam
    maps: Maps
    times: Array
    generators: Array
    undetermined: tuple[str, ...]
    r2: Array
    terms: GeneratorTerms
    convergence: Convergence
    bootstrap: BootstrapRecord | None = None
    dt_comparison: StepComparison | None = None
    warnings: tuple[str, ...] = ()
    """These are the warnings of the generator's stage; ``spam`` and ``maps`` carry their own."""
