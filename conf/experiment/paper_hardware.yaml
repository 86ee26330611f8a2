# @package _global_
# The paper's hardware experiment, on the simulated twin of Helmi. Add source=helmi for a real machine.
defaults:
  - override /settings: paper
  - override /source: helmi_twin
  - override /estimator: paper
