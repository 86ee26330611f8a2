import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose

from qlt.algebra.lindblad import canonical_form
from qlt.counts.settings import basis_labels, preparation_labels
from qlt.errors import QltError
from qlt.sources import sample
from qlt.sources.base import Plan
from qlt.sources.grids import TimeGrid
from qlt.sources.leaky import LeakySimulator
from qlt.sources.lindbladian import LindbladianSimulator
from tests.algebra.draws import ptm_of_qutip

ONE, X, Y, Z, LOWER = qutip.qeye(2), qutip.sigmax(), qutip.sigmay(), qutip.sigmaz(), qutip.destroy(2)


def acquire(times=(0, 0.5, 2), **options):
    return LindbladianSimulator(**options).acquire(Plan(TimeGrid(times), shots=None))


def test_a_constant_generator_agrees_with_qutip():
    jumps = [{"operator": "-I", "rate": 0.1}, {"operator": {"I+": 1, "YZ": "0.5 - 2j"}, "rate": "1 / 50"}]
    truth = acquire(hamiltonian={"ZI": 0.5, "XY": "-pi / 10"}, jumps=jumps).truth
    liouvillian = qutip.liouvillian(
        0.5 * (Z & ONE) - np.pi / 10 * (X & Y),
        [np.sqrt(0.1) * (LOWER & ONE), ((ONE & LOWER.dag()) + (0.5 - 2j) * (Y & Z)) / np.sqrt(50)],
    )
    assert_allclose(truth.generators[1], ptm_of_qutip(liouvillian, 2), atol=1e-12)
    assert_allclose(truth.maps, [ptm_of_qutip((t * liouvillian).expm(), 2) for t in truth.times], atol=1e-12)


def test_a_drive_that_does_not_commute_with_itself_is_time_ordered_as_in_qutip():
    jumps = [{"operator": "-", "rate": "0.2 * t"}]
    truth = acquire(qubits=1, hamiltonian={"Z": 1, "X": "sin(3 * t)"}, jumps=jumps).truth
    hamiltonian = qutip.QobjEvo([Z, [X, lambda t: np.sin(3 * t)]])
    collapse = qutip.QobjEvo([LOWER, lambda t: np.sqrt(0.2 * t)])
    propagator = qutip.propagator(hamiltonian, 2, c_ops=[collapse], options={"atol": 1e-11, "rtol": 1e-10})
    assert_allclose(truth.maps[-1], ptm_of_qutip(propagator, 1), atol=1e-7)


def test_the_eternally_non_markovian_qubit_has_its_closed_form():
    jumps = [{"operator": p, "rate": rate} for p, rate in zip("XYZ", (0.5, 0.5, "-tanh(t) / 2"), strict=True)]
    truth = acquire(qubits=1, jumps=jumps).truth
    expected = [np.diag([1, (1 + z) / 2, (1 + z) / 2, z]) for z in np.exp(-2 * truth.times)]
    assert_allclose(truth.maps, expected, atol=1e-10)
    assert_allclose(canonical_form(truth.generators[-1]).rates, [1, 1, -np.tanh(2)])


def test_the_first_qubit_decays_in_the_first_bit_of_the_counts():
    counts = acquire([2], state_error=0, povm_error=0, time_unit="us", jumps=[{"operator": "-I", "rate": 0.5}]).counts
    row = counts.table[0, preparation_labels(2).index("Z-Z-"), basis_labels(2).index("ZZ")]
    assert_allclose(row / row.sum(), [0, 1 - np.exp(-1), 0, np.exp(-1)], atol=1e-11)
    assert counts.time_unit == "us"


def test_time_zero_alone_is_the_identity():
    assert_allclose(acquire([0], qubits=1, hamiltonian={"X": "t"}).truth.maps, [np.eye(4)])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"hamiltonian": {"Z": 1}}, "'Z' must be 2 letter"),
        ({"hamiltonian": {"Z-": 1}}, "out of I X Y Z"),
        ({"hamiltonian": {"ZI": "1j"}}, "not allowed"),
        ({"hamiltonian": {"ZI": "1 / t"}}, "no finite value at t = 0"),
        ({"hamiltonian": ["ZI"]}, "hamiltonian must give a value for each Pauli string"),
        ({"hamiltonian": {"ZI": "1e7 * t"}}, "changes too fast"),
        ({"jumps": {"operator": "XI", "rate": 1}}, "jumps must be a list"),
        ({"jumps": None}, "jumps must be a list"),
        ({"jumps": [{"operator": "XI"}]}, "keys operator and rate"),
        ({"jumps": ["XI"]}, "keys operator and rate"),
        ({"jumps": [{"operator": "QI", "rate": 1}]}, "'QI' must be"),
        ({"jumps": [{"operator": {"XI": "one"}, "rate": 1}]}, "coefficient of XI"),
        ({"jumps": [{"operator": {"XI": "nan"}, "rate": 1}]}, "coefficient of XI"),
        ({"jumps": [{"operator": "XI", "rate": -0.1}]}, "t = 0.5 is not completely positive"),
    ],
)
def test_a_mistake_in_the_model_is_named(options, cause):
    with pytest.raises(QltError, match=cause):
        acquire(**options)


def test_the_sample_s_device_has_its_t1s():
    generator = sample.sample_device().acquire(Plan(TimeGrid([0.0]), shots=None)).truth.generators[0]
    assert_allclose(-1 / generator.diagonal()[[12, 3]], sample.T1)


def test_a_third_level_fills_at_its_rate():
    source = LeakySimulator(1, 0, 0, transitions=[{"from": "1", "to": "2", "rate": 0.1}], confusion=0)
    (rows,) = source.acquire(Plan.of([(4.0, "Z-", "Z", 1)], shots=None)).counts.readings
    assert_allclose(rows.values / rows.values.sum(), [[0, np.exp(-0.4), 1 - np.exp(-0.4)]], atol=1e-9)
