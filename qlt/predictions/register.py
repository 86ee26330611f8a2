"""``Register``: qubits that each have dynamics of their own, and ZZ between them. Its cost grows only with its size."""

from dataclasses import dataclass
from itertools import combinations

from qlt.device.model.dynamics import Dynamics
from qlt.device.model.ensemble import Ensemble
from qlt.predictions.spins import alone, hosts, z_coefficient


@dataclass(frozen=True, eq=False)
class Register:
    qubits: list[Ensemble[Dynamics]]
    """Each qubit has its own memory, and the detuning that lies between those for its neighbours' two states."""
    couplings: dict[tuple[int, int], float]
    """h of h Z ⊗ Z, in radians per time unit, by the places of both qubits."""

    @classmethod
    def of(cls, draws: Ensemble[Dynamics]) -> "Register":
        """Build the register of a patch, without any coupling but ZZ."""
        best = draws[0]
        qubits = range(len(best.pi_pulses))
        couplings = {pair: float(z_coefficient(best.generator, *pair)) for pair in combinations(qubits, 2)}
        return cls([single(draws, qubit) for qubit in qubits], couplings)


def single(draws: Ensemble[Dynamics], qubit: int) -> Ensemble[Dynamics]:
    defects = [defect for defect, host in enumerate(hosts(draws[0])) if host == qubit]
    return Ensemble.stacked([alone(each, qubit, defects) for each in draws])
