from itertools import product

import numpy as np
import pytest

from qlt.counts.gaps import describe_gaps
from qlt.counts.settings import basis_labels, preparation_labels

BLOCH = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [1, 1, 0, 0], [1, -1, 0, 0], [1, 0, 1, 0], [1, 0, -1, 0]])


def chosen(qubits, keep):
    return np.array([[keep(prep, basis) for basis in basis_labels(qubits)] for prep in preparation_labels(qubits)])


def test_one_qubit_has_no_gap_exactly_when_its_preparations_span():
    for used in list(product([False, True], repeat=6))[1:]:
        spans = np.linalg.matrix_rank(BLOCH[list(used)]) == 4
        assert (describe_gaps(np.outer(used, [True] * 3)) == ()) == spans


@pytest.mark.parametrize(
    ("qubits", "keep", "gaps"),
    [
        (2, lambda prep, _: "X-" not in prep and "Y-" not in prep, ()),
        (2, lambda _, basis: basis[1] != "Y", ("no Y basis on qubit 2",)),
        (2, lambda prep, _: prep[0] != "Z", ("qubit 1 needs a Z+ or Z- preparation",)),
        (2, lambda prep, _: prep[3] == "+", ("qubit 2 needs two opposite preparations (add Z-, X- or Y-)",)),
        (2, lambda _, basis: basis not in ("XY", "ZX"), ("no XY or ZX basis",)),
        (3, lambda _, b: len(set(b)) == 1, ("24 bases are missing, among them XXY, XXZ, XYX, XYY, XYZ and XZX",)),
        (1, lambda *_: False, ("no setting was measured",)),
    ],
)
def test_gaps_in_words(qubits, keep, gaps):
    assert describe_gaps(chosen(qubits, keep)) == gaps
