# @package _global_
# An example, chosen by source=my_chip. It is simulated; with iqm in place of aer it runs on hardware.
defaults:
  - aer
  - _self_

source:
  qubits: [0]
