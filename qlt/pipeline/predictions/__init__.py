"""Predictions and exports from a result in any form: in memory or as a stored run, a patch or a chip."""

from qlt.pipeline.predictions.exports import to_aer_pass, to_decoupling_pass, to_pauli_channel, to_qutip_operators
from qlt.pipeline.predictions.forecasts import choose_sequence, error_budget, predict, simulate

__all__ = [
    "choose_sequence", "error_budget", "predict", "simulate", "to_aer_pass", "to_decoupling_pass", "to_pauli_channel",
    "to_qutip_operators",
]  # fmt: skip
