"""What the first two stages return."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from qlt.arrays import Array
from qlt.counts.settings import born_probabilities
from qlt.estimates import Convergence
from qlt.estimators.spam.model import SpamModel, to_coordinates


@dataclass(frozen=True)
class Spam:
    """State preparation and measurement."""

    rho: Array
    """The initial state, (d, d)."""
    povm: Array
    """One effect for each outcome, (d, d, d)."""
    r2: float = float("nan")
    """The R2 of the calibration's frequencies; NaN without calibration."""
    origin: str = "given"
    """``calibration``, ``time_zero`` (the rows at time 0 calibrated), ``ideal`` (assumed) or ``given``."""
    gauge: str = ""
    """The rule, in words, that split the loss of contrast between ρ0 and the POVM."""
    convergence: Convergence = field(default_factory=Convergence)
    warnings: tuple[str, ...] = ()
    errors: Array | None = None
    """A few draws of the statistical error of ρ0 and of each effect, in the Pauli basis, (m, 1 + d, d²)."""
    pulses: Array | None = None
    """The errors of the preparation and basis pulses, as in ``qlt.counts.pulses``, (n, 7, 2); None if perfect."""
    pulse_errors: Array | None = None
    """The pulses' statistical error in each draw of ``errors``, (m, n, 7, 2)."""

    @cached_property
    def model(self) -> SpamModel:
        coordinates = to_coordinates(self.rho, self.povm)
        return (
            SpamModel.with_perfect_pulses(coordinates) if self.pulses is None else SpamModel(coordinates, self.pulses)
        )

    @property
    def changes(self) -> tuple[Array, Array] | None:
        """The draws of ``errors`` as changes of A and B; None unless SPAM was measured."""
        if self.errors is None or self.origin == "ideal":
            return None
        return self.model.changes(self.errors, np.zeros(1) if self.pulse_errors is None else self.pulse_errors)

    @property
    def states(self) -> Array:
        """The matrix A holds every prepared state in the Pauli basis, (6ⁿ, d²)."""
        return self.model.rows[0]

    @property
    def effects(self) -> Array:
        """The matrix B holds every effect of every basis in the Pauli basis, (3ⁿ d, d²)."""
        return self.model.rows[1]

    def probabilities(self, ptm: Array | None = None) -> Array:
        """Return what these states and effects give around the maps (..., d², d²), or around nothing: (..., 6ⁿ, 3ⁿ,
        d)."""
        return born_probabilities(self.states, self.effects, ptm)


@dataclass(frozen=True)
class Maps:
    """The CPTP map at every measured time."""

    times: Array
    """The times ascend, (T,)."""
    ptm: Array
    """The Pauli transfer matrices, (T, d², d²)."""
    r2: Array
    """The R2 of the frequencies, (T,)."""
    chi2: Array
    """The weighted sum of squared residuals, (T,)."""
    dof: Array
    """The mean of ``chi2`` under shot noise and the uncertainty of SPAM, (T,)."""
    p_value: Array
    """It is small where noise cannot explain the residuals; NaN where the map is undetermined or no freedom is left,
    (T,)."""
    rank: Array
    """The Kraus rank that the fit was allowed, (T,)."""
    determined: Array
    """Whether the settings fix every element of the map, bool (T,)."""
    convergence: Convergence = field(default_factory=Convergence)
    warnings: tuple[str, ...] = ()
    noise_left: Array | None = None
    """``dof`` as a share of the mean χ² around the true map: a fit takes up part of the noise, (T,)."""
