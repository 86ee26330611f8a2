"""The short answer for qubits that were measured in sweeps, such as T1, Ramsey and echo."""
