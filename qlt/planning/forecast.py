"""``forecast``: the error bars and the detectable memory that a plan should give."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from qlt.algebra.pauli import from_pauli
from qlt.arrays import Array
from qlt.counts.sequences import FREE
from qlt.counts.settings import born_probabilities
from qlt.counts.table import Counts
from qlt.device.findings.quantities import Quantities
from qlt.device.fitting.hypothesis import Hypothesis
from qlt.device.fitting.posterior import Fit
from qlt.device.model.arrangement import by_time
from qlt.errors import QltError, require_type
from qlt.inference.findings import Analysis
from qlt.inference.results import Verdict
from qlt.inference.verdict.decision import check_divisibility
from qlt.planning.guess import Guess
from qlt.sources.base import Plan, Truth
from qlt.sources.simulator import sample_counts
from qlt.threads import one_thread

MOST_REHEARSED_QUBITS = 2
"""On more, a rehearsal of the verdict would take minutes."""
_REHEARSALS = 4
"""One in twenty raises a false alarm, and so does not say what could have been seen."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """Standard errors, laid out as in ``MarkovianFit``. NaN where the plan leaves a number open, or nothing idles."""

    t1: Array
    t2: Array
    detunings: Array
    couplings: Array
    verdict: Verdict | None
    """On simulated counts without memory, for its ``detectable_rate`` and ``detectable_revival``."""


@one_thread
def forecast(plan: Plan, pilot: Analysis | Guess, *, verdict: bool = True) -> Forecast:
    """What ``analyze`` should report if the qubits are as in the pilot, and do not drift.

    The errors come from the Fisher information. The ``verdict`` is rehearsed, which takes about a second.
    """
    require_type("plan", plan, Plan)
    if plan.shots is None:
        raise QltError("exact probabilities have no error bars to forecast: set a number of shots")
    if FREE not in plan.sequences:
        raise QltError("a forecast is of the free waits, and this plan has none")
    guess = Guess.of(pilot)
    plan = plan.in_unit(guess.time_unit)
    truth = _truth(guess, plan.grid.resolve(lambda times: _probabilities(guess, times)))
    errors = _standard_errors(guess, sample_counts(truth, plan, guess.time_unit))
    rehearsed = _rehearsal(truth, plan, guess.time_unit) if verdict and guess.qubits <= MOST_REHEARSED_QUBITS else None
    return Forecast(errors[0], errors[1], errors[2], errors[3], rehearsed)


def _truth(guess: Guess, times: Array) -> Truth:
    device, generators = guess.device(), np.array([guess.generator] * len(times))
    root = np.sqrt(2**guess.qubits)
    rho, povm = from_pauli(device.state / root), from_pauli(device.povm * root)
    return Truth(rho, povm, times, expm(generators * times[:, None, None]), generators)


def _probabilities(guess: Guess, times: Array) -> Array:
    return born_probabilities(*guess.device().spam, _truth(guess, times).maps)


def _standard_errors(guess: Guess, counts: Counts) -> list[Array]:
    if guess.dynamics is not None or not counts.times.any():
        return [np.full(np.size(values), np.nan) for values in (guess.t1, guess.t2, guess.detuning, guess.zz)]
    data = by_time(counts)
    device = guess.device().steady_on(data)
    hypothesis = replace(Hypothesis.steady(device), pulse_sizes=np.asarray(guess.pulse_error))
    quantities = Quantities(Fit.start(device, hypothesis, data).informed())
    functions = quantities.functions
    rows = functions.relaxation, functions.decoherence, functions.detunings, functions.couplings
    scales = np.square(guess.t1), np.square(guess.t2), 1, 1
    return [quantities(weights).std * scale for weights, scale in zip(rows, scales, strict=True)]


def _rehearsal(truth: Truth, plan: Plan, time_unit: str | None) -> Verdict | None:
    for seed in range(_REHEARSALS):
        counts = sample_counts(truth, plan, time_unit, np.random.default_rng(seed))
        if (verdict := check_divisibility(counts, seed)).result != "non_markovian":
            return verdict
    return None
