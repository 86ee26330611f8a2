"""One verdict on memory from those of many patches."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from qlt.counts.patches import natural_order, patch_members
from qlt.device.results import Cause
from qlt.inference.chip.naming import with_physical_qubits
from qlt.inference.chip.results import ChipCause, ChipVerdict
from qlt.inference.results import Verdict
from qlt.wording import p_value_text, some_names

LEVEL = 0.05


def chip_verdict(verdicts: Mapping[str, Verdict], failed: Sequence[str] = ()) -> ChipVerdict:
    """Combine the patches' verdicts by Holm's method, which holds however the patches depend on one another."""
    p_values = {name: verdict.p_value for name, verdict in verdicts.items() if verdict.p_value is not None}
    tested = [name for name in p_values if verdicts[name].result != "undetermined"]
    untested = tuple(name for name in (*verdicts, *failed) if name not in tested)
    if not tested:
        first = next(iter(verdicts))
        reason = with_physical_qubits(verdicts[first].statement, [first])
        return ChipVerdict("undetermined", f"No patch has a verdict on memory. {first}: {reason}", untested=untested)
    corrected = holm(p_values)
    alone = [name for name in corrected if verdicts[name].result == "non_markovian"]
    flagged = tuple(name for name in alone if corrected[name] <= LEVEL)
    suspects = tuple(name for name in alone if name not in flagged)
    p_value, causes = min(corrected.values()), _causes({name: verdicts[name] for name in flagged})
    sentences = [_finding(flagged, len(tested), p_value), *_caveats(flagged, causes, suspects, untested, len(tested))]
    result = "non_markovian" if flagged else "undetermined" if len(untested) > len(tested) else "not_detected"
    sentences += ["That is most of the chip, so the question is open."] * (result == "undetermined")
    return ChipVerdict(result, " ".join(sentences), p_value, flagged, causes, suspects, untested)


def holm(p_values: Mapping[str, float]) -> dict[str, float]:
    """Return the p-values as Holm's step-down method corrects them, the smallest first.

    >>> holm({"a": 0.04, "b": 0.01, "c": 0.03})
    {'b': 0.03, 'c': 0.06, 'a': 0.06}
    """
    corrected, largest = {}, 0.0
    for rank, name in enumerate(sorted(p_values, key=p_values.__getitem__)):
        corrected[name] = largest = min(max(largest, (len(p_values) - rank) * p_values[name]), 1.0)
    return corrected


def _causes(flagged: Mapping[str, Verdict]) -> tuple[ChipCause, ...]:
    """Return the cause with the most evidence for each qubit that a patch names."""
    named: dict[str, dict[str, Cause]] = defaultdict(dict)
    for name, verdict in flagged.items():
        for cause in verdict.causes:
            named[patch_members(name)[cause.qubit - 1]].setdefault(name, cause)
    best = {q: max(named[q].values(), key=lambda cause: cause.evidence) for q in sorted(named, key=natural_order)}
    return tuple(ChipCause(q, cause.kind, cause.frequency, tuple(named[q])) for q, cause in best.items())


def _finding(flagged: Sequence[str], tested: int, p_value: float) -> str:
    among = f"{tested} tested patch{'es' * (tested > 1)} ({p_value_text(p_value)}, corrected for their number)"
    if flagged:
        return f"Memory was detected in {len(flagged)} of {among}: {some_names(flagged)}."
    return f"No memory was detected in {among}. That does not prove that there is none."


def _caveats(
    flagged: Sequence[str], causes: Sequence[ChipCause], suspects: Sequence[str], untested: Sequence[str], tested: int
) -> list[str]:
    sentences = []
    explained = {name for cause in causes for name in cause.patches}
    if causes:
        qubits = some_names([cause.qubit for cause in causes])
        share = "it" if len(explained) == len(flagged) else f"{len(explained)} of them"
        sentences.append(f"A hidden two-level system beside {'each of ' * (len(causes) > 1)}{qubits} explains {share}.")
    if unexplained := [name for name in flagged if name not in explained]:
        sentences.append(f"No cause was found for {some_names(unexplained)}: see each one's own verdict about drift.")
    if suspects:
        sentences.append(
            f"{some_names(suspects)} would be flagged alone, but chance does that to up to {LEVEL:.0%} of the"
            f" {tested}: measure again to settle it."
        )
    if untested:
        sentences.append(f"Undetermined: {some_names(untested)}.")
    return sentences
