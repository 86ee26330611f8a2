import gzip
import json

import numpy as np
import pandas as pd
import pytest

from qlt.counts.reader import counts_from_records
from qlt.errors import QltError
from tests.counts.samples import HEADER, ROWS, SHOTS, assert_clean, by_setting, read

FRAME = pd.DataFrame(ROWS, columns=HEADER).astype({"count": int})


def qiskit_counts(key=lambda bits: bits):
    return {setting: {key(bits[::-1]): n for bits, n in counts.items()} for setting, counts in by_setting().items()}


def records(key=lambda bits: bits):
    return [
        {"time_us": time if time == "spam" else float(time), "prep": prep, "basis": basis, "counts": counts}
        for (time, prep, basis), counts in qiskit_counts(key).items()
    ]


def nested():
    tree = {}
    for (time, prep, basis), counts in qiskit_counts().items():
        tree.setdefault(time, {}).setdefault(prep, {})[basis] = counts
    return tree


def grouped():
    """Labels by qubit, under a time that the group has."""
    return [
        {
            "wait": time,
            "circuits": [
                {"prep": [p[:2], p[2:]], "basis": list(b), "counts": c[b]} for p, c in tree.items() for b in c
            ],
        }
        for time, tree in nested().items()
    ]


def as_probabilities(record):
    counts = record.pop("counts")
    return {**record, "probabilities": {bits: count / SHOTS for bits, count in counts.items()}}


def in_metadata(record):
    return {"counts": record.pop("counts"), "shots": SHOTS, "metadata": record}


SAME_DATA = {
    "records": json.dumps(records()),
    "registers": json.dumps(records(" ".join)),
    "hexadecimal": json.dumps(records(lambda bits: hex(int(bits, 2)))),
    "json lines": "\n".join(map(json.dumps, records())),
    "comment, utf-16, gzip": gzip.compress(("// run 7\n" + json.dumps(records(), indent=2)).encode("utf-16")),
    "wrapped": json.dumps({"times": [1], "preps": ["Z+"], "bases": ["X", "Y"], "backend": "b", "counts": records()}),
    "metadata": json.dumps([in_metadata(record) for record in records()]),
    "grouped": json.dumps({"time_unit": "µs", "data": grouped()}),
    "nested keys": json.dumps({"time_us": nested()}),
    "joined keys": json.dumps({"unit": "us", "counts": {"_".join(k): v for k, v in qiskit_counts().items()}}),
    "tuple keys": json.dumps({"unit": "us", **{str(k): v for k, v in qiskit_counts().items()}}),
    "probabilities": json.dumps({"shots": SHOTS, "data": [as_probabilities(record) for record in records()]}),
    "rows": json.dumps([HEADER, *ROWS]),
    "lists": json.dumps(FRAME.to_dict("list")),
    "wide": FRAME.pivot_table("count", list(HEADER[:3]), "outcome").reset_index().to_json(orient="records"),
    **{f"pandas {form}": FRAME.to_json(orient=form) for form in ("records", "columns", "index", "split", "table")},
}


@pytest.mark.parametrize("content", SAME_DATA.values(), ids=SAME_DATA)
def test_gives_the_clean_result(tmp_path, content):
    assert_clean(read(tmp_path, content, "counts.json"))


def test_from_memory():
    assert_clean(counts_from_records(FRAME))
    numpy_counts = {key: {bits: np.int64(n) for bits, n in counts.items()} for key, counts in qiskit_counts().items()}
    assert_clean(counts_from_records(numpy_counts, time_unit="us"))


def test_an_assumed_bit_order_is_stated_unless_it_was_chosen():
    record = {"time": 1, "prep": "Z-Z+", "basis": "ZZ", "counts": {"01": 9}}
    assumed, chosen = counts_from_records(record), counts_from_records(record, bit_order="qlt")
    assert assumed.table[0, 6, 8].tolist() == [0, 0, 9, 0]
    assert "read in Qiskit's order" in assumed.warnings[0]
    assert chosen.table[0, 6, 8].tolist() == [0, 9, 0, 0]
    assert chosen.warnings == ()


def test_dictionaries_that_are_in_our_order_after_all_are_noticed():
    ours = records(lambda bits: bits[::-1])
    (warning,) = counts_from_records(ours).warnings
    assert "bit-reversed" in warning
    assert "bit_order=qlt" in warning
    assert_clean(counts_from_records(ours, bit_order="qlt"))


RECORD = {"time": 1, "prep": "Z+Z+", "basis": "ZZ", "counts": {"00": 9}}
FAULTS = {
    r"at \[1\]: the count '-9' is negative": [RECORD, RECORD | {"counts": {"00": -9}}],
    r"at \[0\]: the count '0.5' is not a whole": [RECORD | {"counts": {"00": 0.5, "01": 0.5}}],
    r"at \[0\]: the count 'True' is not a number": [RECORD | {"counts": {"00": True}}],
    r"at \[0\]: mixed numbers of qubits: the outcome '1'": [RECORD | {"counts": {"1": 9}}],
    r"at \[0\]: mixed numbers of qubits: the outcome '0x4'": [RECORD | {"counts": {"0x4": 9}}],
    r"at \[1\]: this setting has no counts": [RECORD, RECORD | {"counts": [4, 5, 0, 0]}],
    r"at \[0\]: these counts have no time": [{key: RECORD[key] for key in ("prep", "basis", "counts")}],
    r"at \['mitigated'\]\[0\]: the same setting is at \['raw'\]\[0\]": {"raw": [RECORD], "mitigated": [RECORD]},
    "there are no counts; expected": {"00": 9, "01": 3},
    "line 3, column 1: the JSON is faulty or cut off": '[\n{"time": 1},\n',
    "the key '00' stands twice": '{"counts": {"00": 1, "00": 2}}',
    "the data is nested too deeply": "[" * 100 + "]" * 100,
    "the JSON is nested too deeply": "[" * 100_000,
}


@pytest.mark.parametrize(("message", "content"), FAULTS.items(), ids=FAULTS)
def test_a_fault_is_named_with_its_place(tmp_path, message, content):
    with pytest.raises(QltError, match=f"counts.json: {message}"):
        read(tmp_path, content if isinstance(content, str) else json.dumps(content), "counts.json")
