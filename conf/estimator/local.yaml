# The generator from neighbouring maps.
_target_: qlt.estimators.generator.local.Local
