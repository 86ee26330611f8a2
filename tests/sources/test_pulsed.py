"""Plans with sequences, and simulated pulses in the wait, against QuTiP and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import qutip
from scipy.integrate import cumulative_trapezoid

from qlt import QltError
from qlt.algebra.channels import unitary_to_ptm
from qlt.counts.pulses import pulse_maps
from qlt.counts.sequences import PulseSequence
from qlt.seeds import random_stream
from qlt.sources.base import Plan
from qlt.sources.environment import EnvironmentSimulator
from qlt.sources.flaws import Flaws
from qlt.sources.kraus import KrausSimulator
from qlt.sources.lindbladian import LindbladianSimulator
from qlt.sources.pulsed import stretches
from tests.backends.reference import BLOCH, on, plan, probabilities, pulsed_channel

IDEAL = {"state_error": 0, "povm_error": 0}
TIMES = [0.7, 2.0]


def frequencies(counts):
    return counts.table / counts.shots[..., None]


def coherence(counts):
    """Of one qubit that starts in X+."""
    x, y = (2 * frequencies(counts)[:, 2, :2, 0] - 1).T
    return np.hypot(x, y)


def qubit(**fields):
    return LindbladianSimulator(1, **IDEAL, **fields)


def reduced(channel, bath):
    """Of the first qubit."""
    images = {}
    for row, column in np.ndindex(2, 2):
        start = qutip.operator_to_vector(qutip.tensor(qutip.projection(2, row, column), bath))
        images[row, column] = qutip.vector_to_operator(channel * start).ptrace(0).full().ravel(order="F")
    matrix = np.array([images[row, column] for column in range(2) for row in range(2)]).T
    return qutip.Qobj(matrix, dims=[[[2], [2]]] * 2)


def test_two_qubits_with_a_sequence_each():
    source = LindbladianSimulator(
        2, **IDEAL, hamiltonian={"ZI": 0.4, "XY": 0.3, "IZ": -0.7}, jumps=[{"operator": "I-", "rate": 0.3}]
    )
    z, x, y = BLOCH["Z"], BLOCH["X"], BLOCH["Y"]
    hamiltonian = 0.4 * on(z, 0, 2) + 0.3 * qutip.tensor(x, y) - 0.7 * on(z, 1, 2)
    generator = qutip.liouvillian(hamiltonian, [np.sqrt(0.3) * on(qutip.destroy(2), 1, 2)])
    pulses = [(0.5, 0, "X"), (0.2, 1, "Y"), (0.5, 1, "X")]
    counts = source.acquire(plan(TIMES, None, sequences=["free", "echo/-Y@0.2 X@0.5"])).counts
    expected = [probabilities(pulsed_channel(generator, time, pulses)) for time in TIMES]
    assert frequencies(counts.pulsed["echo/-Y@0.2 X@0.5"]) == pytest.approx(np.array(expected), abs=1e-9)
    assert counts.pulse_length == 0


def test_a_hidden_qubit_is_kept_through_the_pulses():
    source = qubit(
        hamiltonian={"XX": 0.5, "YY": 0.5, "ZZ": 0.3},
        jumps=[{"operator": "I-", "rate": 0.2}],
        hidden_qubits=1,
        hidden_excitation=0.2,
    )
    hamiltonian = sum(weight * qutip.tensor([BLOCH[axis[0]]] * 2) for axis, weight in source.hamiltonian.items())
    generator = qutip.liouvillian(hamiltonian, [np.sqrt(0.2) * on(qutip.destroy(2), 1, 2)])
    pulses = [((k + 0.5) / 4, 0, axis) for k, axis in enumerate("XYXY")]
    expected = [
        probabilities(reduced(pulsed_channel(generator, t, pulses), qutip.qdiags([0.8, 0.2], 0))) for t in TIMES
    ]
    counts = source.acquire(plan(TIMES, None, sequences=["xy4"])).counts
    assert frequencies(counts.pulsed["xy4"]) == pytest.approx(np.array(expected), abs=1e-9)
    assert (len(counts.times), counts.calibration is None) == (0, False)


def test_the_environment_is_kept_through_the_pulses():
    source = EnvironmentSimulator(1, **IDEAL, environment_qubits=1)
    model, dims = source.dynamics(random_stream(0, "dynamics")), [[2, 2], [2, 2]]
    jumps = [qutip.Qobj(np.kron(np.eye(2), jump), dims=dims) for jump in model.jumps]
    generator = qutip.liouvillian(qutip.Qobj(model.hamiltonian, dims=dims), jumps)
    pulses = [(0.25, 0, "X"), (0.75, 0, "X")]  # Uhrig's two
    expected = [probabilities(reduced(pulsed_channel(generator, t, pulses), qutip.fock_dm(2, 0))) for t in TIMES]
    counts = source.acquire(plan(TIMES, None, sequences=["udd2"])).counts
    assert frequencies(counts.pulsed["udd2"]) == pytest.approx(np.array(expected), abs=1e-9)


def test_a_formula_s_clock_runs_on_through_the_pulses():
    echo = qubit(hamiltonian={"Z": "0.5 * t"}).acquire(plan(TIMES, None, sequences="echo")).counts.pulsed["echo"]
    assert 2 * frequencies(echo)[:, 2, 0, 0] - 1 == pytest.approx(np.cos(np.square(TIMES) / 4), abs=1e-9)


def test_a_pulse_has_the_errors_of_the_one_that_prepares_one():
    source = qubit(flaws=Flaws(pulse_angle=0.05, pulse_lean=0.05))
    taken = source.acquire(plan([1.0], None, sequences=["free", "echo"]))
    (*_, pulse), _ = stretches(PulseSequence.parse("echo", 1), taken.truth.pulses)
    assert unitary_to_ptm(pulse) == pytest.approx(pulse_maps(taken.truth.pulses[0])[0][1])
    assert frequencies(taken.counts.pulsed["echo"])[0, 0] == pytest.approx(frequencies(taken.counts)[0, 1], abs=1e-9)


@pytest.mark.parametrize("passes", [1, 3])
def test_an_echo_undoes_a_wandering_frequency_and_the_free_rows_stay_as_they_were(passes):
    source = qubit(flaws=Flaws(frequency_wander=0.3, passes=passes))
    taken = source.acquire(plan([0, *TIMES], None, sequences=["free", "echo"]))
    counts, echo = taken.counts, taken.counts.pulsed["echo"]
    assert frequencies(counts)[1:, 2, 0, 0].min() < 0.99
    assert frequencies(echo)[:, 2, 0, 0] == pytest.approx(1)
    assert (echo.times.tolist(), taken.truth.times.tolist()) == (TIMES, [0, *TIMES])
    assert [job.name for job in echo.jobs] == [job.name for job in counts.jobs]
    assert len(echo.jobs) == passes * (passes > 1)
    assert replace(counts, pulsed={}, pulse_length=None) == source.acquire(plan([0, *TIMES], None)).counts


def test_frequency_noise_against_the_textbook_forms():
    rms, memory, t = 0.1, 1.5, np.array(TIMES)
    noise = [{"qubit": 0, "rms": rms, "correlation_time": memory}, {"qubit": 0, "rms": 0.05}]
    source = qubit(hamiltonian={"Z": 0.4}, jumps=[{"operator": "-", "rate": 0.2}], frequency_noise=noise)
    counts = source.acquire(plan(TIMES, None, sequences=["free", "echo"])).counts
    scale, x = (2 * np.pi * rms * memory) ** 2, t / memory
    free = scale * (x - 1 + np.exp(-x)) + (2 * np.pi * 0.05 * t) ** 2 / 2
    echo = scale * (x - 3 - np.exp(-x) + 4 * np.exp(-x / 2))
    assert coherence(counts) == pytest.approx(np.exp(-free - 0.1 * t))
    assert coherence(counts.pulsed["echo"]) == pytest.approx(np.exp(-echo - 0.1 * t))


def test_static_noise_is_the_mean_over_detunings_beside_coupling_decay_and_a_hidden_qubit():
    terms = {"ZZI": 0.3, "IZZ": 0.5}
    source = LindbladianSimulator(2, **IDEAL, jumps=[{"operator": "I-I", "rate": 0.4}], hidden_qubits=1)
    asked = plan([1.5], None, sequences=["free", "echo/Y@0.3"])

    def tables(**fields):
        counts = replace(source, **fields).acquire(asked).counts
        return np.array([frequencies(rows) for rows in counts.by_sequence.values()])

    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    mean = np.average([tables(hamiltonian=terms | {"IZI": np.pi * 0.1 * node}) for node in nodes], 0, weights)
    assert tables(hamiltonian=terms, frequency_noise=[{"qubit": 1, "rms": 0.1}]) == pytest.approx(mean, abs=1e-8)


def test_the_true_generator_under_noise_integrates_to_the_true_maps():
    noise = [{"qubit": 0, "rms": 0.1, "correlation_time": 0.5}, {"qubit": 0, "rms": 0.1}]
    truth = qubit(frequency_noise=noise).acquire(plan(np.linspace(0, 2, 201).tolist(), None)).truth
    exponents = cumulative_trapezoid(truth.generators[:, 1, 1], truth.times, initial=0)
    assert np.exp(exponents) == pytest.approx(truth.maps[:, 1, 1], abs=1e-4)


NOISE = [{"qubit": 0, "rms": 0.1}]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: KrausSimulator(1), "nothing within it"),
        (lambda: qubit(time_unit="gates"), "within a number of gates"),
        (lambda: qubit(jumps=[{"operator": "Z", "rate": "cos(1.5 * t)"}]), "between two pulses"),
        (lambda: qubit(frequency_noise=NOISE, hamiltonian={"X": "sin(pi * t)"}), "not beside a drive"),
        (lambda: qubit(frequency_noise=NOISE, flaws=Flaws(pulse_angle=0.01)), "needs exact π pulses"),
        (lambda: qubit(frequency_noise=[{"qubit": 1, "rms": 0.1}]), "counted from 0"),
        (lambda: qubit(frequency_noise=[{"qubit": 0, "sigma": 0.1}]), "must be like"),
        (lambda: qubit(frequency_noise=[{"qubit": 0, "rms": 0.1, "correlation_time": 0}]), "correlation_time"),
    ],
)
def test_what_cannot_be_simulated_is_refused(make, message):
    with pytest.raises(QltError, match=message):
        make().acquire(plan([1.0, 2.0], None, sequences=["free", "echo"]))


def test_listed_circuits_bring_their_sequences():
    listed = Plan.of([(None, "Z+", "Z", 1), (1.0, "Z-", "Z", 2, ""), (2.0, "Z-", "Z", 3, "Echo")], shots=10)
    taken = qubit().acquire(listed)
    counts, echo = taken.counts, taken.counts.pulsed["echo"]
    assert listed.sequences == ("free", "echo")
    assert (counts.times.tolist(), taken.truth.times.tolist(), counts.table[0, 1, 2].tolist()) == ([1], [1], [0, 20])
    assert (echo.times.tolist(), echo.table[0, 1, 2].tolist(), echo.table.sum()) == ([2], [30, 0], 30)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: plan([1], sequences=[]), "different labels"),
        (lambda: plan([1], sequences=["echo", "ECHO"]), "different labels"),
        (lambda: plan([1], sequences=["ramsey"]), "is no sequence"),
        (lambda: plan([1], sequences=[8]), "must be a label"),
        (lambda: plan([0], sequences=["echo"]), "a time above 0"),
        (lambda: Plan.of([(None, "Z+", "Z", 1, "echo")], 10), "a time above 0"),
        (lambda: replace(Plan.of([(1.0, "Z+", "Z", 1)], 10), sequences=["echo"]), "names the sequence in each"),
        (lambda: qubit().acquire(plan([1], sequences=["echo/free"])), "has 2 parts"),
    ],
)
def test_faulty_plans_are_refused(make, message):
    with pytest.raises(QltError, match=message):
        make()
