# @package _global_
# True memory, simulated: an unmeasured neighbour makes one qubit's coherence fall and revive.
defaults:
  - override /grid: even
  - override /source: aer

source:
  qubits: [0]
  spectator: true
grid:
  times: [0.0, 0.3, 0.6, 0.9, 1.2, 1.5, 1.8, 2.1, 2.4, 2.7, 3.0]
