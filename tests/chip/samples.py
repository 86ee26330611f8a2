"""Small simulated patches, which are quick to analyse."""

import re
from dataclasses import replace
from functools import cache

import numpy as np

from qlt.sources.base import Plan
from qlt.sources.grids import TimeGrid
from qlt.sources.lindbladian import LindbladianSimulator

QUICK = ("bootstrap=none", "tracking=none", "progress=false", "chip.workers=1")


@cache
def lone_qubit(t1, seed=0):
    jumps = [{"operator": "-", "rate": 1 / t1}, {"operator": "Z", "rate": 0.02}]
    device = LindbladianSimulator(1, 0, 0, "us", hamiltonian={"Z": np.pi * 0.05}, jumps=jumps)
    return device.acquire(Plan(TimeGrid([1, 3, 6, 10]), 4000, seed=seed)).counts


def qubits_in(text):
    """The physical qubits and the patches that a sentence names, in its order."""
    return re.findall(r"\bq\d+(?:-q\d+)*", text)


def small_chip():
    """q5 holds nothing but calibration, which cannot be analysed."""
    whole = lone_qubit(10)
    return {"q0": whole, "q2": lone_qubit(20, 1), "q5": replace(whole, times=whole.times[:0], table=whole.table[:0])}
