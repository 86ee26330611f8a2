# @package _global_
# The paper's recipe: a regression on finite differences.
defaults:
  - override /optimizer: adam
  - override /bootstrap: paper

estimator:
  _target_: qlt.estimators.paper.choices.Paper
  difference: central
  dt: null
  calibration: z
