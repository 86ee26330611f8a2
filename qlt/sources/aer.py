"""Real circuits on a simulated chip, through qiskit-aer."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from qlt.errors import QltError, require_integer, require_number, require_positive
from qlt.seeds import random_stream
from qlt.sources.base import Truth
from qlt.sources.chip.acquisition import ChipTruth
from qlt.sources.chip.layout import Layout, layout_from, line
from qlt.sources.chip.simulated import SimulatedChip, defect_from
from qlt.sources.circuits.machines.chip import Chip
from qlt.sources.circuits.machines.device import Device
from qlt.sources.circuits.source import CircuitSource

if TYPE_CHECKING:
    from qlt.sources.circuits.builder import Experiment
    from qlt.sources.circuits.campaign import Campaign

READY_SCATTER = 0.2
SHORTEST_LINE = 5
"""Qubits of the default chip: as many as the default lists describe."""


@dataclass(frozen=True)
class AerSource(CircuitSource):
    """This simulates qubits that decay and dephase under H = π Σ f Z + (π/2) ζ Σ ZZ.

    Entry i of ``t1``, ``t2`` and ``detuning`` belongs to physical qubit i, whatever the order of ``qubits``. A list too
    short for that holds either one value for all, or one for each of ``qubits`` in their order.

    With ``patches`` they are a whole chip, by default a line, on which a list that is too short repeats.
    """

    description = "simulated: circuits on qiskit-aer"
    simulated = True

    t1: list[float] = field(default_factory=lambda: [30.0, 20.0, 25.0, 35.0, 22.0])
    """T1 is in µs."""
    t2: list[float] = field(default_factory=lambda: [18.0, 12.0, 20.0, 15.0, 10.0])
    """T2 is in µs, and at most 2 T1."""
    detuning: list[float] = field(default_factory=lambda: [0.05, -0.03, 0.02, -0.04, 0.06])
    """The detuning f is in MHz."""
    zz: float = 0.02
    """The coupling ζ, in MHz, acts between every pair of measured qubits."""
    preparation_error: float = 0.01
    """The probability that a qubit starts in |1⟩."""
    readout_error: float = 0.02
    """The probability that a bit is read wrongly."""
    spectator: bool = False
    """Couple an unmeasured qubit in |+⟩ to the first of ``qubits``, whose coherence then falls and revives."""
    spectator_zz: float = 0.3
    """The spectator's ζ, MHz: the coherence is multiplied by cos(π ζ t)."""
    scatter: float | None = field(default=None, kw_only=True)
    """On a chip, ln T1, ln T2, ln f and ln ζ scatter by this.

    None is ``READY_SCATTER`` on a ready layout, and else 0.
    """
    defects: list[int | dict[str, Any]] = field(default_factory=list, kw_only=True)
    """On a chip: the qubits with a hidden two-level system, or the fields of each ``Defect``."""
    model_seed: int = field(default=0, kw_only=True)
    """This seeds the scatter, so that the plan's seed varies the shots alone."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("zz", self.zz)
        require_number("spectator_zz", self.spectator_zz)
        require_number("preparation_error", self.preparation_error, 0, 0.5)
        require_number("readout_error", self.readout_error, 0, 0.5)
        if self.is_chip():
            self.simulated_chip()
        elif self.defects or self.scatter:
            raise QltError("defects and scatter describe a whole chip: say what to measure, such as patches=pairs")
        else:
            self._check_qubits()

    def _check_qubits(self) -> None:
        for qubit, t1, t2, detuning in zip(self.qubits, *map(self._measured, ("t1", "t2", "detuning")), strict=True):
            require_positive(f"t1 of qubit {qubit}", t1)
            require_positive(f"t2 of qubit {qubit}", t2)
            require_number(f"detuning of qubit {qubit}", detuning)
            if t2 > 2 * t1:
                raise QltError(f"T2 cannot exceed 2 T1, but qubit {qubit} has t1 = {t1:g} and t2 = {t2:g} µs")

    def chip(self) -> Chip:
        t1, t2, detuning = ([float(value) for value in self._measured(name)] for name in ("t1", "t2", "detuning"))
        errors = ([float(error)] * len(self.qubits) for error in (self.preparation_error, self.readout_error))
        spectator_zz = float(self.spectator_zz) if self.spectator else None
        return Chip(t1, t2, detuning, float(self.zz), next(errors), next(errors), spectator_zz)

    def simulated_chip(self) -> SimulatedChip:
        if self.spectator:
            raise QltError("on a chip, name the qubits that have a spectator: defects=[0]")
        layout, scatter = self._own_layout(), self.scatter
        if scatter is None:
            scatter = READY_SCATTER if isinstance(self.coupling_map, str) else 0.0
        require_number("scatter", scatter, 0, 2)
        require_integer("model_seed", self.model_seed, 0)
        t1, t2, detuning = (self._repeated(name, layout) for name in ("t1", "t2", "detuning"))
        errors = (dict.fromkeys(layout.qubits, float(error)) for error in (self.preparation_error, self.readout_error))
        zz, defects = dict.fromkeys(layout.couplers, float(self.zz)), tuple(map(defect_from, self.defects))
        chip = SimulatedChip(layout, t1, t2, detuning, zz, next(errors), next(errors), defects)
        return chip.scattered(scatter, random_stream(self.model_seed, "chip"))

    def chip_truth(self, experiment: "Campaign") -> ChipTruth:
        return self.simulated_chip().truth(experiment.patches, experiment.times)

    def device(self) -> Device:
        if self.is_chip():
            from qlt.sources.circuits.machines.chip_simulator import ChipSimulator

            return ChipSimulator("aer (simulated)", self.simulated_chip())
        from qlt.sources.circuits.machines.aer_device import AerDevice

        return AerDevice("aer (simulated)", self.chip(), self)

    def truth(self, experiment: "Experiment") -> Truth:
        from qlt.sources.circuits.machines.aer_device import chip_truth

        return chip_truth(self.chip(), experiment)

    def _own_layout(self) -> Layout:
        if self.coupling_map is not None:
            return layout_from(self.coupling_map)
        named = [] if isinstance(self.patches, str) else [max(patch) + 1 for patch in self.patches or ()]
        return line(max([SHORTEST_LINE, np.size(self.t1), np.size(self.t2), np.size(self.detuning), *named]))

    def _repeated(self, name: str, layout: Layout) -> dict[int, float]:
        if not (values := np.ravel(getattr(self, name)).tolist()):
            raise QltError(f"{name} needs at least one entry")
        for value in values:
            require_number(f"each entry of {name}", value)
        return {qubit: float(values[qubit % len(values)]) for qubit in layout.qubits}

    def _measured(self, name: str) -> list[float]:
        """Return the entries of a per-qubit list that belong to ``qubits``, in their order."""
        given = getattr(self, name)
        values = [given] if isinstance(given, int | float) else list(given)
        if len(values) > max(self.qubits):
            return [values[qubit] for qubit in self.qubits]
        if len(values) in (1, len(self.qubits)):
            return values * (len(self.qubits) // len(values))
        raise QltError(
            f"{name} has {len(values)} entries, but qubits is {self.qubits}: give one for each physical qubit from 0 to"
            f" {max(self.qubits)}, one for each measured qubit, or one for all"
        )
