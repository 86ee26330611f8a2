"""The simulated device behind the sample that ships with qlt.

Two transmons idle side by side. Both are driven slightly off their frequencies, and they have a ZZ coupling. Qubit 2
also has a neighbour that nobody measures, which makes its coherence vanish and come back: that is memory.
"""

import numpy as np

from qlt.sources.lindbladian import LindbladianSimulator

# In µs and MHz.
T1, T2, DETUNINGS = (80, 50), (60, 45), (0.030, -0.010)
ZZ, HIDDEN_ZZ = 0.020, 0.040


def sample_device() -> LindbladianSimulator:
    return LindbladianSimulator(
        qubits=2,
        hidden_qubits=1,
        time_unit="us",
        state_error=0.01,
        povm_error=0.04,
        hamiltonian={
            "ZII": np.pi * DETUNINGS[0],
            "IZI": np.pi * DETUNINGS[1],
            "ZZI": np.pi / 2 * ZZ,
            "IZZ": np.pi / 2 * HIDDEN_ZZ,
        },
        jumps=[
            {"operator": place.format(letter), "rate": rate}
            for place, t1, t2 in zip(("{}II", "I{}I"), T1, T2, strict=True)
            for letter, rate in (("-", 1 / t1), ("Z", (1 / t2 - 0.5 / t1) / 2))
        ],
    )
