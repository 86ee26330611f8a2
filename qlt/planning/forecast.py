"""``forecast``: the error bars and the detectable memory that a plan should give."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import expm

from qlt.algebra.pauli import from_pauli
from qlt.arrays import Array
from qlt.counts.sequences import FREE
from qlt.counts.settings import born_probabilities
from qlt.counts.table import Counts
from qlt.device.findings.quantities import Quantities
from qlt.device.findings.spectra import noise_spectra
from qlt.device.fitting.hypothesis import Hypothesis
from qlt.device.fitting.posterior import Fit
from qlt.device.model.arrangement import by_time
from qlt.device.results import NoiseSpectrum
from qlt.errors import QltError, require_type
from qlt.inference.findings import Analysis
from qlt.inference.results import Verdict
from qlt.inference.verdict.decision import check_divisibility
from qlt.planning.guess import Guess
from qlt.planning.noise import as_fitted, remembering_device
from qlt.sources.base import Plan, Truth
from qlt.sources.simulator import sample_counts
from qlt.threads import one_thread

MOST_REHEARSED_QUBITS = 2
"""On more qubits, a rehearsal of the verdict would take minutes."""
_REHEARSALS = 4
"""One in twenty raises a false alarm, and so does not say what could have been seen."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """These standard errors are laid out as in ``MarkovianFit``: NaN if a number stays open, or nothing idles."""

    t1: Array
    t2: Array
    detunings: Array
    couplings: Array
    verdict: Verdict | None
    """The verdict on simulated counts without memory gives the ``detectable_rate`` and ``detectable_revival``."""
    t2_echo: Array = field(default_factory=lambda: np.zeros(0))
    """The error of the echo time is NaN for a qubit that gets no pulses."""
    spectra: tuple[NoiseSpectrum, ...] = ()
    """The pilot's spectra come with the bands to expect."""


@one_thread
def forecast(plan: Plan, pilot: Analysis | Guess, *, verdict: bool = True) -> Forecast:
    """Return what ``analyze`` should report if the qubits are as in the pilot, and do not drift.

    The errors come from the Fisher information. The ``verdict`` is rehearsed, which takes about a second.
    """
    require_type("plan", plan, Plan)
    if plan.shots is None:
        raise QltError("exact probabilities have no error bars to forecast: set a number of shots")
    if FREE not in plan.sequences:
        raise QltError("a forecast needs free waits, and this plan has none")
    guess = Guess.of(pilot)
    plan = plan.in_unit(guess.time_unit)
    truth = _truth(guess, plan.grid.resolve(lambda times: _probabilities(guess, times)))
    errors = _standard_errors(guess, _planned_counts(plan, truth.times, guess))
    rehearsed = _rehearsal(truth, plan, guess.time_unit) if verdict and guess.qubits <= MOST_REHEARSED_QUBITS else None
    return replace(errors, verdict=rehearsed)


def _truth(guess: Guess, times: Array) -> Truth:
    device, generators = guess.device(), np.array([guess.generator] * len(times))
    root = np.sqrt(2**guess.qubits)
    rho, povm = from_pauli(device.state / root), from_pauli(device.povm * root)
    return Truth(rho, povm, times, expm(generators * times[:, None, None]), generators)


def _probabilities(guess: Guess, times: Array) -> Array:
    return born_probabilities(*guess.device().spam, _truth(guess, times).maps)


def _standard_errors(guess: Guess, counts: Counts) -> Forecast:
    unknown = np.full(guess.qubits, np.nan)
    if guess.dynamics is not None or not counts.times.any():
        return Forecast(unknown, unknown, unknown, np.full(np.size(guess.zz), np.nan), None, unknown)
    device, features = as_fitted(remembering_device(guess), data := by_time(counts))
    hypothesis = replace(Hypothesis.steady(device, *features), pulse_sizes=np.asarray(guess.pulse_error))
    quantities = Quantities(Fit.start(device, hypothesis, data).informed())
    functions = quantities.functions
    echoes = [quantities.envelope(qubit, echo=True).rate(data.span) for qubit in range(guess.qubits)]
    pulsed = [any(sequence.trains[qubit] for sequence, _ in data.runs) for qubit in range(guess.qubits)]
    return Forecast(
        quantities(functions.relaxation).std * np.square(guess.t1),
        _of_times(quantities, quantities.ramsey),
        quantities(functions.detunings).std,
        quantities(functions.couplings).std,
        None,
        np.where(pulsed, _of_times(quantities, echoes), np.nan),
        noise_spectra(quantities.fit),
    )


def _of_times(quantities: Quantities, rates: list[tuple[Array, float]]) -> Array:
    """Return the standard errors of the 1/e times, from each qubit's ``Envelope.rate``."""
    weights, powers = (np.array(part) for part in zip(*rates, strict=True))
    rate = quantities.of_vector(weights)
    return powers * rate.std / rate.value**2


def _planned_counts(plan: Plan, times: Array, guess: Guess) -> Counts:
    """Make counts with the plan's shots in every row. The information does not depend on their outcomes."""

    def table(label: str) -> Array:
        repeats = plan.repeats(guess.qubits, len(times), label)
        return repeats[..., None] * (plan.shots or 0) * (np.arange(2**guess.qubits) == 0)

    def rows(label: str) -> Counts:
        timed = table(label)[1:]
        held = timed.any(axis=(1, 2, 3)) & ((times > 0) | (label == FREE))
        return Counts(times[held], timed[held], time_unit=guess.time_unit)

    return replace(rows(FREE), calibration=table(FREE)[0], pulsed={label: rows(label) for label in plan.pulsed})


def _rehearsal(truth: Truth, plan: Plan, time_unit: str | None) -> Verdict | None:
    for seed in range(_REHEARSALS):
        counts = sample_counts(truth, plan, time_unit, np.random.default_rng(seed))
        if (verdict := check_divisibility(counts, seed)).result != "non_markovian":
            return verdict
    return None
