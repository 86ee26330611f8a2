# Gradient descent in torch, as in the paper.
_target_: qlt.estimators.optimizers.Adam
learning_rate: 0.01
steps: 20000
tolerance: 1.0e-4
device: cpu
