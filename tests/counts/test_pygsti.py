"""Data sets are simulated gate by gate with Qiskit, and must give the table of Born's rule in qlt's own settings."""

import re
from functools import reduce
from itertools import product

import numpy as np
import pytest
from qiskit.circuit.library import RXGate, RYGate
from qiskit.quantum_info import random_unitary

from qlt import QltError
from qlt.counts.settings import BASES, PREPARATIONS, rotation
from qlt.notices import of_kind
from tests.counts.samples import read

SHOTS = 10**6
TURNS = {"x": RXGate(np.pi / 2).to_matrix(), "y": RYGate(np.pi / 2).to_matrix()}
FIDUCIALS = ("", "x", "y", "xx", "xxx", "yyy")
DEPTHS = (0, 1, 2, 8)


def turn(letters):
    return reduce(np.matmul, [TURNS[letter] for letter in reversed(letters)], np.eye(2))


def data_set(germ, unitary, spell, fiducials=FIDUCIALS):
    """{circuit: counts}. A fiducial has the letters of each qubit."""
    lines = {}
    for depth, before, after in product(DEPTHS, fiducials, fiducials):
        first, last = (reduce(np.kron, map(turn, side.split(","))) for side in (before, after))
        state = (last @ np.linalg.matrix_power(unitary, depth) @ first)[:, 0]
        middle = {0: "", 1: f"({germ})"}.get(depth, f"({germ})^{depth}")
        lines[spell(before) + middle + spell(after) or "{}"] = np.rint(SHOTS * abs(state) ** 2).astype(int).tolist()
    return lines


def assert_born_rule(counts, unitary, lines):
    preparations, bases = (
        np.array([reduce(np.kron, [rotation(*a) for a in each]) for each in product(angles, repeat=counts.qubits)])
        for angles in (PREPARATIONS.values(), BASES.values())
    )
    assert (counts.times.tolist(), counts.time_unit) == ([1, 2, 8], "gates")
    assert counts.table.sum() + counts.calibration.sum() == sum(map(sum, lines.values()))
    for depth, table in zip(DEPTHS, [counts.calibration, *counts.table], strict=True):
        amplitudes = np.einsum("bij,jk,pk->pbi", bases, np.linalg.matrix_power(unitary, depth), preparations[:, :, 0])
        assert np.allclose(table, abs(amplitudes) ** 2 * table.sum(axis=-1, keepdims=True), atol=20)


def old(letters):
    return "".join(f"G{letter}" for letter in letters)


def new(letters):
    return "".join(f"G{letter}pi2:0" for letter in letters)


FORMS = {
    "counts": ("Gi", old, "## Columns = 0 count, 1 count", "{c}  {0}  {1}"),
    "plus": ("Gi", old, "# ion\n## Columns = plus count, count total", "{c} {1}.0 {n} 0 0"),
    "frequency": ("Gi", old, "## Columns = 1 frequency, count total", "{c}\t{f}\t{n} # {{'a': 1}}"),
    "labels": ("Gi:0", new, "## Columns = 1 count, 0 count", "{c}@(0) {1} {0}"),
    "no header": ("[]", new, "", "{c}@(0) 0:{0} 1:{1}"),
}


@pytest.mark.parametrize(("germ", "spell", "header", "line"), FORMS.values(), ids=FORMS)
def test_one_qubit(tmp_path, germ, spell, header, line):
    lines = data_set(germ, unitary := random_unitary(2, seed=1).data, spell)
    content = "\n".join([header, *(line.format(*n, c=c, n=sum(n), f=n[1] / sum(n)) for c, n in lines.items())])
    for options in ({"germ": "Gi"}, {}):
        assert_born_rule(counts := read(tmp_path, content, **options), unitary, lines)
        assert counts.shots.all()
        assert counts.warnings == ()


def as_text(lines, header="0 count, 1 count"):
    return f"## Columns = {header}\n" + "".join(f"{c} {' '.join(map(str, n))}\n" for c, n in lines.items())


def test_a_germ_that_is_also_a_fiducial_among_other_germs(tmp_path):
    lines = data_set("Gx", unitary := RXGate(1.6).to_matrix(), old)
    others = {"Gx(Gy)^64Gx": [1, 2], "GyGi": [3, 4], "(GxGy)^4": [5, 6], "Gi(Gx)^2": [7, 8]}
    assert_born_rule(counts := read(tmp_path, as_text(lines | others) + "(Gx)^3 BAD\n", germ="Gx"), unitary, lines)
    assert f"4 of {len(lines) + 4} " in of_kind("skipped_rows", counts.warnings)[0]
    for options in ({}, {"germ": "Gz"}):
        with pytest.raises(QltError, match=r"option 'germ' .*: one of 'Gx', 'Gy', 'GxGy'"):
            read(tmp_path, as_text(lines | others), **options)


@pytest.mark.parametrize(
    ("germ", "gates", "ending"),
    [("Gcnot", ("G{}i", "Gi{}"), ""), ("Gcnot:5:3", ("G{}pi2:5", "[G{}pi2:3Gi:5]"), "@(5,3)")],
)
def test_two_qubits(tmp_path, germ, gates, ending):
    def spell(fiducial):
        return "".join(g.format(letter) for g, own in zip(gates, fiducial.split(","), strict=True) for letter in own)

    fiducials = [",", "x,", ",y", "y,xx", "xx,x"]
    lines = data_set(germ, unitary := random_unitary(4, seed=2).data, spell, fiducials)
    content = as_text({c + ending: n for c, n in lines.items()}, "00 count, 01 count, 10 count, 11 count")
    assert_born_rule(read(tmp_path, content, germ="Gcnot"), unitary, lines)


def test_circuits_that_are_written_out(tmp_path):
    counts = read(tmp_path, as_text({"Gy": [5, 5], "GyGiGiGiGy": [1, 9], "GiGy": [6, 4]}), germ="Gi")
    assert (counts.times.tolist(), counts.table[1, 2, 0].tolist(), counts.calibration.sum()) == ([1, 3], [9, 1], 10)


def test_exchanged_outcomes_of_an_uneven_readout_are_a_doubt(tmp_path):
    lines = {c: [round(0.99 * n[0] + 0.05 * n[1]), round(0.01 * n[0] + 0.95 * n[1])] for c, n in IDLE.items()}
    (warning,) = read(tmp_path, as_text(lines)).warnings
    assert (warning.kind, re.findall(r"[\d.]+%", warning)) == ("uneven_readout", ["1.0%", "5.0%", "4.0%"])


IDLE = data_set("Gi", np.eye(2), old)
FAULTS = {
    r"line 2: 'Gx\(Gi\^2' is not a circuit": as_text({"Gx(Gi^2": [1, 2]}),
    "line 2: there are 1 number": as_text({"(Gi)": [1]}),
    "line 2: this circuit has no counts": as_text({"(Gi)": [], "times:": [0, 1]}),
    "line 2: the count '0.5' is not a whole": as_text({"(Gi)": [0.5, 2]}),
    "line 2: the counts add up to 9, but their total is 5": as_text({"(Gi)": [9, 5]}, "plus count, count total"),
    "line 1: unknown column 'DS0 0 count'": as_text({}, "DS0 0 count, DS0 1 count"),
    "line 1: the outcome '3'": as_text({}, "0 count, 1 count, 3 count"),
    "line 1: nothing says which outcome": "{} 0 100\n",
    "line 2: .* too many gates": as_text({"((Gi)^99999999)^99999999": [1, 2]}),
    "no circuit is the germ 'Gi' between": as_text({"Gh(Gi)^2": [1, 2]}),
    "there are no counts": as_text({"(Gi)": [0, "--"]}),
}


@pytest.mark.parametrize(("message", "content"), FAULTS.items(), ids=FAULTS)
def test_faults(tmp_path, message, content):
    with pytest.raises(QltError, match=f"counts.csv: {message}"):
        read(tmp_path, content)
