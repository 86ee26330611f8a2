"""The ways people spell preparations, bases and outcomes."""

import re
from decimal import Decimal

from qlt.counts.settings import BASES, PREPARATIONS
from qlt.errors import QltError

EMPTY_CELLS = ("", "na", "n/a", "nan", "<na>")
_PLAIN = str.maketrans(
    {chr(0xFEE0 + code): chr(code) for code in range(33, 127)}  # The full-width forms of East Asian keyboards.
    | dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("\xa0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a", "")
    | {"’": "'"}
)
_DECORATION = re.compile(r"""[\s,;_|<>⟩〉()\[\]'"=⊗]+""")

# One label keeps to one notation: "+x-z" would be ambiguous in a mixture.
_NOTATIONS = (
    {label[0].lower() + s: label for label in PREPARATIONS for s in {"+": "+p", "-": "-m"}[label[1]]} | {"2": "2"},
    {label[::-1].lower(): label for label in PREPARATIONS} | {"2": "2"},
    {"+i": "Y+", "-i": "Y-", "0": "Z+", "1": "Z-", "2": "2", "+": "X+", "-": "X-", "i": "Y+", "r": "Y+", "l": "Y-"},
)
_TOKENS = [re.compile("|".join(map(re.escape, notation))) for notation in _NOTATIONS]


def plain(text: str) -> str:
    """Return the text in lower case and trimmed, with ordinary signs and spaces for typographic ones."""
    return (text if text.isascii() and text.isprintable() else text.translate(_PLAIN)).strip().lower()


def quoted(text: object) -> str:
    """Return a piece of the input, short and printable, for a message."""
    text = str(text).strip()
    return repr(text if len(text) <= 40 else text[:40] + "…")


def as_preparation(text: str) -> list[str] | None:
    """Return each qubit's label, or None if this is no preparation.

    >>> as_preparation("z+ X−"), as_preparation("|0,-i>"), as_preparation("ZmYp")
    (['Z+', 'X-'], ['Z+', 'Y-'], ['Z-', 'Y+'])
    """
    spaced = _DECORATION.sub(" ", re.sub(r"^([012])\.0$", r"\1", plain(text)))
    packed = spaced.replace(" ", "")
    for notation, pattern in zip(_NOTATIONS, _TOKENS, strict=True):
        # A space separates "+ i", two qubits, from "+i"; within "Z +" it means nothing.
        tokens = pattern.findall(spaced if "i" in notation else packed)
        if tokens and "".join(tokens) == packed:
            return [notation[token] for token in tokens]
    return None


def as_basis(text: str) -> list[str] | None:
    axes = list(_DECORATION.sub("", plain(text)).upper())
    return axes if axes and set(axes) <= BASES.keys() else None


def parse_preparation(text: str) -> list[str]:
    if labels := as_preparation(text):
        return labels
    raise _unknown("preparation", text, "one of Z+ Z- X+ X- Y+ Y- 2, or of 0 1 2 + - +i -i, for each qubit")


def parse_basis(text: str) -> list[str]:
    if labels := as_basis(text):
        return labels
    raise _unknown("basis", text, "one of X Y Z for each qubit")


def without_fraction(text: str) -> str:
    """Undo what becomes of the outcome 10 when it is taken for a number: 10.0, 1.0e+01 or 1E+01."""
    if re.fullmatch(r"[012]([.,][012]{0,20})?e\+?0{0,2}[0-9]", text):
        text = f"{Decimal(text.replace(',', '.')):f}"
    return re.sub(r"(?<=[0-9])\.0+$", "", text)


def outcome_digits(text: str) -> str:
    """Return an outcome without its decoration: a digit for each qubit, or ``0x`` and hexadecimal digits.

    >>> outcome_digits("|0 1>"), outcome_digits("10.0"), outcome_digits("0x3")
    ('01', '10', '0x3')
    """
    digits = _DECORATION.sub("", without_fraction(plain(text))).removeprefix("0b").removeprefix("b")
    if re.fullmatch("[0-9]*[3-9][0-9]*", digits):
        raise QltError(
            f"the outcome {quoted(text)} has a {max(digits)}, and qlt models the levels 0, 1 and 2; count higher levels"
            " as 2. If outcomes are numbered instead, write them with one digit for each qubit"
        )
    # 1,0 could be two bits, or the outcome 01 with a decimal comma.
    if not re.fullmatch("[012]+|0x[0-9a-f]+", digits) or re.fullmatch("[12][012]*,0+", plain(text)):
        raise _unknown("outcome", text, "one digit, 0, 1 or 2, for each qubit")
    return digits


def outcome_value(digits: str) -> int:
    """Return the number that ``outcome_digits`` spell."""
    if "2" in digits and not digits.startswith("0x"):
        raise QltError(f"the outcome {quoted(digits)} has a 2, but these data hold classical bits")
    return int(digits, 16 if digits.startswith("0x") else 2)


def outcome_bits(text: str, qubits: int, dictionary: bool) -> str:
    """Return one bit for each qubit, in the order written. The key of a ``dictionary`` has kept its leading zeros.

    >>> outcome_bits("0x1", 2, True), outcome_bits("1 0", 2, True), outcome_bits("1", 2, False)
    ('01', '10', '01')
    """
    bits = outcome_digits(text)
    if bits.startswith("0x"):
        bits = f"{outcome_value(bits):0{qubits}b}"
    elif "0b" in text or (not dictionary and (bits == "0" or bits[0] != "0")):
        bits = bits.zfill(qubits)  # Python's bin() and spreadsheets drop leading zeros.
    if len(bits) == qubits:
        return bits
    found = f"the outcome {quoted(text)} has {len(bits)} bit(s), but its basis has {qubits} qubit(s)"
    if len(bits) < qubits:
        raise QltError(f"mixed numbers of qubits: {found}")
    raise QltError(
        f"{found}; if the circuit has an extra register, as measure_all() adds, or measures other qubits too, keep only"
        " the tomography's bits, for example with qiskit.result.marginal_counts"
    )


def _unknown(kind: str, text: str, expected: str) -> QltError:
    if not plain(text):
        return QltError(f"the {kind} is empty")
    return QltError(f"unknown {kind} {quoted(text)}; expected {expected}")
