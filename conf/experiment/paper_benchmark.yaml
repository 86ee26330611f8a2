# @package _global_
# The paper's simulated benchmark, with its own calibration and estimator.
defaults:
  - override /settings: paper
  - override /estimator: paper
