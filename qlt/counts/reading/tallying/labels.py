"""The indices of preparations, bases and outcomes, from their labels."""

from collections.abc import Sequence

from qlt.counts.reading.cells.spelling import outcome_bits, outcome_digits, parse_basis, parse_preparation, quoted
from qlt.counts.settings import BASES, PREPARATIONS
from qlt.counts.table import require_size
from qlt.errors import QltError


class BeyondTables(Exception):
    """A row does not fit a Pauli table of counts, so the data set must be read again, row by row."""


class Labels:
    """This turns labels into indices, and holds all of them to the number of qubits in the first row."""

    def __init__(self, bit_order: str, levels: int = 2) -> None:
        self.qubits, self._levels = 0, levels
        self.bit_orders: set[str] = set()
        """Outcomes were read in these orders."""
        self.order_assumed = False
        """Some outcomes were reversed only because of their form."""
        self._bit_order = bit_order
        self._first = ""
        self._preparations: dict[str, int] = {}

    def start(self, basis: str, place: str) -> None:
        qubits = len(parse_basis(basis))
        require_size(qubits, 1)
        self.qubits, self._first = qubits, f"the basis {quoted(basis)} ({place})"

    def preparation(self, text: str) -> int:
        if text not in self._preparations:
            labels = parse_preparation(text)
            if len(labels) < self.qubits and text.strip().isdigit():
                raise QltError(
                    f"the preparation {quoted(text)} is too short for {self.qubits} qubits: a spreadsheet turns both 01"
                    " and +1 into 1, so keep that column as text"
                )
            alphabet = [*PREPARATIONS, *["2"] * (self._levels == 3)]
            if not set(labels) <= set(alphabet):
                raise BeyondTables
            self._preparations[text] = self._index("preparation", text, labels, alphabet)
        return self._preparations[text]

    def basis(self, text: str) -> int:
        return self._index("basis", text, parse_basis(text), list(BASES))

    def outcome(self, text: str, dictionary: bool, known_order: bool) -> int:
        bits, hexadecimal = outcome_bits(text, self.qubits, dictionary), outcome_digits(text).startswith("0x")
        order = self._bit_order if self._bit_order != "auto" else "qiskit" if dictionary or hexadecimal else "qlt"
        self.bit_orders.add(order)
        self.order_assumed |= order == "qiskit" and not known_order
        if "2" in bits and self._levels == 2:
            raise BeyondTables
        return int(bits[::-1] if order == "qiskit" else bits, self._levels)

    def _index(self, kind: str, text: str, labels: Sequence[str], alphabet: Sequence[str]) -> int:
        if len(labels) != self.qubits:
            raise QltError(
                f"mixed numbers of qubits: the {kind} {quoted(text)} has {len(labels)}, and {self._first} has"
                f" {self.qubits}"
            )
        return sum(alphabet.index(label) * len(alphabet) ** power for power, label in enumerate(reversed(labels)))
