"""The fitters of qiskit-experiments, on qlt's counts."""

import numpy as np

from qlt.algebra.channels import choi_to_ptm
from qlt.arrays import Array
from qlt.counts.table import Counts

FITTERS = ("cvxpy_gaussian_lstsq", "cvxpy_linear_lstsq", "linear_inversion")
_BASIS_INDEX = np.array([1, 2, 0])
"""Their bases are Z, X, Y."""


def peer_maps(name: str, counts: Counts) -> Array:
    """As their analysis does it: the fitter, and then its rescaling to a positive Choi matrix. SPAM is ideal."""
    from qiskit_experiments.library.tomography import basis, fitters

    qubits = counts.qubits
    measured = counts.table[0].any(axis=-1)
    # Our first qubit becomes their last, so that outcomes and matrices need no reordering.
    preparations, bases = (
        np.array(np.unravel_index(index, (size,) * qubits)).T[:, ::-1]
        for index, size in zip(np.nonzero(measured), (6, 3), strict=True)
    )
    # Their linear inversion needs every state of its basis. Their smaller one is Z+, Z-, X+, Y+.
    used = np.unique(preparations)
    preparations = np.searchsorted(used, preparations)
    settings = {
        "measurement_basis": basis.PauliMeasurementBasis(),
        "preparation_basis": basis.Pauli6PreparationBasis() if len(used) == 6 else basis.PauliPreparationBasis(),
        "measurement_qubits": tuple(range(qubits)),
        "preparation_qubits": tuple(range(qubits)),
    }
    maps = []
    for table in counts.table:
        outcomes = table[None, measured]
        fit = getattr(fitters, name)(outcomes, outcomes[0].sum(axis=1), _BASIS_INDEX[bases], preparations, **settings)
        (choi,), _ = fitters.postprocess_fitter(*fit, make_positive=True, qpt=True)
        maps.append(choi_to_ptm(choi.data))
    return np.array(maps)
