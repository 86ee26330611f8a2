"""What is known of the qubits before they are measured: from a pilot run, or roughly."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import comb
from typing import Any

import numpy as np

from qlt.arrays import Array
from qlt.counts.table import require_size, unit_factor
from qlt.device.model.device import Device
from qlt.device.model.environment import POLARIZATION, Environment
from qlt.device.model.terms import DeviceModel, idle_values
from qlt.errors import QltError, require_choice, require_number, require_positive, require_type
from qlt.estimates import Estimate
from qlt.inference.findings import Analysis

Numbers = Sequence[float] | Array | float

_NUMBERS = ("t1", "t2", "detuning", "zz", "readout_error", "pulse_error")
_SLIGHT = 0.3
"""A further term matters if it is more than this share of the slowest qubit's 1/T2."""


@dataclass(frozen=True, eq=False)
class Guess:
    """A guess holds rough values, with one for each qubit in ``t1``. Any other may also be one value for all.

    >>> Guess(t1=[30, 20], t2=15).t2.tolist()
    [15.0, 15.0]
    """

    t1: Numbers
    t2: Numbers
    detuning: Numbers = 0.0
    """f of H = π Σ f Z + (π/2) Σ ζ ZZ, in cycles per time unit."""
    zz: Numbers = 0.0
    """ζ of the pairs (1, 2), (1, 3), ..., (2, 3), ..."""
    readout_error: Numbers = 0.03
    """The chance of a wrong bit without any wait, from preparation and readout together."""
    pulse_error: Numbers = 0.0
    """The typical error of a pulse, in radians. It changes a forecast, and no plan: each allows for about 1%."""
    time_unit: str | None = "us"
    dynamics: Array | None = field(default=None, repr=False, kw_only=True)
    """The generator of a pilot whose qubits did more than idle."""
    environment: Environment | None = field(default=None, repr=False, kw_only=True)
    """The slow noise and the dispersive systems of a pilot that showed any."""
    echoed: Numbers = field(default=False, repr=False, kw_only=True)
    """Whether the pilot measured each qubit's coherence under pulses."""

    def __post_init__(self) -> None:
        require_size(qubits := np.size(self.t1), 1)
        for name in _NUMBERS:
            values = np.ravel(np.array(getattr(self, name), dtype=object))
            size = comb(qubits, 2) if name == "zz" else qubits
            if len(values) not in (1, size):
                raise QltError(f"{name} needs {size} value(s) for {qubits} qubit(s), or one for all; got {len(values)}")
            for value in values:
                if name.endswith("error"):
                    require_number(name, value, 0, 0.45)
                else:
                    (require_positive if name in ("t1", "t2") else require_number)(name, value)
            object.__setattr__(self, name, np.resize(values.astype(float), size))
        object.__setattr__(self, "echoed", np.resize(self.echoed, qubits))
        # Rough values may break this bound, which no qubit does.
        object.__setattr__(self, "t2", np.minimum(self.t2, np.multiply(self.t1, 2)))

    @classmethod
    def of(cls, pilot: "Analysis | Guess", time_unit: str | None = None, **known: Numbers) -> "Guess":
        """Return the pilot's device model, but for the values that are ``known`` otherwise.

        Those values and the result are in ``time_unit``, by default the pilot's.
        """
        if isinstance(pilot, Guess):
            return pilot._converted(time_unit, known)
        require_type("pilot", pilot, Analysis, "what qlt.analyze returns, or a qlt.Guess(...)")
        if (fit := pilot.markovian_fit) is None:
            raise QltError("the pilot has no device model to plan from: measure it at several times")
        factor = unit_factor("the pilot's times", pilot.time_unit, time_unit)
        values: dict[str, Any] = {"t1": factor * _lifetime(fit.t1), "t2": factor * _lifetime(fit.t2)}
        values |= {"detuning": fit.detunings.value / factor, "zz": fit.couplings.value / factor}
        values["readout_error"] = _wrong_bits(pilot)
        if fit.pulses is not None:
            values["pulse_error"] = np.sqrt(np.mean(np.nan_to_num(fit.pulses.value) ** 2, axis=(1, 2))).clip(max=0.45)
        values |= _checked(known, pilot.qubits)
        busy = fit.general or fit.circuit is not None
        if busy:  # Its generator stands for the numbers, which need not mean anything.
            values = {name: np.nan_to_num(value, nan=pilot.maps.times[-1]) for name, value in values.items()}
        if missing := [name for name, value in values.items() if not np.isfinite(value).all()]:
            raise QltError(f"the pilot leaves {' and '.join(missing)} open: give a rough value beside it")
        idle = cls(**values, time_unit=time_unit or pilot.time_unit)
        further = [abs(term.estimate.value) / factor for term in fit.terms if term.kind not in _idle_kinds(idle)]
        busy = busy or np.nanmax([0, *further]) * np.max(idle.t2) > _SLIGHT
        if busy:
            return replace(idle, dynamics=fit.generator / factor)
        environment = fit.dynamics.environment if fit.dynamics and (fit.spectra or fit.hidden_systems) else None
        return replace(
            idle, environment=_slower(environment, factor), echoed=False if fit.echoed is None else fit.echoed
        )

    def _converted(self, time_unit: str | None, known: Mapping[str, Numbers]) -> "Guess":
        factor = unit_factor("the guess's times", self.time_unit, time_unit)
        values: dict[str, Any] = {name: np.multiply(getattr(self, name), factor) for name in ("t1", "t2")}
        values |= {name: np.divide(getattr(self, name), factor) for name in ("detuning", "zz")}
        values["dynamics"] = None if self.dynamics is None else self.dynamics / factor
        values["environment"] = _slower(self.environment, factor)
        return replace(self, **values | _checked(known, self.qubits), time_unit=time_unit or self.time_unit)

    @property
    def qubits(self) -> int:
        return np.size(self.t1)

    @property
    def generator(self) -> Array:
        return self.device().generator if self.dynamics is None else self.dynamics

    @property
    def fastest(self) -> float:
        """Return the highest frequency of any coherence, in cycles per time unit."""
        return float(abs(np.linalg.eigvals(self.generator).imag).max() / (2 * np.pi))

    def device(self, groups: int = 1) -> Device:
        """Return idle qubits with perfect pulses, whose wrong bits all come from the readout."""
        terms = DeviceModel(search=False).terms(self.qubits)
        ideal = Device.ideal(terms, groups, self.qubits)
        contrasts = np.prod((1 - 2 * np.ravel(self.readout_error)) ** _bits(self.qubits), axis=1)
        vector = idle_values(terms, self.t1, self.t2, self.detuning, self.zz)
        return replace(ideal, values=vector, readout=np.sign(ideal.readout) * contrasts[:, None])

    def scaled(self, t1: Array, t2: Array, detuning: Array, zz: Array) -> "Guess":
        """Return the guess with each number times its factor."""
        return replace(self, t1=t1 * self.t1, t2=t2 * self.t2, detuning=detuning * self.detuning, zz=zz * self.zz)


def _slower(environment: Environment | None, factor: float) -> Environment | None:
    """Restate the environment in a unit of time in which every wait is longer by that factor."""
    if environment is None:
        return None
    tls = environment.tls / np.where(np.arange(environment.tls.shape[1]) == POLARIZATION, 1, factor)
    rates, variances = environment.noise_rates / factor, environment.noise_variances / factor**2
    return replace(environment, noise_rates=rates, noise_variances=variances, tls=tls)


def _checked(known: Mapping[str, Numbers], qubits: int) -> dict[str, Any]:
    """One T1 serves all the pilot's qubits, and does not change their number."""
    for name in known:
        require_choice("a value beside the pilot", name, _NUMBERS)
    values = {name: np.asarray(value) for name, value in known.items()}
    if "t1" in values and values["t1"].size not in (1, qubits):
        raise QltError(f"t1 needs {qubits} value(s) for {qubits} qubit(s), or one for all; got {values['t1'].size}")
    return {name: np.resize(value, qubits) if name == "t1" else value for name, value in values.items()}


def _idle_kinds(guess: Guess) -> set[str]:
    terms = guess.device().terms
    return {term.kind for term in terms if term.required}


def _lifetime(estimate: Estimate) -> Array:
    """A pilot that saw no decay still bounds it, and one that saw it all before its first wait does too."""
    return np.where(np.isnan(estimate.value), estimate.high / 2, np.fmin(estimate.value, 2 * estimate.low))


def _bits(qubits: int) -> Array:
    """Return the bits of each outcome, (d, n)."""
    return np.arange(2**qubits)[:, None] >> np.arange(qubits)[::-1] & 1


def _wrong_bits(pilot: Analysis) -> Array:
    """Return the mean over the preparations of |0…0⟩ and |1…1⟩."""
    spam, bits = pilot.spam, _bits(pilot.qubits)
    ones = np.einsum("lij,sji->sl", spam.povm, np.array([spam.rho, spam.rho[::-1, ::-1]])).real @ bits
    return ((ones[0] + 1 - ones[1]) / 2).clip(0, 0.45)
