"""Mistakes are made on the text of a file, as a lab would make them, and the advice of the warning must undo them."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from qlt import analyze, read_counts
from qlt.algebra.channels import unitary_to_ptm
from qlt.algebra.pauli import to_pauli
from qlt.counts.reading.conventions.sanity import checked_warnings, convention_warnings
from qlt.counts.settings import born_probabilities, ideal_spam, measured_effects, prepared_states
from qlt.counts.table import Counts
from qlt.counts.writer import write_counts
from qlt.errors import QltError
from qlt.notices import kinds, of_kind
from qlt.sources.base import Plan
from qlt.sources.environment import EnvironmentSimulator
from qlt.sources.grids import TimeGrid
from tests.counts.samples import read, text

SWAP_XY = str.maketrans("XY", "YX")


@cache
def simulated(qubits=2, seed=0, shots=1000, calibration="all", subset=None, times=(0.3,)):
    """With the paper's large SPAM errors."""
    plan = Plan(TimeGrid(times=times), shots, subset, calibration, seed)
    return EnvironmentSimulator(qubits=qubits, environment_qubits=0).acquire(plan).counts


def miswritten(folder, counts, mistake):
    write_counts(counts, folder / "true.csv")
    header, *rows = (line.split(",") for line in (folder / "true.csv").read_text().splitlines())
    return text([(time, *mistake(*labels), count) for time, *labels, count in rows], header)


def flip_bits(where):
    return lambda prep, basis, bits: (
        prep,
        basis,
        "".join(str(int(bit) ^ where(qubit, basis[qubit])) for qubit, bit in enumerate(bits)),
    )


def flip_y_preparations(prep, basis, bits):
    return re.sub("Y(.)", lambda match: "Y+" if match[1] == "-" else "Y-", prep), basis, bits


MISTAKES = [
    (("reversed_bits", ""), {"bit_order": "qiskit"}, lambda prep, basis, bits: (prep, basis, bits[::-1])),
    (("flipped_signs", ""), {"flip_outcomes": "XYZ"}, flip_bits(lambda qubit, axis: True)),
    (("flipped_signs", "Z on qubit 2"), {"flip_outcomes": "X2Y2Z2"}, flip_bits(lambda qubit, axis: qubit == 1)),
    (("flipped_signs", ""), {"flip_outcomes": "XY"}, flip_bits(lambda qubit, axis: axis != "Z")),
    (("flipped_signs", "Y on qubit 1; Y on qubit 2"), {"flip_preparations": "Y"}, flip_y_preparations),
    (("swapped_axes", ""), {"swap_xy": "bases"}, lambda prep, basis, bits: (prep, basis.translate(SWAP_XY), bits)),
    (("swapped_axes", ""), {"swap_xy": "preparations"}, lambda prep, *rest: (prep.translate(SWAP_XY), *rest)),
]


def assert_advice_mends(folder, counts, finding, options, mistake):
    content = miswritten(folder, counts, mistake)
    (kind, named), warnings = finding, read(folder, content).warnings
    assert named in of_kind(kind, warnings)[0]
    assert all(f"{name}={value} " in " ".join(warnings) for name, value in options.items())
    mended = read(folder, content, **options)
    assert mended == counts
    assert mended.warnings == ()


@pytest.mark.slow
@pytest.mark.parametrize("case", MISTAKES)
@pytest.mark.parametrize("plan", [{}, {"calibration": "none", "times": (0, 0.3)}, {"calibration": "z", "times": (0,)}])
def test_the_advice_mends_the_file(tmp_path, case, plan):
    assert_advice_mends(tmp_path, simulated(**plan), *case)


@pytest.mark.parametrize("case", MISTAKES[:3])
def test_three_qubits_calibrated_in_z_only(tmp_path, case):
    assert_advice_mends(tmp_path, simulated(3, calibration="z", subset=50), *case)


def test_two_mistakes_at_once(tmp_path):
    def mistake(prep, basis, bits):
        return prep, basis, flip_bits(lambda qubit, axis: (qubit, axis) == (0, "X"))(prep, basis, bits)[2][::-1]

    assert_advice_mends(
        tmp_path,
        simulated(),
        ("flipped_signs", "X on qubit 1"),
        {"bit_order": "qiskit", "flip_outcomes": "X1"},
        mistake,
    )


def test_a_needless_option_is_advised_against(tmp_path):
    content = miswritten(tmp_path, simulated(), lambda *labels: labels)
    assert "bit_order=qlt" in read(tmp_path, content, bit_order="qiskit").warnings[0]
    assert "flip_outcomes=''" in read(tmp_path, content, flip_outcomes="Y").warnings[0]
    assert "without swap_xy" in read(tmp_path, content, swap_xy="bases").warnings[0]
    with pytest.raises(QltError, match="names a qubit that is not there"):
        read(tmp_path, content, flip_outcomes="Y3")


@pytest.mark.parametrize("qubits", [1, 2])
@pytest.mark.parametrize("plan", [{}, {"shots": 1}, {"calibration": "z"}, {"calibration": "none", "subset": 12}])
def test_no_alarm_on_large_spam_errors_or_few_shots(qubits, plan):
    for seed in range(15):
        assert convention_warnings(simulated(qubits, seed, times=(0, 0.3), **plan)) == ()


GATES = {
    "X": np.kron([[0, 1], [1, 0]], np.eye(2)),
    "S": np.diag([1, 1j, 1j, -1]),
    "H": np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]]) / 2,
    "SWAP": np.eye(4)[[0, 2, 1, 3]],
    "CNOT": np.eye(4)[[0, 1, 3, 2]],
}


@pytest.mark.parametrize("gate", GATES.values(), ids=GATES)
def test_no_alarm_on_a_gate_before_the_wait(gate):
    rho, povm = ideal_spam(2)
    ideal = born_probabilities(prepared_states(to_pauli(rho)), measured_effects(to_pauli(povm)), unitary_to_ptm(gate))
    assert convention_warnings(Counts(np.zeros(1), np.rint(1000 * ideal[None]).clip(min=0))) == ()


@pytest.mark.parametrize("case", MISTAKES[::2])
def test_counts_from_arrays_are_checked_and_mended_alike(tmp_path, case):
    ((kind, named), options, mistake), true = case, simulated()
    wrong = read(tmp_path, miswritten(tmp_path, true, mistake))
    arrays = Counts(wrong.times, wrong.table, wrong.calibration, wrong.time_unit)
    assert named in of_kind(kind, checked_warnings(arrays))[0]
    assert checked_warnings(wrong) == wrong.warnings
    assert checked_warnings(replace(wrong, warnings=tuple(map(str, wrong.warnings)))) == wrong.warnings  # as released
    assert ((mended := read_counts(wrong, **options)), checked_warnings(mended)) == (true, ())


@pytest.mark.slow
def test_the_analysis_checks_counts_from_arrays():
    true = simulated(1, times=(0.3, 0.6))
    flipped = Counts(true.times, true.table[..., ::-1], true.calibration[..., ::-1])
    assert kinds(analyze(flipped, bootstrap=0).warnings)[0] == "flipped_signs"
