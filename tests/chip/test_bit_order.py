"""A backend whose bits come in another order than Qiskit's must not move numbers from qubit to qubit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError

import qlt
from qlt.notices import kinds
from qlt.sources.base import Plan
from qlt.sources.circuits.bit_order import BitOrder, BitOrderProbe
from qlt.sources.circuits.machines import qiskit_device
from qlt.sources.circuits.machines.device import Controls


def test_reversed_bits_are_put_right_in_every_patch(monkeypatch):
    noise, named_counts = NoiseModel(), qiskit_device.named_counts
    noise.add_readout_error(ReadoutError([[0.6, 0.4], [0, 1]]), [4])
    plan, line = Plan.of([(1.0, "Z+Z-", "ZZ", 1)], 400), [[k, k + 1] for k in range(5)]

    def measured():
        backend = AerSimulator(noise_model=noise)
        return qlt.measure(backend, plan, patches=[[0, 1], [4, 3], [1, 2]], coupling_map=line, progress=False)

    straight = measured()
    monkeypatch.setattr(
        qiskit_device,
        "named_counts",
        lambda result: [(name, {bits[::-1]: n for bits, n in own.items()}) for name, own in named_counts(result)],
    )
    assert (mended := measured()) == straight
    assert mended["q4-q3"].table.sum(axis=(0, 1, 2)) / 400 == pytest.approx([0, 0.6, 0, 0.4], abs=0.08)
    assert ["reversed_bits" in kinds(each["q1-q2"].warnings) for each in (straight, mended)] == [False, True]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(4, 90), st.sampled_from(["straight", "reversed", "two exchanged"]), st.integers(0, 99))
def test_the_order_is_read_whichever_readouts_are_dead_or_inverted(size, order, seed):
    rng, probe = np.random.default_rng(seed), BitOrderProbe(range(10, 10 + size), Controls(), "")
    excited = np.array([[sign == "-" for sign in probe.label(k).prep[1::2]] for k in range(len(probe))])
    contrast = rng.choice([0.9, 0.6, -0.9], size)
    contrast[-1] = 0
    ones = rng.binomial(500, 0.5 + (excited - 0.5) * contrast)
    places = {"reversed": np.arange(size)[::-1], "two exchanged": [1, 0, *range(2, size)]}.get(order, np.arange(size))
    expected = BitOrder(order == "reversed", (10, 11) if order == "two exchanged" else ())
    assert probe.read(np.stack([500 - ones, ones], axis=-1)[:, places]) == expected
