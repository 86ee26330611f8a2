"""Results as IBM's own ``RuntimeEncoder`` writes them."""

import json

import numpy as np
import pytest
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult, StatevectorSampler

import qlt

encoder = pytest.importorskip("qiskit_ibm_runtime").RuntimeEncoder
SETTING = {"circuit_metadata": {"time_us": 0.36, "prep": "Z+Z-", "basis": "ZZ"}}


@pytest.fixture
def read(tmp_path):
    def saved(result, change=str):
        (tmp_path / "result.json").write_text(change(json.dumps(result, cls=encoder)))
        return qlt.read_counts(tmp_path / "result.json")

    return saved


def test_saved_results_give_the_counts_of_those_in_memory(read):
    options = {"subset": 5, "calibration": "z", "sequences": ["free", "echo"], "pulse_length": 0.04}
    circuits = qlt.tomography_circuits([0.36, 1.2], [1, 0], **options)
    jobs = [StatevectorSampler(seed=1).run(part, shots=30).result() for part in (circuits[:20], circuits[20:])]
    counts = read(jobs)
    assert counts == qlt.counts_from_results(circuits, jobs)
    assert (counts.time_unit, list(counts.pulsed), counts.pulse_length, counts.warnings) == ("us", ["echo"], 0.04, ())


def test_the_first_register_holds_the_first_qubit(read):
    data = DataBin(first=BitArray.from_counts({"0": 7}), second=BitArray.from_counts({"1": 7}))
    assert read(PrimitiveResult([SamplerPubResult(data, SETTING)])).table.sum(axis=(0, 1, 2)).tolist() == [0, 7, 0, 0]


@pytest.mark.parametrize(
    ("register", "change", "message"),
    [
        (np.zeros((5, 2), complex), str, "holds no bits"),
        (BitArray(np.zeros((3, 5, 1), np.uint8), 2), str, "several values of its parameters"),
        (BitArray.from_counts({"01": 7}), lambda text: text.replace('"eJ', '"xx'), "damaged"),
        (BitArray.from_counts({"01": 7}), lambda text: text.replace('"num_bits": 1', '"num_bits": 99'), "damaged"),
    ],
)
def test_what_holds_no_counts_is_refused_with_its_place(read, register, change, message):
    with pytest.raises(qlt.QltError, match=rf"result\.json: at \[0\].*{message}"):
        read(PrimitiveResult([SamplerPubResult(DataBin(c=register), SETTING)]), change)
