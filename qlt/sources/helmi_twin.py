"""A simulated stand-in for Helmi, the retired machine of the paper's experiment."""

from dataclasses import dataclass

from qlt.sources.circuits.source import CircuitSource


@dataclass(frozen=True)
class HelmiTwin(CircuitSource):
    """The circuits of ``source=helmi`` on Aer, with the idle and readout noise of IQM's five-qubit Adonis profile."""

    wait: str = "padding"
    granularity: float = 0.008
