"""The warnings of a chip, which name the patches and qubits that need a closer look."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from qlt.estimates import POOR_FIT
from qlt.inference.chip.naming import mentioned_qubits, with_physical_qubits
from qlt.inference.chip.results import QUANTITIES, ChipQubit
from qlt.inference.chip.verdict import LEVEL, holm
from qlt.inference.findings import Analysis
from qlt.notices import Notice, reworded
from qlt.released.kinds import kind_of_any
from qlt.wording import some_names

_WORDS = {"t1": "T1", "t2": "T2", "t2_echo": "the echo's T2", "detuning": "the detuning"}
GATHERED = {
    "t2_beyond_waits": "so it depends on the shape of the decay. Add waits as long as T2.",
    "t1_beyond_waits": "so a drifting readout could move T1. Add longer waits, or shuffle them.",
}
"""The kinds of warning that many patches have with numbers of their own, and the advice that the chip gives once."""


def doubts(patches: Mapping[str, Analysis]) -> dict[str, str]:
    """Return the patches whose numbers must not be taken at face value, and why."""
    found = {}
    for name, analysis in patches.items():
        if (fit := analysis.markovian_fit) is None:
            continue
        if not fit.convergence.converged:
            found[name] = "the fit of the device model did not converge"
        elif fit.p_value < min(POOR_FIT, LEVEL / len(patches)):
            found[name] = "the device model fits poorly, so they are rough averages"
        elif fit.rivals:
            found[name] = "the counts cannot rule out other frequencies"
    return found


def remarks(
    patches: Mapping[str, Analysis], failed: Mapping[str, str], qubits: Mapping[str, ChipQubit], pairs: Sequence[str]
) -> Iterator[str]:
    """Yield the chip's warnings. ``pairs`` are those on whose coupling the patches disagree."""
    for reason, names in _by_reason(failed):
        yield Notice(
            "failed_patch", f"{some_names(names)} could not be analysed: {with_physical_qubits(reason, names)}"
        )
    shared = shared_warnings(patches)
    yield from dict.fromkeys(_why_unmeasured(patches, qubits, shared))
    yield from (_of_the_chip(text, list(patches)) for text in shared if kind_of_any(text) not in GATHERED)
    yield from _gathered(patches, list(qubits))
    for reason, names in _by_reason(doubts(patches)):
        yield Notice("doubtful_patch", f"Take the numbers from {some_names(names)} with care: {reason}.")
    torn = {words: [name for name in qubits if key in qubits[name].disagree] for key, words in _WORDS.items()}
    for words, disputed in (*torn.items(), ("the coupling", pairs)):
        if disputed:
            yield Notice(
                "patches_disagree",
                f"The patches disagree on {words} of {some_names(disputed)}: it changed between them, or a fit is"
                " wrong. The interval is widened to match.",
            )
    drifts = holm({name: own.drift.p_value for name, own in patches.items() if own.drift.p_value is not None})
    if drifting := [name for name, p_value in drifts.items() if p_value <= LEVEL]:
        yield Notice("drift", f"The device drifted from job to job on {some_names(drifting)}.")


def shared_warnings(patches: Mapping[str, Analysis]) -> list[str]:
    """Return the warnings that every patch has, in the patches' own words."""
    first, *others = patches.values()
    return [warning for warning in first.warnings if all(warning in other.warnings for other in others)]


def _why_unmeasured(
    patches: Mapping[str, Analysis], qubits: Mapping[str, ChipQubit], shared: Sequence[str]
) -> Iterator[str]:
    """Yield what the patches say of each qubit that has no number at all, such as one whose readout is dead."""
    for name, qubit in qubits.items():
        if all(np.isnan(getattr(qubit, key).value) for key in QUANTITIES):
            for patch in filter(patches.__contains__, qubit.patches):
                own = (text for text in patches[patch].warnings if text not in shared)
                yield from (_of_the_chip(text, [patch]) for text in own if mentioned_qubits(text, patch) == {name})


def _gathered(patches: Mapping[str, Analysis], qubits: Sequence[str]) -> Iterator[Notice]:
    """Yield one warning for all the qubits of which their patches say the same, in the words before " for "."""
    for kind, advice in GATHERED.items():
        concerned: dict[str, set[str]] = defaultdict(set)
        for name, own in patches.items():
            for text in (text for text in own.warnings if kind_of_any(text) == kind):
                concerned[text.partition(" for ")[0]] |= mentioned_qubits(text, name)
        for finding, among in sorted(concerned.items()):
            if names := [name for name in qubits if name in among]:
                yield Notice(kind, f"{finding} for {some_names(names)}, {advice}")


def _of_the_chip(warning: str, patches: Sequence[str]) -> Notice:
    return reworded(warning, with_physical_qubits(warning, patches))


def _by_reason(reasons: Mapping[str, str]) -> Iterator[tuple[str, list[str]]]:
    for reason in dict.fromkeys(reasons.values()):
        yield reason, [name for name in reasons if reasons[name] == reason]
