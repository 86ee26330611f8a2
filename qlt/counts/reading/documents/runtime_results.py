"""A sampler's results as qiskit-ibm-runtime's ``RuntimeEncoder`` saves them, understood without that library."""

import base64
import binascii
import io
import zlib
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from qlt.arrays import Array
from qlt.counts.reading.streams import MAX_DOCUMENT_BYTES
from qlt.errors import QltError

_CIRCUITS = ("SamplerPubResult", "PubResult", "EstimatorPubResult")


def from_runtime(node: Any) -> Any:
    """A job becomes the list of its circuits, and a circuit a record with counts. Anything else stays as it is."""
    kind = node.get("__type__") if isinstance(node, Mapping) else None
    try:
        if kind == "PrimitiveResult":
            return list(node["__value__"]["pub_results"])
        if kind in _CIRCUITS:
            described = node["__value__"]["metadata"].get("circuit_metadata") or {}
            return {"metadata": described, "counts": _counts(node["__value__"]["data"]["__value__"]["fields"])}
    except QltError:
        raise
    except (
        KeyError,
        TypeError,
        AttributeError,
        ValueError,
        EOFError,
        MemoryError,
        binascii.Error,
        zlib.error,
    ) as error:
        raise QltError(f"this result of Qiskit Runtime is damaged ({type(error).__name__}: {error})") from None
    return node


def _counts(registers: Mapping[str, Any]) -> dict[str, int]:
    """Count the shots under Qiskit's keys, in which bit 0 and the first register are rightmost."""
    if not registers or not all(
        isinstance(each, Mapping) and each["__type__"] == "BitArray" for each in registers.values()
    ):
        raise QltError("this result holds no bits: qlt needs a sampler's, with meas_type='classified'")
    columns = [_bits(each["__value__"]) for each in reversed(list(registers.values()))]
    spaced = np.hstack([np.pad(bits + ord("0"), ((0, 0), (1, 0)), constant_values=ord(" ")) for bits in columns])
    shots = Counter(np.ascontiguousarray(spaced).view(f"S{spaced.shape[1]}").ravel().tolist())
    return {key.decode().strip(): count for key, count in shots.items()}


def _bits(register: Mapping[str, Any]) -> Array:
    """Decode the bits (shots, bits) from the base64 of a compressed ``.npy``."""
    content = zlib.decompressobj().decompress(base64.b64decode(register["array"]["__value__"]), MAX_DOCUMENT_BYTES)
    packed, width = np.lib.format.read_array(io.BytesIO(content), allow_pickle=False), register["num_bits"]
    if packed.dtype != np.uint8 or packed.ndim < 2 or not 0 < width <= 8 * packed.shape[-1]:
        raise ValueError("its array holds no packed bits")
    if np.prod(packed.shape[:-2]) != 1:
        raise QltError("this circuit was run for several values of its parameters, and nothing says what they mean")
    return np.unpackbits(packed.reshape(packed.shape[-2:]), axis=1)[:, -width:]
