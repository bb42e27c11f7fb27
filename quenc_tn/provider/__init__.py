"""Qiskit's backend, sampler and estimator interfaces to the simulator."""
