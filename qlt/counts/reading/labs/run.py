"""``Run``: one stored measurement with what its lab's software says about it, and the kinds of experiment."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from qlt.errors import QltError

if TYPE_CHECKING:
    from xarray import Dataset

_WORDS = {
    "t1": r"t ?1|relaxation",
    "ramsey": r"ramsey|t ?2(?: ?(?:star|s|r|ramsey))?",
    "echo": r"(?:t ?2 ?|spin ?|hahn ?)?echo|(?:t ?2 ?)?hahn|t ?2 ?e",
    "cpmg": r"(?:t ?2 ?)?cpmg[0-9]*",
}
_VARIANTS = (
    r"e ?f|g ?f|(?<=. )[01] ?2|zz|cavity|fock|flux|stark|chevron|coupler|rho|lock(?:ing)?|parity|conditional|rabi"
)
"""With one of these words in its name, a run measures something other than the idle qubit."""


class NoSweep(QltError):
    """The run is whole, but no sweep that qlt can read. Among the runs of a folder, it is left out."""


class UnknownExperiment(NoSweep):
    def __init__(self, name: str) -> None:
        super().__init__(
            f"qlt does not know the experiment {name[:80]!r}: it reads T1, Ramsey, echo and CPMG runs. If this is one,"
            " name it with the option 'experiment' (source.experiment=t1, ramsey, echo or cpmg8 on the command line)"
        )


@dataclass(frozen=True)
class Run:
    dataset: "Dataset"
    experiment: str
    """``t1``, ``ramsey``, ``echo``, ``cpmg8``, or ``cpmg`` if the data give the number of pulses."""
    qubit: str = ""
    """The run is of this qubit, if the data have no dimension for it."""
    timestamp: float | None = None
    shots: int | None = None
    detuning: float | None = None
    """The Ramsey fringe's frequency is raised by so many Hz, times any ``sign`` in the data."""
    echo_outcome: int = 0
    """The outcome that the lab's echo or CPMG sequence gives without a wait. T1 and Ramsey give 1."""
    may_end_in_calibration: bool = False
    dims: Mapping[str, str] = field(default_factory=dict)
    """The names of the data are given by role, as in the option ``dims``."""


def experiment_named(name: str) -> str:
    """Return the kind of experiment in a run's free-text name.

    >>> list(map(experiment_named, ["05_T1", "T2echo", "Ramsey oscillation q0 at 4.9 GHz", "CPMG n=8 q1"]))
    ['t1', 'echo', 'ramsey', 'cpmg8']
    """
    words = re.sub(r"[\W_]+", " ", re.sub(r"[0-9]+[.:][0-9]+", "", name).lower()).strip()
    found = [kind for kind, pattern in _WORDS.items() if re.search(rf"\b(?:{pattern})\b", words)]
    found = [kind for kind in found if not (kind == "ramsey" and {"echo", "cpmg"} & set(found))]
    found = ["cpmg"] if set(found) == {"echo", "cpmg"} else found
    if len(found) != 1 or re.search(rf"\b(?:{_VARIANTS})\b", re.sub(r"^[0-9 ]+", "", words)):
        raise UnknownExperiment(name)
    pulses = re.search(r"cpmg ?([0-9]{1,4})\b|\bn ?([0-9]{1,4})\b|\b([0-9]{1,4}) (?:pi )?(?:pulses|gates)", words)
    return found[0] + ("".join(pulses.groups("")) if pulses and found == ["cpmg"] else "")
