"""``analyze`` for tests that give the same counts to several estimators, which would each fit the device model anew."""

import pickle
from functools import cache
from unittest.mock import patch

import qlt
from qlt.device.findings.examine import examine_device


@cache
def _examined(arguments):
    return examine_device(*pickle.loads(arguments))


def analyze(counts, *arguments, **options):
    frozen = pickle.dumps((counts, None))
    with patch("qlt.inference.analyze.examine_device", lambda *_: _examined(frozen)):
        return qlt.analyze(counts, *arguments, **options)
