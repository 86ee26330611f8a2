"""The third level: its model against QuTiP, and what the fit finds in counts that share no code with it."""

from dataclasses import replace

import numpy as np
import pytest
import qutip

import qlt
from experiments.studies.leakage import Gate
from qlt.counts.readings import Readings
from qlt.counts.settings import BASES, PREPARATIONS, rotation
from qlt.device.findings.leakage import level_2_remarks
from qlt.device.model.arrangement import by_time
from qlt.sources.base import Plan
from qlt.sources.grids import TimeGrid
from qlt.sources.leaky import LeakySimulator

PERFECT = {"state_error": 0, "povm_error": 0}
FEW = (1, 2, 3, 5, 8, 13)
DECAY = [{"operator": "-", "rate": 0.02}]


def ket(levels):
    return qutip.tensor([qutip.basis(3, int(level)) for level in levels])


def on_two_levels(matrices, level_2):
    return qutip.tensor([qutip.Qobj(np.block([[m, np.zeros((2, 1))], [np.zeros((1, 2)), level_2]])) for m in matrices])


@pytest.mark.parametrize("sequence", ["free", "echo/free"])
def test_three_outcomes_of_a_leaky_pair_are_those_of_qutip(sequence):
    transitions = [
        {"from": "11", "to": "02", "coupling": 0.3, "detuning": 0.8},
        {"from": "1I", "to": "2I", "rate": 0.05},
        {"from": "I2", "to": "I1", "rate": 0.1},
    ]
    terms = {"hamiltonian": {"ZZ": 0.4, "XI": 0.2}, "jumps": [{"operator": "I-", "rate": 0.07}]}
    source = LeakySimulator(2, **PERFECT, **terms, transitions=transitions, confusion=0, prepare_2=True)
    (rows,) = source.acquire(Plan(TimeGrid([3.0]), None, sequences=(sequence,))).counts.readings
    one, flip, lower = qutip.qeye(3), on_two_levels([np.eye(2)[::-1]], 0), ket("0") * ket("1").dag()
    z, raising = qutip.Qobj(np.diag([1, -1, -1])), ket("2") * ket("1").dag()
    exchange = 0.3 * ket("02") * ket("11").dag()
    # |02⟩ lies 0.8 above |11⟩, whose energy is 0.4, and ZZ alone would give it −0.4.
    hamiltonian = 0.4 * (z & z) + 0.2 * (flip & one) + exchange + exchange.dag() + 1.6 * ket("02").proj()
    jumps = [0.07**0.5 * (one & lower), 0.05**0.5 * (raising & one), 0.1**0.5 * (one & raising.dag())]
    half, turns = (1.5 * qutip.liouvillian(hamiltonian, jumps)).expm(), [*PREPARATIONS.values()]
    pulse = on_two_levels([np.eye(2)[::-1] if sequence != "free" else np.eye(2), np.eye(2)], 1)
    waits = np.flatnonzero(rows.times > 0)
    for row in [*np.random.default_rng(0).choice(waits, 12), *waits[-2:]]:
        states = [
            ket("2") if p == 6 else on_two_levels([rotation(*turns[p])], 1) * ket("0") for p in rows.preparations[row]
        ]
        turn = on_two_levels([rotation(*[*BASES.values()][basis]) for basis in rows.bases[row]], 1)
        final = half(pulse * half(qutip.tensor(states).proj()) * pulse.dag())
        np.testing.assert_allclose(rows.values[row] / 1e12, (turn * final * turn.dag()).diag().real, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "gate",
    [
        Gate(0.01, 1.3, depths=FEW),
        Gate(0.02, -2.0, outcomes=3, depths=FEW),
        Gate(0.005, depths=FEW),
        Gate(0.01, coherent=False, depths=FEW),
    ],
    ids=["off resonance", "three outcomes", "resonant", "incoherent"],
)
def test_a_leaky_cz_gets_its_leakage_and_its_error_and_keeps_its_t1(gate):
    fit = qlt.fit_device(gate.measure(np.random.default_rng(0)))
    budget, (leakage, error), (channel,) = qlt.error_budget(fit), gate.truth(), fit.third_level.channels
    assert (channel.name, channel.coherent) == ("11→02", gate.coherent) and fit.p_value > 1e-3
    assert abs(fit.leakage.value - leakage) < 3 * fit.leakage.std < 0.3 * leakage
    assert budget.gate.error_per_gate.value == pytest.approx(error, rel=0.1)
    assert budget.gate.error_per_gate.value == pytest.approx((4 * budget.total.value + fit.leakage.value) / 5, rel=0.01)
    assert budget.parts["leakage"].value == pytest.approx(leakage, rel=0.15)
    assert (abs(1 / fit.t1.value - 1e-3) < 3 * fit.t1.std / fit.t1.value**2).all() and not (fit.wander.t1.low > 0).any()
    assert abs(budget.gate.over_rotation.value) < 4 * budget.gate.over_rotation.std < 0.02
    if gate.outcomes == 3:
        confusion = fit.third_level.confusion[1]
        assert (abs(confusion.value - [0.002, 0.01, 0.01, 0.05]) < 3 * confusion.std).all()
        assert fit.third_level.confusion.value[0, :2] == pytest.approx([0.002, 0.01], abs=0.001)


@pytest.mark.slow
def test_three_outcomes_in_z_alone_give_the_leakage():
    (rows,) = (gate := Gate(0.02, 1.0, outcomes=3, depths=FEW)).measure(np.random.default_rng(0)).readings
    in_z = rows.rows((rows.bases == 2).all(axis=1) & (rows.preparations < 2).all(axis=1))
    leakage = qlt.fit_device(qlt.Counts.from_readings([in_z], "gates")).leakage
    assert abs(leakage.value - gate.truth()[0]) < 3 * leakage.std < 0.003


@pytest.mark.slow
def test_a_clean_gate_gets_no_leakage_and_depths_that_could_hide_one_are_named():
    spread, even = (
        qlt.fit_device(Gate(0.0, depths=depths).measure(np.random.default_rng(0)))
        for depths in ((1, 2, 5, 9), (2, 4, 6))
    )
    assert spread.leakage.value == even.leakage.value == 0 and not spread.third_level.channels
    # A leak that returns with every second gate shows at odd depths alone.
    assert spread.leakage.high < 0.002 < 0.1 < even.leakage.high and even.third_level.revealing_depths == (1, 3, 5)
    assert len(qlt.error_budget(even).warnings) > len(even.warnings)


@pytest.mark.slow
def test_a_driven_qubit_leaks_coherently():
    leak = [{"from": 1, "to": 2, "coupling": 0.08, "detuning": 2.4}]
    source = LeakySimulator(1, hamiltonian={"X": np.pi / 4}, transitions=leak, time_unit="gates", **PERFECT)
    fit = qlt.fit_device(source.acquire(Plan(TimeGrid(list(range(1, 13))), 4000)).counts)
    truth = 1 - source.dynamics(None).model.kept_maps([1])[0, 0, 0]
    assert fit.third_level.channels[0].coherent and fit.leakage.value == pytest.approx(truth, rel=0.15)


@pytest.mark.slow
def test_the_lifetime_of_level_2_and_the_rates_of_an_idle_qubit():
    rates = [{"from": 2, "to": 1, "rate": 0.05}, {"from": 1, "to": 2, "rate": 0.002}]
    source = LeakySimulator(1, 0.01, 0.03, "us", jumps=DECAY, transitions=rates, prepare_2=True)
    result = qlt.analyze(source.acquire(Plan(TimeGrid(list(np.linspace(2, 80, 12))), 4000)).counts, bootstrap=0)
    fit, level = result.markovian_fit, result.summary()["markovian_fit"]["third_level"]
    assert fit.t1.value[0] == pytest.approx(50, rel=0.05) and level["lifetime"][0]["value"] == pytest.approx(
        20, rel=0.05
    )
    assert fit.leakage.value == pytest.approx(0.001, rel=0.1) and level["seepage"]["value"] == pytest.approx(
        0.05, rel=0.05
    )
    assert (
        level["confusion"]["reads_1_as_2"][0]["value"] == pytest.approx(0.02, abs=0.003)
        and len(result.maps.times) == 12
    )


def test_three_qubits_count_2_as_1_and_give_the_leaked_share():
    bases = np.full((8, 3), 2)
    values = np.zeros((8, 27))
    values[:, [0, 13, 14]] = np.column_stack([np.arange(8) * 10, 95 - np.arange(8) * 10, np.full(8, 5)])
    rows = Readings("", None, "counts", np.arange(1.0, 9), ["free"] * 8, np.ones((8, 3)), bases, values)
    counts = qlt.Counts.from_readings([rows])
    data, plain = by_time(counts), by_time(replace(counts, readings=()))
    assert np.array_equal(data.frequencies, plain.frequencies) and not data.shows_level_2
    assert data.frequencies[0, 0, -1, -1] == 1 and "5.00%" in next(level_2_remarks(counts.readings))


@pytest.mark.parametrize(
    "entry",
    [
        {"from": 1, "to": 0, "rate": 1},
        {"from": 1, "to": 3, "rate": 1},
        {"from": 1, "to": 2},
        {"from": 1, "to": 2, "rate": -1},
    ],
)
def test_a_transition_that_means_nothing_is_refused(entry):
    with pytest.raises(qlt.QltError, match="transition"):
        LeakySimulator(1, transitions=[entry])
