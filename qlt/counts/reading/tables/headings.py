"""What the headings of columns, and the keys of records, stand for."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

from qlt.counts.reading.cells.measures import voltage_forms
from qlt.counts.reading.cells.quantities import KNOWN_UNITS, UNITS
from qlt.counts.reading.cells.spelling import plain, quoted, without_fraction
from qlt.counts.table import SECONDS
from qlt.errors import QltError

Found = TypeVar("Found")

AMOUNT_KINDS = ("count", "probability", "either")
TAGS = ("job", "timestamp", "patch")
"""The optional roles that say to which job and patch a row belongs."""
LONE_T = 2
"""The rank of a heading ``T``, which may as well be a temperature."""
# The first name of each role is the standard one, and wins over the others.
_NAMES = {
    "prep": "prep preps preparation preparations prepared prepstate preparedstate initialstate inputstate input init"
    " preparationstate initstate stateprep preplabel",
    "basis": "basis bases meas measurement measbasis measurementbasis measurebasis readoutbasis measure measlabel"
    " basislabel",
    "outcome": "outcome outcomes bitstring bitstrings bits result",
    "count": "count counts n ncounts numcounts occurrences hits",
    "probability": "probability probabilities prob probs p population fraction",
    "either": "frequency frequencies freq",
    "shots": "shots nshots numshots totalshots",
    "gates": "gates depth depths ngates numgates numberofgates gatecount circuitdepth",
    "repetitions": "repetitions",
    "unit": "timeunit timeunits unit units",
    "marker": "type kind circuittype spam isspam calibration iscalibration",
    "system": "qubit qubits qubitpair pair device backend",
    "job": "job jobid jobname joblabel jobindex jobnumber",
    "timestamp": "timestamp date datetime timestamps timestampms dateandtime measuredat",
    "patch": "patch",
}
_ROLES = {name: (role, min(rank, 1)) for role, names in _NAMES.items() for rank, name in enumerate(names.split())}
_ROLES |= dict.fromkeys(("state", "prepbasis"), ("prep", 3))  # Only if nothing else is the preparation.
_TIME = re.compile(r"((?:wait|delay|idle|evolution)[ _-]?time|times?|delays?|wait|idle|tau|τ|xval|t)(.*)")
_EXCITED = re.compile(r"(?:p|prob|probability|population)(?:e|exc|excited)|excited(?:state)?(?:population|probability)")
_BOOKKEEPING = re.compile(
    r"|unnamed[0-9]*|index|idx|id|row|shot(?:index|id|number|no)?|notes?|comments?|timetaken\w*|seed\w*|qobjid"
    r"|err|error|std|stderr|sigma|uncertainty"
)
_NO_UNIT = ("", "au", "arbunits", "arbitraryunits")
_BY_QUBIT = ("prep", "basis", "outcome")
_PER_QUBIT = re.compile(r"([a-z]+?)(?:q|qubit)?([0-9]{1,3})|(?:q|qubit)([0-9]{1,3})([a-z]+)")
_OUTCOME = re.compile(r"(counts?|n|c|probability|prob|p|outcome|freq|x|)(0x[0-9a-f]+|[0-9]+)(counts?|prob|)")
_OUTCOME_KINDS = {"count": "count", "counts": "count", "n": "count", "c": "count"}
_OUTCOME_KINDS |= dict.fromkeys(("probability", "prob", "p"), "probability")


@dataclass(frozen=True)
class Heading:
    role: str
    rank: int = 0
    """Of several headings with one role, the lowest rank is meant."""
    detail: str = ""
    """The unit of a time as written, the qubit of a label, or the outcome of a column of amounts."""


@lru_cache(maxsize=4096)
def understand(heading: str) -> Heading | None:
    """
    >>> understand(" Time (µs)"), understand("P(01)").role, understand("timeout")
    (Heading(role='time', rank=0, detail='µs'), 'probability of', None)
    """
    text = plain(heading).lstrip("#%/ ").strip("'\"")
    word = re.sub(r"[\W_]+", "", without_fraction(text))
    if word in _ROLES:
        return Heading(*_ROLES[word])
    if time := _time_heading(text):
        return time
    if _EXCITED.fullmatch(word):
        return Heading("probability of", 1, "1")
    if match := _OUTCOME.fullmatch(word):
        return Heading(f"{_OUTCOME_KINDS.get(match[1] or match[3], 'either')} of", detail=match[2])
    if match := _PER_QUBIT.fullmatch(word):
        role, _ = _ROLES.get(match[1] or match[4], ("", 0))
        return Heading(role, 2, match[2] or match[3]) if role in _BY_QUBIT else None
    return None


def _time_heading(text: str) -> Heading | None:
    if not (match := _TIME.fullmatch(text)):
        return None
    name, rest = match.groups()
    unit = rest.strip(" _-./,()[]").removeprefix("in ").removeprefix("in_")
    set_apart = rest[:1] in " _-./,([" or name == "time"
    rank = LONE_T if name == "t" else 1
    if set_apart and unit in UNITS:  # Beside a time in seconds, one in gates or dt only repeats it.
        return Heading("time", LONE_T + 1 if UNITS[unit] not in SECONDS else 0 if name == "time" else 1, unit)
    if re.sub("[. ]", "", unit) in _NO_UNIT:
        return Heading("time", rank)
    return Heading("time", rank, unit) if rest.lstrip()[:1] in "([/" or unit in ("ps", "min") else None


def unit_named(text: str) -> str | None:
    """Return qlt's name for a unit of time, or None if the text says that there is none."""
    if plain(text) not in UNITS and re.sub("[. ]", "", plain(text)) not in _NO_UNIT:
        raise QltError(f"unknown time unit {quoted(text)}; use {KNOWN_UNITS}, or none")
    return UNITS.get(plain(text))


def assign_roles(headings: Sequence[str]) -> dict[str, dict[int, Heading]]:
    """Return the positions that have each role.

    Only labels split by qubit and amounts split by outcome have several.
    """
    return _assign_roles(tuple(headings))


@lru_cache(maxsize=256)  # The records of a JSON file all have the same keys.
def _assign_roles(headings: tuple[str, ...]) -> dict[str, dict[int, Heading]]:
    roles: dict[str, dict[int, Heading]] = {}
    for position, heading in enumerate(map(understand, headings)):
        if heading:
            roles.setdefault(heading.role, {})[position] = heading
    for role, found in roles.items():
        best = min(heading.rank for heading in found.values())
        roles[role] = {
            position: heading for position, heading in found.items() if heading.rank == best or role == "marker"
        }
    return roles


@lru_cache(maxsize=256)
def other_columns(headings: tuple[str, ...]) -> dict[str, int]:
    """Return the position of each heading that is no part of a setting or its counts.

    >>> other_columns(("time", "T", "prep", "Spectator", "count", "job"))
    {'t': 1, 'spectator': 3, 'job': 5}
    """
    roles = assign_roles(headings)
    loose = {
        "system",
        "marker",
        "gates",
        "job",
        "timestamp",
        *["either"] * ("count" in roles or "outcome" not in roles),
    }
    loose |= {"probability"} if "count" in roles else set()
    used = {position for role, found in roles.items() if role not in loose for position in found}
    return {plain(heading): position for position, heading in enumerate(headings) if position not in used}


def column_key(heading: str) -> str:
    """Return one key for "Flux (mV)" and flux_mv, which a command line can spell."""
    return re.sub(r"[\W_]+", "_", plain(heading)).strip("_")


def is_bookkeeping(heading: str) -> bool:
    """Tell whether true repeats may differ in this column."""
    role = known.role if (known := understand(heading)) else ""
    return (
        role in ("job", "timestamp", "shots", "probability")
        or _BOOKKEEPING.fullmatch(re.sub(r"[\W_]+", "", heading)) is not None
    )


def outcome_columns(roles: Mapping[str, dict[int, Heading]], has_shots: bool) -> tuple[str, dict[int, Heading]] | None:
    """Return the kind of amount and its columns, if there is one for each outcome, or one that tells the rest."""
    found = [(kind, roles.get(f"{kind} of", {})) for kind in ("count", "either", "probability")]
    several = [(kind, columns) for kind, columns in found if len(columns) > 1]
    lone = [(kind, columns) for kind, columns in found if len(columns) == 1 and (has_shots or kind == "probability")]
    return next(iter(several or ([] if roles.keys() & {"outcome", "count"} else lone)), None)


def is_voltage(headings: Sequence[str]) -> bool:
    """Beside outcomes or a dictionary of counts, a voltage is a further column. Beside a voltage, so is ``n``."""
    counted = any(plain(heading) in ("count", "counts") for heading in headings)
    return bool(voltage_forms(headings)) and not counted and "outcome" not in assign_roles(headings)


def settle_gates(roles: dict[str, Found], timed: bool) -> tuple[dict[str, Found], bool]:
    """Return the roles, and whether the time counts gates, as it does only if the data is not ``timed`` otherwise.

    ``repetitions`` is the time if nothing else is, and otherwise the shots.
    """
    settled = dict(roles)
    role = next((role for role in ("gates", "repetitions") if role in roles and not timed), None)
    if role:
        settled["time"] = settled.pop(role)
    if "repetitions" in settled:
        settled.setdefault("shots", settled.pop("repetitions"))
    return settled, role is not None


def positions_of(role: str, found: dict[int, Heading], headings: Sequence[str]) -> list[int]:
    """Return the one position of a role, or one for each qubit in the order of their numbers."""
    details = {heading.detail for heading in found.values()}
    if role in _BY_QUBIT and "" not in details and len(details) == len(found):
        return sorted(found, key=lambda position: int(found[position].detail))
    if len(found) > 1:
        names = " and ".join(quoted(headings[position]) for position in list(found)[:2])
        raise QltError(f"both {names} could be the {role}; rename or remove one")
    return list(found)
