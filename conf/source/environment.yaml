# The paper's benchmark: system qubits coupled to damped environment qubits, simulated.
_target_: qlt.sources.environment.EnvironmentSimulator
qubits: 2
environment_qubits: 2
alpha: 1.0
g: 0.5
gue_scale: 1.0
environment_state: ground
state_error: 0.1
povm_error: 0.2
time_unit: null
model_seed: null
flaws:
  pulse_angle: 0.0
  pulse_lean: 0.0
  broken_times: []
