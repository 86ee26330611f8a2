# Linear algebra in NumPy.
_target_: qlt.estimators.optimizers.Direct
