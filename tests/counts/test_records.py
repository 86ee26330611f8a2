import gzip
import json

import numpy as np
import pandas as pd
import pytest
from qiskit_aer import AerSimulator

import qlt
from qlt.counts.reading.reader import counts_from_records, read_counts
from qlt.errors import QltError
from qlt.notices import kinds
from tests.counts.samples import EXPECTED, HEADER, ROWS, SHOTS, TIMES, assert_clean, by_setting, read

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


def keyed(pattern):
    return json.dumps({"unit": "us", "counts": {pattern.format(*key): n for key, n in qiskit_counts().items()}})


def paired(build):
    return json.dumps(list(map(build, LABELS, DICTIONARIES)))


def without(key, records):
    return [{name: value for name, value in record.items() if name != key} for record in records]


def marked(**mark):
    return [record | {"time_us": 0, **mark} for record in records()[:4]]


LABELS, DICTIONARIES = without("counts", records()), list(qiskit_counts().values())
TIMELESS, WAITS = without("time_us", records()), records()[4:]
SAME_DATA = {
    "records": json.dumps(records()),
    "registers": json.dumps(records(" ".join)),
    "hexadecimal": json.dumps(records(lambda bits: hex(int(bits, 2)))),
    "integers": json.dumps(records(lambda bits: int(bits, 2))),
    "bin()": json.dumps(records(lambda bits: bin(int(bits, 2)))),
    "json lines": "\n".join(map(json.dumps, records())),
    "comment, utf-16, gzip": gzip.compress(("// run 7\n" + json.dumps(records(), indent=2)).encode("utf-16")),
    "wrapped": json.dumps({"times": [1], "preps": ["Z+"], "bases": ["X", "Y"], "backend": "b", "counts": records()}),
    "metadata": json.dumps([in_metadata(record) for record in records()]),
    "grouped": json.dumps({"time_unit": "µs", "data": grouped()}),
    "nested keys": json.dumps({"time_us": nested()}),
    **{
        pattern: keyed(pattern)
        for pattern in ("{}_{}_{}", "{1}|{2}|{0}", "t={}, prep={}, basis={}", "meas_{2}_{1}_t_{0}")
    },
    "t before the time": keyed("t{}_{}_{}").replace("tspam", "spam"),
    "circuit names": json.dumps(
        [{"header": {"name": "time_us={} {} {}".format(*k)}, "data": {"counts": n}} for k, n in qiskit_counts().items()]
    ),
    "parallel lists": json.dumps({"metadata": LABELS, "counts": DICTIONARIES}),
    "parallel results": json.dumps({"circuits": LABELS, "results": [{"counts": each} for each in DICTIONARIES]}),
    "parallel tuples": json.dumps({"units": {"time": "us"}, "settings": list(by_setting()), "counts": DICTIONARIES}),
    "parallel times": json.dumps({"times_us": TIMES, "data": [TIMELESS[i : i + 4] for i in range(0, 16, 4)]}),
    "bare rows": json.dumps({"info": {"time_unit": "us"}, "data": [[*k, n] for k, n in qiskit_counts().items()]}),
    "pairs": paired(lambda labels, counts: [labels, counts]),
    "setting": paired(lambda labels, counts: {"setting": labels, "result": {"counts": counts}}),
    "sampler": paired(lambda labels, counts: {"metadata": {"circuit_metadata": labels}, "counts": counts}),
    "items": paired(lambda labels, counts: labels | {"counts": list(counts.items())}),
    "json in json": paired(lambda labels, counts: labels | {"counts": json.dumps(counts)}),
    "state of a job": paired(lambda labels, counts: labels | {"job": {"state": "DONE", "counts": counts}}),
    "value and unit": json.dumps(
        records()[:4] + [r | {"time_us": {"value": round(1000 * r["time_us"]), "unit": "ns"}} for r in WAITS]
    ),
    "flagged calibration": json.dumps(marked(spam=True) + [record | {"spam": False} for record in WAITS]),
    "typed calibration": json.dumps(marked(type="calibration") + WAITS),
    "calibration section": json.dumps({"calibration": marked(), "data": WAITS}),
    "file that has calibration": json.dumps({"calibration": True, "time_us": nested()}),
    "timeless section": json.dumps({"spam_counts": TIMELESS[:4], "data": WAITS}),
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
    assert_clean(read_counts(FRAME))
    assert_clean(read_counts(records()))
    numpy_counts = {key: {bits: np.int64(n) for bits, n in counts.items()} for key, counts in qiskit_counts().items()}
    assert_clean(counts_from_records(numpy_counts, time_unit="us"))


def test_a_null_time_is_calibration_with_a_warning():
    counts = counts_from_records(marked(time_us=None) + WAITS)
    assert counts == EXPECTED
    assert kinds(counts.warnings) == ["ambiguous_input"] and "4 record" in counts.warnings[0]


def test_the_saved_result_of_qlts_own_circuits(tmp_path):
    circuits = qlt.tomography_circuits([0.12], qubits=[0])
    result = AerSimulator(seed_simulator=1).run(circuits, shots=50).result()
    counts = read(tmp_path, json.dumps(result.to_dict(), default=str))
    assert counts == qlt.counts_from_results(circuits, result)
    assert counts.warnings == ()


def test_single_shots_are_counted():
    counts = counts_from_records({"time": 1, "prep": "0", "basis": "Z", "memory": ["0", "1", "0"]})
    assert counts.table[0, 0, 2].tolist() == [2, 1]


def test_counts_under_a_key_that_means_nothing_are_not_dropped_in_silence():
    tables_by_qubit = {"layout": {"0": 3}, "readout_error": {"0": 0.01, "1": 0.02}}
    assert_clean(counts_from_records({"data": records(), **tables_by_qubit}))
    (warning,) = counts_from_records({"data": records(), "run 7": {"00": 5, "11": 3}}).warnings
    assert warning.kind == "skipped_rows" and "['run 7']" in warning


def test_an_assumed_bit_order_is_stated_unless_it_was_chosen():
    record = {"time": 1, "prep": "Z-Z+", "basis": "ZZ", "counts": {"01": 9}}
    assumed, chosen = counts_from_records(record), counts_from_records(record, bit_order="qlt")
    assert assumed.table[0, 6, 8].tolist() == [0, 0, 9, 0]
    assert kinds(assumed.warnings) == ["unconfirmed_bit_order"]
    assert chosen.table[0, 6, 8].tolist() == [0, 9, 0, 0]
    assert chosen.warnings == ()


def test_dictionaries_that_are_in_our_order_after_all_are_noticed():
    ours = records(lambda bits: bits[::-1])
    (warning,) = counts_from_records(ours).warnings
    assert warning.kind == "reversed_bits"
    assert "bit_order=qlt" in warning
    assert_clean(counts_from_records(ours, bit_order="qlt"))


RECORD = {"time": 1, "prep": "Z+Z+", "basis": "ZZ", "counts": {"00": 9}}
FAULTS = {
    r"at \[1\]: the count '-9' is negative": [RECORD, RECORD | {"counts": {"00": -9}}],
    r"at \[0\]: the count '0.5' is not a whole": [RECORD | {"counts": {"00": 0.5, "01": 0.5}}],
    r"at \[0\]: the count 'True' is not a number": [RECORD | {"counts": {"00": True}}],
    r"at \[0\]: mixed numbers of qubits: the outcome '1'": [RECORD | {"counts": {"1": 9}}],
    r"at \[0\]: the outcome '0x4' has 3 bit": [RECORD | {"counts": {"0x4": 9}}],
    r"at \[0\]: the outcome '01 00' .* extra register": [RECORD | {"counts": {"01 00": 9}}],
    r"at \[0\]: the outcome '03' .* levels": [RECORD | {"counts": {"00": 9, "03": 1}}],
    r"at \[0\]: the outcome '3' .* levels": [RECORD | {"prep": "0", "basis": "Z", "counts": {"0": 9, "3": 1}}],
    r"at \[1\]: this setting has no counts": [RECORD, RECORD | {"counts": [4, 5, 0, 0]}],
    r"at \[0\]: these counts have no time": [{key: RECORD[key] for key in ("prep", "basis", "counts")}],
    r"at \['mitigated'\]\[0\]: the same setting is at \['raw'\]\[0\]": {"raw": [RECORD], "mitigated": [RECORD]},
    "at the top level: these counts name no preparation": {"00": 9, "01": 3},
    "there are no counts; expected": {"backend": "b"},
    r"at \[0\]: the time is empty; write 'spam'": [RECORD | {"time": None}, RECORD | {"time": "spam"}],
    r"at \['circuits'\]\[0\]: this setting has no counts": {"circuits": LABELS, "counts": DICTIONARIES[1:]},
    "line 3, column 1: the JSON is faulty or cut off": '[\n{"time": 1},\n',
    "the key '00' stands twice": '{"counts": {"00": 1, "00": 2}}',
    "the data is nested too deeply": "[" * 100 + "]" * 100,
    "the JSON is nested too deeply": "[" * 100_000,
}


@pytest.mark.parametrize(("message", "content"), FAULTS.items(), ids=FAULTS)
def test_a_fault_is_named_with_its_place(tmp_path, message, content):
    with pytest.raises(QltError, match=f"counts.json: {message}"):
        read(tmp_path, content if isinstance(content, str) else json.dumps(content), "counts.json")
