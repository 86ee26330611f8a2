"""Benchmarks on simulated counts. Each contestant runs on one thread, in a process of its own."""
