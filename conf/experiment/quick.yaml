# @package _global_
# One simulated qubit and few samples: a check that everything runs.
source:
  qubits: 1
bootstrap:
  samples: 20
  verdict_samples: 99
