# @package _global_
# The paper's experiment on an IQM machine: the wait is k pulses of 120 ns on an auxiliary qubit.
defaults:
  - iqm

source:
  wait: padding
  step: 0.12
