"""Analyses of any shape, built from a simulator's truth with noise of a known size, so that no fit is needed."""

from dataclasses import replace

import numpy as np

from qlt.algebra.lindblad import canonical_form, spectrum
from qlt.device.results import Drift, JobNumbers, MarkovianFit, QubitNumbers
from qlt.estimates import Convergence, Estimate
from qlt.estimators.results import Maps, Spam
from qlt.inference.findings import Analysis
from qlt.inference.results import BootstrapRecord, GeneratorTerms, StepComparison, Verdict
from qlt.report.terminal import summary_table
from qlt.sources.base import Plan
from qlt.sources.grids import TimeGrid
from qlt.sources.lindbladian import LindbladianSimulator


def around(values, reach):
    values = np.asarray(values, dtype=float)
    return Estimate(values, np.full_like(values, reach / 2), values - reach, values + reach)


def transmons(qubits, time_unit, microsecond):
    """Qubit q (from 0) has, per µs, h_Z = 0.3 (q + 1) and decays at 0.02 (q + 1); the first two have h_ZZ = −0.09."""

    def string(letters):
        return "".join(letters.get(q, "I") for q in range(qubits))

    hamiltonian = {string({q: "Z"}): 0.3 * (q + 1) / microsecond for q in range(qubits)}
    if qubits > 1:
        hamiltonian[string({0: "Z", 1: "Z"})] = -0.09 / microsecond
    jumps = [{"operator": string({q: "-"}), "rate": 0.02 * (q + 1) / microsecond} for q in range(qubits)]
    return LindbladianSimulator(qubits, 0.02, 0.05, time_unit, hamiltonian=hamiltonian, jumps=jumps)


def terms_of(generators, reach):
    form = canonical_form(generators)
    resolved = abs(form.rates) > reach
    errors = np.where(resolved[..., None], 0.02, 0.3) * np.ones(form.jumps.shape)
    hamiltonian, rates = around(form.hamiltonian, reach), around(form.rates, reach)
    eigenvalues, scatter = spectrum(generators), np.full((*generators.shape[:2], 2), errors.max(initial=0))
    return GeneratorTerms(hamiltonian, rates, form.jumps, errors, resolved, resolved, eigenvalues, scatter)


def constant_fit(generator, spam, qubits, reach, microsecond):
    form, order = canonical_form(generator), np.arange(1, qubits + 1)
    couplings = np.zeros(qubits * (qubits - 1) // 2)
    couplings[:1] = -0.18 / np.pi / microsecond
    return MarkovianFit(
        generator,
        around(form.hamiltonian, reach),
        around(form.rates, reach),
        t1=around(50 / order * microsecond, 400 * reach * microsecond**2),
        t2=around(100 / order * microsecond, 400 * reach * microsecond**2),
        detunings=around(0.3 * order / np.pi / microsecond, reach),
        couplings=around(couplings, reach),
        chi2=101.0,
        dof=100.0,
        p_value=0.45,
        states=spam.states,
        effects=spam.effects,
    )


def example(qubits=2, times=(1.0, 2.0, 3.0, 4.0), reach=0.005, time_unit="us", microsecond=1.0, **plan):
    """An analysis that equals the truth, with intervals of ± ``reach`` (NaN for none), and its acquisition."""
    grid, reach = TimeGrid([time * microsecond for time in times]), reach / microsecond
    acquisition = transmons(qubits, time_unit, microsecond).acquire(Plan(grid, **{"shots": 1000, **plan}))
    truth, ones = acquisition.truth, np.ones(len(times))
    count = len(times) if len(times) > 1 else 0
    empty = np.empty((0, count, 4**qubits - 1))
    spam = Spam(truth.rho, truth.povm, 0.998, "calibration", "The initial state is as pure as the counts allow.")
    analysis = Analysis(
        qubits=qubits,
        time_unit=time_unit,
        estimator="joint",
        warnings=(),
        spam=spam,
        maps=Maps(truth.times, truth.maps, 0.99 * ones, 90 * ones, 100 * ones, 0.7 * ones, 4**qubits * ones, ones > 0),
        times=truth.times[:count],
        generators=truth.generators[:count],
        undetermined=("",) * count,
        r2=0.95 * ones[:count],
        terms=terms_of(truth.generators[:count], reach),
        convergence=Convergence(),
        verdict=Verdict("not_detected", "The data show no memory.", 0.41),
        markovian_fit=constant_fit(truth.generators[0], spam, qubits, reach, microsecond) if count else None,
        bootstrap=None if np.isnan(reach) else BootstrapRecord(200, 0, empty, empty),
    )
    return analysis, acquisition


def prose(analysis, *arguments):
    return " ".join(summary_table(analysis, *arguments).split())


def with_fit(analysis, **changes):
    return replace(analysis, markovian_fit=replace(analysis.markovian_fit, **changes))


def drifting(analysis, second_name="b"):
    """Every T1 falls to 70% in the second of two jobs, an hour after the first."""
    fit = analysis.markovian_fit
    jobs = tuple(
        JobNumbers(name, 1.7e9 + 3600 * k, QubitNumbers(around(share * fit.t1.value, 2), fit.t2, fit.detunings))
        for k, (name, share) in enumerate([("a", 1), (second_name, 0.7)])
    )
    return replace(analysis, drift=Drift("detected", "It drifted.", 1e-4, jobs), warnings=("It drifted.",))


def with_steps(analysis):
    """At the first time, one other dt disagrees beyond noise, and one does not."""
    columns = np.array([[1, 1, 1], [0.1, 0.2, 0.3], [0.9, 0.9, 0.9], [0, 0.5, 0.12], [0, 0.1, 0.1]])
    return replace(analysis, dt_comparison=StepComparison(*columns[:2], analysis.generators[:3], *columns[2:]))


def undetermined_from(analysis, first, reason="the map is singular within noise"):
    """The numbers stay in place, so that a report which ignored the reason would be caught showing them."""
    return replace(analysis, undetermined=("",) * first + (reason,) * (len(analysis.times) - first))
