"""Starts real servers as plain processes on loopback ports, for the tests, the demo and the benchmarks."""
