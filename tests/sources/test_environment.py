import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose
from qiskit.quantum_info import PTM
from scipy.linalg import expm

from qlt.algebra.lindblad import canonical_form
from qlt.errors import QltError
from qlt.sources.environment import Dilation, EnvironmentSimulator
from tests.algebra.draws import SIGMAS, ptm_of

TIMES = np.array([0.4, 0.0, 0.1])


def draw(**options):
    return EnvironmentSimulator(**options).dynamics(np.random.default_rng(0))


@pytest.mark.parametrize(("qubits", "environment", "state"), [(1, 1, "mixed"), (1, 2, "ground"), (2, 2, "ground")])
def test_maps_and_generators_are_the_partial_trace_of_qutips_evolution(qubits, environment, state):
    model = draw(qubits=qubits, environment_qubits=environment, environment_state=state)
    system, bath = 2**qubits, 2**environment
    bath_state = qutip.fock_dm(bath, 0) if state == "ground" else qutip.maximally_mixed_dm(bath)
    liouvillian = qutip.liouvillian(
        qutip.Qobj(model.hamiltonian, dims=[[system, bath]] * 2),
        [qutip.qeye(system) & qutip.Qobj(jump) for jump in model.jumps],
    )

    def reduced(joint):
        return ptm_of(lambda matrix: joint(qutip.Qobj(matrix) & bath_state).ptrace(0).full(), qubits)

    for time, ptm, generator in zip(TIMES, *model(TIMES), strict=True):
        propagator = (time * liouvillian).expm()
        assert_allclose(ptm, reduced(propagator), atol=1e-11)
        assert_allclose(generator @ ptm, reduced(liouvillian @ propagator), atol=1e-9)


def test_a_zz_coupled_spectator_dephases_and_revives_in_closed_form():
    """Coherence goes as cos t, so the one rate is tan t, negative during the revival."""
    times = np.array([0.5, 2.5, 40.0])
    maps, generators = Dilation(np.kron(SIGMAS[3], SIGMAS[3]) / 2, np.empty((0, 2, 2)), np.eye(2) / 2)(times)
    assert_allclose(maps, [np.diag([1, np.cos(t), np.cos(t), 1]) for t in times], atol=1e-11)
    assert_allclose(canonical_form(generators).rates.sum(axis=1), np.tan(times), rtol=1e-9)


@pytest.mark.parametrize("options", [{"g": 0}, {"environment_qubits": 0}])
def test_an_uncoupled_system_only_rotates(options):
    maps, generators = draw(**options)(TIMES)
    assert_allclose(canonical_form(generators).rates, 0, atol=1e-10)
    assert_allclose(maps[0], expm(TIMES[0] * generators[1]), atol=1e-10)


def test_the_benchmark_is_cptp_and_has_memory():
    maps, generators = draw()(TIMES)
    assert all(PTM(ptm).is_cptp() for ptm in maps)
    assert canonical_form(generators[0]).rates[-1] < -0.1


def test_the_parameters_scale_what_the_paper_says():
    base, uncoupled = draw(), draw(g=0)
    assert base.jumps.shape == (15, 4, 4)
    assert np.mean(abs(base.jumps) ** 2) == pytest.approx(2 / 15, rel=0.25)
    assert np.mean(abs(base.hamiltonian - uncoupled.hamiltonian) ** 2) == pytest.approx(1, rel=0.35)
    assert_allclose(draw(alpha=4).jumps, 2 * base.jumps)
    assert_allclose(draw(gue_scale=3).hamiltonian, 3 * base.hamiltonian)
    assert_allclose(draw(g=1).hamiltonian, 2 * base.hamiltonian - uncoupled.hamiltonian, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"qubits": 3, "environment_qubits": 4}, "at most 6 qubits"),
        ({"environment_qubits": -1}, "environment_qubits"),
        ({"alpha": -1}, "alpha"),
        ({"g": np.inf}, "g must be a finite number"),
        ({"gue_scale": -1}, "gue_scale"),
        ({"environment_state": "hot"}, "ground, mixed"),
    ],
)
def test_an_impossible_model_is_refused(options, cause):
    with pytest.raises(QltError, match=cause):
        EnvironmentSimulator(**options)


def test_a_time_that_would_take_for_ever_is_refused():
    with pytest.raises(QltError, match="too long to simulate"):
        draw()(np.array([1e9]))
