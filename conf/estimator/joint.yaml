# One smooth fit through all times.
_target_: qlt.estimators.generator.joint.Joint
# false keeps the map at time 0 from being taken as the identity, which a small fixed gate may pass for.
anchor: true
