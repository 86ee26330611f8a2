# One smooth fit through all times.
_target_: qlt.estimators.joint.Joint
